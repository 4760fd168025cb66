"""What transport HMC needs of a built-in `Model`, tuned by hand. Start at `posterior.py`."""
