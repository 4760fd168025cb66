"""The checks and the problem of a `DensityModel`. Start at `problem.py`."""
