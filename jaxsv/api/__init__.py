"""The public calls, each in a file of its own name.

Start at `fit.py`: it checks the arguments into a problem, runs a sampler on it, and wraps the run
in a result. `_kinds.py` alone tells one series from several, and `_walk.py` is the loop of a
backtest.
"""
