"""Samplers that draw the parameters and the path each given the other. Start at `gibbs.py`."""
