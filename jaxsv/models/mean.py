"""The terms of the mean: volatility, intercept, lags of y and lagged errors."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Params, Path
from jaxsv.models.data import Data
from jaxsv.models.model import Model


def premium(model: Model, params: Params, h: Array) -> Array:
    """The in-mean term, beta g(h)."""
    if model.in_mean is None:
        return jnp.zeros_like(h)
    if model.in_mean == "log_variance":
        return params["beta"] * h
    return params["beta"] * jnp.exp(h / 2 if model.in_mean == "sd" else h)


def regression(model: Model, params: Params, lags: Float[Array, "ar ..."]) -> Array:
    """The intercept and the AR term."""
    total = jnp.zeros(lags.shape[1:]) + params.get("intercept", 0.0)
    return sum((params["ar"][i] * lags[i] for i in range(model.ar)), total)


def moving_average(model: Model, params: Params, errors: Float[Array, "ma ..."]) -> Array:
    """The MA term, from the latest errors, newest first."""
    terms = (params["ma"][i] * errors[i] for i in range(model.ma))
    return sum(terms, jnp.zeros(errors.shape[1:]))


def push(latest: Float[Array, "lag ..."], value: Array) -> Float[Array, "lag ..."]:
    """Put a value at the front of a fixed-length history."""
    return jnp.concatenate([value[None], latest])[:-1]


def past_errors(model: Model, params: Params, data: Data, h: Path) -> Float[Array, "ma time"]:
    """u[t-1], ..., u[t-ma] for every t. Errors that were not observed count as zero."""

    def step(errors: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
        excess, observed = today
        return push(errors, observed * (excess - moving_average(model, params, errors))), errors

    if not model.ma:
        return jnp.zeros((0, len(h)))
    excess = data.y - regression(model, params, data.lags) - premium(model, params, h)
    return lax.scan(step, jnp.zeros(model.ma), (excess, data.observed))[1].T


def adjusted_series(model: Model, params: Params, data: Data, h: Path) -> Path:
    """y[t] less every term of the mean that is known before day t."""
    known = regression(model, params, data.lags)
    return data.y - known - moving_average(model, params, past_errors(model, params, data, h))


def is_stable(coefficients: Any) -> Any:
    """Whether an autoregression, with lags on the first axis, is stationary.

    It is when every partial autocorrelation, from the Durbin-Levinson recursion run backwards,
    lies in (-1, 1). The operators here serve NumPy and JAX arrays alike.
    """
    stable = True
    for _ in range(len(coefficients)):
        stable = stable & (abs(coefficients[-1]) < 1)
        last, rest = coefficients[-1] * stable, coefficients[:-1]
        coefficients = (rest + last * rest[::-1]) / (1 - last**2)
    return stable
