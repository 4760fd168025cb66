"""Models of several series: `sv.FactorModel` and `sv.CommonVolatilityModel`.

Start at `model.py`, and then `family.py`, which names the other parts. `sampler/` draws from the
posterior, and `forecast/` carries the draws past the end of the data.
"""
