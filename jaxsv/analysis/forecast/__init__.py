"""Simulated days, updates and risk. Start at `prediction.py`."""
