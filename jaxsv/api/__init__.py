"""The public calls, each in a file of its own name, and each written once for all families.

Start at `fit.py`: it has the family check the arguments into a problem, runs a sampler on it, and
wraps the run in the family's fit.
"""
