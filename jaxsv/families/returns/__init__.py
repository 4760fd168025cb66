"""The models of one series of returns, which `sv.Model` describes.

Start at `model.py`, and then `family.py`, which names the other parts. The default sampler's
posterior is in `posterior.py` and `hmc/`, and the papers' samplers in `mixture/` and `classical/`.
"""
