"""Models that are linear and Gaussian given their paths, which include `sv.TrendModel`.

Start at `model.py`, and read `trend.py` as its example. `system.py` has the equations.
"""
