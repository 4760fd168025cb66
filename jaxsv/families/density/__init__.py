"""Models that a user writes as the log density of one date, which `sv.DensityModel` describes.

Start at `model.py`. `density.py` has the joint density, and `sites.py` derives by autodiff what
transport HMC needs of it.
"""
