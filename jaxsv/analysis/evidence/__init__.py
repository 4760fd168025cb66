"""Likelihoods, marginal likelihoods and information criteria. Start at `likelihood.py`."""
