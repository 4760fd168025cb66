"""Compiled programs, and their cache on disk. Start at `programs.py`."""
