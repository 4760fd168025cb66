"""The fit of a `DensityModel`, in `fit.py`."""
