"""From a table of several series to a checked problem. Start at `problem.py`."""
