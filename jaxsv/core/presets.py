"""The sets of priors that `priors=` takes by name."""

from collections.abc import Mapping
from typing import Any

from jaxsv.core.distributions import Distribution, Gamma, InverseGamma, Normal, Uniform
from jaxsv.errors import InputError, check_choice

PAPER: dict[str, Distribution] = {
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
"""The priors of Hiraki, Chib and Omori (2025), extended. They are for returns in percent."""

PriorChoice = str | Mapping[str, Any]


def as_mapping(priors: PriorChoice) -> Mapping[str, Any]:
    """Return the dictionary of priors that a user gave, or that of the preset they named."""
    if isinstance(priors, str):
        name = check_choice("set of priors", priors, ("default", "paper"))
        return PAPER if name == "paper" else {}
    if not isinstance(priors, Mapping):
        raise InputError(
            f"priors must be 'default', 'paper' or a dictionary such as "
            f"{{'phi': sv.priors.Beta(20, 1.5)}}, not {priors!r}."
        )
    return priors
