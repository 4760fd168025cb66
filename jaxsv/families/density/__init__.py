"""What transport HMC needs of a user's model, all from autodiff. Start at `paths.py`."""
