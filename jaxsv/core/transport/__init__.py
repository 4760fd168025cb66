"""Transport HMC, the default sampler, for any model that meets the contract of `posterior.py`.

Start there, then at `change_of_variables.py`, which makes the posterior near normal, and `hmc.py`.
"""
