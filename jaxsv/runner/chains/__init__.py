"""The chains of one fit, advanced in short rounds. Start at `run.py`."""
