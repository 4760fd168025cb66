"""The distribution of one observation given its log-variance, as a sum of branches.

A branch fixes the error scale and whether there was a jump. `terms.py` has the density of each kind
of branch, `branches.py` lists those of a model, and `quadrature.py` sums over them.
"""
