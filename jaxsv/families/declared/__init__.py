"""What the two kinds of a user's own model share: `density/` and `state_space/` build on this.

Start at `model.py`, which has the declared paths and parameters. `tracing.py` freezes the user's
functions, and `problem.py` finds where the sampler starts.
"""
