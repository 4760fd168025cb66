"""A user's own model, from the log density of one date.

Start at `model.py`. `tracing.py` freezes the user's functions, and `density.py` puts them to use.
"""
