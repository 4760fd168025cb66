"""Filters: the likelihood with the path integrated out, day by day. Start at `grid.py`."""
