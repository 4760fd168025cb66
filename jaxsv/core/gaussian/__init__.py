"""Gaussian algebra of paths, with no knowledge of samplers.

Start at `vector.py`, for a state of any small size. `markov.py` is its scalar case, `fused.py` the
fast form of that, and `kalman.py` the textbook form that the mixture samplers use.
"""
