"""The public calls, each in a file of its own name.

Start at `fit.py`: it checks the arguments into a problem, runs a sampler on it, and wraps the run
in a result. `_kinds.py` has what differs by the kind of model, `_walk.py` the loop of a backtest,
and `_step.py` the pure functions of `kernel`.
"""
