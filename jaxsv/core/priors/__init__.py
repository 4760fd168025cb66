"""Prior distributions, and the prior of a model as a pytree. Start at `resolve.py`."""
