"""Drawing series from a model, from the stationary law or from a given day."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.models.data import Data
from jaxsv.models.density import (
    observe_path,
    stationary_variance,
    transition_mean,
    transition_variance,
)
from jaxsv.models.mean import moving_average, past_errors, premium, push, regression
from jaxsv.models.model import Model


class Origin(NamedTuple):
    """All that the past says about the next day: h is N(mean, variance) on that day."""

    mean: Scalar
    variance: Scalar
    lags: Float[Array, " ar"]
    errors: Float[Array, " ma"]


def stationary_origin(model: Model, params: Params) -> Origin:
    """The first day of a series: h is stationary, y was at rest and past errors were zero."""
    rest = params.get("intercept", 0.0) / (1 - params["ar"].sum()) if model.ar else 0.0
    lags = jnp.full(model.ar, rest, dtype=float)
    return Origin(params["mu"], stationary_variance(params), lags, jnp.zeros(model.ma))


def next_origin(model: Model, params: Params, data: Data, h: Path) -> Origin:
    """The day after the end of the data, given a path."""
    last = data.length - 1
    shock = observe_path(model, params, data, h).shock[last]
    return Origin(
        transition_mean(params, h[last], shock),
        transition_variance(params, data.observed[last]),
        push(data.lags[:, last], data.y[last]),
        push(past_errors(model, params, data, h)[:, last], shock * jnp.exp(h[last] / 2)),
    )


def simulate_path(
    key: Key, model: Model, params: Params, origin: Origin, length: int
) -> tuple[Path, Path]:
    """Draw y and h for `length` days from `origin`."""

    def move(h: Array, noise: tuple[Array, Array]) -> tuple[Array, Array]:
        return transition_mean(params, h, noise[0]) + noise[1], h

    def emit(past: tuple[Array, Array], today: tuple[Array, Array]) -> tuple[tuple, Array]:
        (lags, errors), (in_mean, error) = past, today
        known = regression(model, params, lags) + moving_average(model, params, errors)
        y = known + in_mean + error
        return (push(lags, y), push(errors, error)), y

    first_key, rest_key = jax.random.split(key)
    shock, noise = jax.random.normal(rest_key, (length, 2)).T
    first = origin.mean + jnp.sqrt(origin.variance) * jax.random.normal(first_key)
    h = lax.scan(move, first, (shock, jnp.sqrt(transition_variance(params, 1.0)) * noise))[1]
    today = (premium(model, params, h), jnp.exp(h / 2) * shock)
    return lax.scan(emit, (origin.lags, origin.errors), today)[1], h
