"""Models as pure functions: densities, mean terms and simulation.

Start at `model.py` for the options, then `density.py` for the joint density of y and h.
"""
