"""What transport HMC needs of a `DensityModel`, all from autodiff. Start at `posterior.py`."""
