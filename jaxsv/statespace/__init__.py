"""Gaussian algebra of paths and factors, with no knowledge of samplers.

Start at `markov.py`. `fused.py` is its fast form, and `kalman.py` its textbook one.
"""
