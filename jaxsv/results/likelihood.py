"""What is found at given parameters, and at the best ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Filter(NamedTuple):
    """What is known each day from that day and the earlier ones. Series keep the index of `y`."""

    log_likelihood: float
    log_predictive: pd.Series
    """The log density of y[t] given the past; NaN where y[t] does not enter the likelihood."""
    volatility: pd.Series
    """The mean of exp(h[t]/2) given y[t] and the past."""
    pit: pd.Series
    """The chance, given the past, of a value below y[t]. Uniform if the model is right."""
    method: str
    """`"grid"`, or `"particle"`, whose results are Monte Carlo estimates."""


class MaximumLikelihood(NamedTuple):
    """The estimates, their asymptotic standard errors, and the log likelihood there."""

    params: dict[str, Any]
    standard_errors: dict[str, Any]
    log_likelihood: float


class Double(np.float64):
    """A number that stays in double precision, and may be waited for as a JAX scalar is."""

    def block_until_ready(self) -> "Double":
        return self
