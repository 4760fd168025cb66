"""The moves of jump indicators that run between trajectories. Start at `move.py`."""
