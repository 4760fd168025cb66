"""A measure of each day's variance, as a second observation of h and of the day's shock.

    log measure = measure_bias + h + measure_slope ε + measure_size log(1 + ε²) + measure_sd N(0, 1)

This is the equation of Takahashi, Omori and Watanabe (2009), with terms in the shock after Hansen,
Huang and Shek (2012). With `measure_drift`, h less its drift stands in the place of h.
"""

from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Params
from jaxsv.core.data import Measure
from jaxsv.core.distributions import HalfNormal, Normal, Uniform
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import namespace, normal_log_density

_term = partial(Parameter, times="measure_sd")
PARAMETERS = (
    _term("measure_bias", guess=-0.7, prior=lambda _: Normal(0, 2)),
    Parameter("measure_sd", 0.0, guess=0.6, prior=lambda _: HalfNormal(1), linear_in=-2),
    _term("measure_slope", prior=lambda _: Normal(0, 0.5)),
    _term("measure_size", guess=0.5, prior=lambda _: Normal(0, 1)),
)
LEAST_SD = 0.3
"""The default floor of `measure_sd` beside a second component, which could take its place."""
DRIFT_SD = Parameter("drift_sd", 0.0, guess=0.3, spread=30.0, prior=lambda _: HalfNormal(0.02))
NAMES = tuple(parameter.name for parameter in PARAMETERS)


def parameters(components: int) -> list[Parameter]:
    """List the parameters of the measure's equation, for a model with so many components."""
    bias, sd, *terms = PARAMETERS
    if components > 1:
        sd = sd._replace(prior=lambda _: Uniform(LEAST_SD, 3))
    return [bias, sd, *terms]


def mean_log(params: Params, h: Array, shock: Array) -> Array:
    """Return the mean of the log of the measure."""
    size = params["measure_size"] * namespace(shock).log(1 + shock**2)
    return params["measure_bias"] + h + params["measure_slope"] * shock + size


def mean(params: Params, h: Array) -> HostArray:
    """Return the mean of the measure given h, by Gauss-Hermite quadrature in NumPy."""
    shocks, weights = np.polynomial.hermite_e.hermegauss(15)
    nodes: Any = shocks[:, None]
    at_nodes = np.exp(mean_log(params, h, nodes) + params["measure_sd"] ** 2 / 2)
    return weights / weights.sum() @ at_nodes


def log_measure(params: Params, measure: Measure, h: Array, shock: Array) -> Array:
    """Return the log density of the log of the measure, and zero where there is none."""
    deviation = measure.log - mean_log(params, h, shock)
    return measure.present * normal_log_density(deviation, params["measure_sd"] ** 2)
