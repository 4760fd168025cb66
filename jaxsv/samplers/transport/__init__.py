"""Transport HMC, the default sampler.

Start at `change_of_variables.py`, which makes the posterior near normal, then `hmc.py`.
"""
