"""Models that are linear and Gaussian given their paths.

Start at `model.py`, and read `trend.py` as its example. `system.py` has the equations.
"""
