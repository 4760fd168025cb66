"""Samplers of several series. Start at `factor.py` or `common.py`, which both use `paths.py`."""
