"""The numerical core, which knows no family: data, priors, Gaussian algebra and transport HMC."""
