"""The default priors and those of the paper."""

import math
from collections.abc import Mapping
from typing import Any

from jaxsv.core.priors.distributions import (
    Beta,
    Distribution,
    Gamma,
    HalfNormal,
    InverseGamma,
    Normal,
    Uniform,
)
from jaxsv.core.scalars import Parameter
from jaxsv.errors import InputError, check_choice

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

PriorChoice = str | Mapping[str, Any]


def as_mapping(priors: PriorChoice) -> Mapping[str, Any]:
    """The distributions that a user gave, or those of a preset."""
    if isinstance(priors, str):
        return (
            PAPER if check_choice("set of priors", priors, ("default", "paper")) == "paper" else {}
        )
    if not isinstance(priors, Mapping):
        raise InputError(
            f"priors must be 'default', 'paper' or a dictionary such as "
            f"{{'phi': sv.priors.Beta(20, 1.5)}}, not {priors!r}."
        )
    return priors


def default_prior(parameter: Parameter, scale: float) -> Distribution:
    """The default prior of a parameter, for a series of the given scale."""
    unit = parameter.unit(scale)
    if parameter.prior is not None:
        return parameter.prior(unit)
    dists = {
        "mu": Normal(2 * math.log(scale), 5),
        "phi": Beta(20, 1.5) if parameter.entry == 0 else Beta(5, 1.5),
        "sigma": HalfNormal(1),
        "rho": Beta(4, 4),
        "beta": Normal(0, unit),
        "coef": Normal(0, 2 * unit),
        "vol_coef": Normal(0, unit),
        "season": Normal(0, unit),
        "intercept": Normal(0, 2 * unit),
        "ar": Normal(0, 0.5),
        "ma": Normal(0, 0.5),
    }
    return dists[parameter.name]
