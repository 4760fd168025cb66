"""The default priors and those of the paper."""

import math
from typing import Any

from jaxsv.models.distributions import (
    Beta,
    Distribution,
    Exponential,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    Uniform,
)
from jaxsv.models.parameters import Parameter

PAPER: dict[str, Any] = {
    "mu": Normal(0, 3),
    "phi": Uniform(-1, 1),
    "sigma2": InverseGamma(0.0005, 0.0005),
    "rho": Uniform(-1, 1),
    "beta": Normal(0, 1),
    "nu": Gamma(16, 0.8),
    "intercept": Normal(0, 1),
    "ar": Uniform(-1, 1),
    "ma": Uniform(-1, 1),
}
"""The priors of Hiraki, Chib and Omori (2025), extended. They suit returns in percent."""


def default_law(parameter: Parameter, scale: float) -> Distribution:
    """The default prior of a parameter, for a series of the given scale."""
    unit = parameter.unit(scale)
    laws = {
        "mu": Normal(2 * math.log(scale), 5),
        "phi": Beta(20, 1.5) if parameter.entry == 0 else Beta(5, 1.5),
        "sigma": HalfNormal(1),
        "rho": Beta(4, 4),
        "beta": Normal(0, unit),
        "nu": Exponential(0.1 if parameter.low == 2 else 0.25),
        "tau": HalfNormal(1),
        "outlier_prob": Beta(2, 10),
        "outlier_precision": Beta(2, 4),
        "jump_prob": Beta(2, 200),
        "jump_mean": Normal(0, 3 * unit),
        "jump_sd": LogNormal(math.log(unit / 2), 0.2),
        "jump_slope": Normal(0, 3 * unit),
        "vol_jump_mean": Gamma(4, 8),
        "coef": Normal(0, 2 * unit),
        "vol_coef": Normal(0, unit),
        "intercept": Normal(0, 2 * unit),
        "ar": Normal(0, 0.5),
        "ma": Normal(0, 0.5),
    }
    return laws[parameter.name]
