"""Samplers, a folder for each family. The default is `transport/`.

Start at `base.py` for what a sampler gives the runner, and `methods.py` for their names.
"""
