"""The sampler of a VAR: one HMC trajectory for all unknowns, and then the missing values."""
