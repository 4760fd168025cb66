"""Prior distributions and presets. `docs/reference/priors.md` explains how to combine them."""

from jaxsv.core import presets
from jaxsv.core.distributions import (
    Beta,
    Exponential,
    Gamma,
    HalfNormal,
    InverseGamma,
    InverseWishart,
    LogNormal,
    Normal,
    TruncatedNormal,
    Uniform,
)

PAPER = presets.PAPER
"""The dictionary of priors that `priors="paper"` gives a model of returns.

They extend those of Hiraki, Chib and Omori (2025), and suit returns in percent.

Example:
    >>> priors = sv.priors.PAPER | {"mu": sv.priors.Normal(-10, 1)}
"""

__all__ = [
    "PAPER",
    "Beta",
    "Exponential",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "InverseWishart",
    "LogNormal",
    "Normal",
    "TruncatedNormal",
    "Uniform",
]
