"""The fit and the forecast of a `DensityModel`. Start at `fit.py`."""
