"""The normal-mixture samplers, kept to repeat published results. Start at `sweep.py`."""
