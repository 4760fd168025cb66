"""The densities of a model. Samplers and filters know a model only through these."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar
from jaxsv.models.data import Data
from jaxsv.models.mean import adjusted_series, premium
from jaxsv.models.model import Model

LOG_2PI = math.log(2 * math.pi)


class Observation(NamedTuple):
    """What y[t] says when the log-variance is h[t]. Both are zero where y[t] is missing."""

    log_density: Array
    shock: Array
    """The standard normal error that leverage passes on to h[t+1]."""


def normal_log_density(deviation: Array, variance: Array) -> Array:
    """The log density of N(0, variance)."""
    return -(deviation**2 / variance + jnp.log(variance) + LOG_2PI) / 2


def observe(
    model: Model, params: Params, adjusted: Array, observed: Array, blur: Array, h: Array
) -> Observation:
    """The law of `adjusted_series` given h, element by element.

    At an exact zero, `blur` averages the log density over the values that the zero stands
    for, which bounds it as h falls.
    """
    inverse_sd = jnp.exp(-h / 2)
    if model.in_mean == "sd":  # saves an exponential
        error = adjusted * inverse_sd - params["beta"]
    else:
        error = (adjusted - premium(model, params, h)) * inverse_sd
    log_density = -(h + error**2 + blur * inverse_sd**2 + LOG_2PI) / 2
    return Observation(observed * log_density, observed * error)


def observe_path(model: Model, params: Params, data: Data, h: Path) -> Observation:
    """`observe` along a whole path."""
    adjusted = adjusted_series(model, params, data, h)
    return observe(model, params, adjusted, data.observed, data.blur, h)


def stationary_variance(params: Params) -> Scalar:
    """The variance of h[t] before any data, and so of the first state."""
    return params["sigma"] ** 2 / ((1 - params["phi"]) * (1 + params["phi"]))


def leverage_slope(params: Params) -> Scalar:
    """How far a unit shock moves the next log-variance."""
    return params.get("rho", 0.0) * params["sigma"]


def transition_mean(params: Params, h: Array, shock: Array) -> Array:
    """The mean of h[t+1] given h[t] and the shock of day t."""
    mean = params["mu"] + params["phi"] * (h - params["mu"])
    return mean + leverage_slope(params) * shock if "rho" in params else mean


def transition_variance(params: Params, observed: Array | float) -> Array:
    """The variance of h[t+1] given h[t] and, where it was observed, y[t]."""
    variance = params["sigma"] ** 2
    return variance * (1 - observed * params["rho"] ** 2) if "rho" in params else variance


def log_joint(model: Model, params: Params, data: Data, h: Path) -> Scalar:
    """log p(y, h | params)."""
    log_density, shock = observe_path(model, params, data, h)
    observed = data.observed[:-1]
    surprise = h[1:] - transition_mean(params, h[:-1], shock[:-1])
    # The variance takes two values, so two logarithms serve the whole path.
    seen = observed.sum()
    moves = (
        (surprise**2 / transition_variance(params, observed)).sum()
        + seen * (jnp.log(transition_variance(params, 1.0)) + LOG_2PI)
        + (len(observed) - seen) * (jnp.log(transition_variance(params, 0.0)) + LOG_2PI)
    )
    first = normal_log_density(h[0] - params["mu"], stationary_variance(params))
    return log_density.sum() + first - moves / 2
