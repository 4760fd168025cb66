"""The model as a mixture of linear-Gaussian ones, for log y² and the sign of y."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.models import density, state
from jaxsv.models.observation import observe
from jaxsv.samplers.base import Posterior
from jaxsv.samplers.mixture_tables import Table
from jaxsv.statespace.kalman import StateSpace

OFFSET = 1e-7
"""Added to y², in units of the series' variance, to keep log y² within the mixture's reach."""


class Components(NamedTuple):
    """The mean and variance of u in each day's component, and there the mean of d exp(u/2)."""

    mean: Array
    variance: Array
    signed_size: Array


class Indicators(NamedTuple):
    """The law of the indicators given a path."""

    weights: Float[Array, "component time"]
    log_ratio: Scalar
    """The log of the exact density of (y, h) over the mixture's."""


def log_squares(posterior: Posterior) -> Path:
    """log y², with NaN where y is missing."""
    y, observed, blur, *_ = posterior.data
    return jnp.where(observed > 0, jnp.log(y**2 + blur + OFFSET * posterior.scale**2), jnp.nan)


def _by_sign(rows: Float[Array, "3 component"], y: Path) -> Float[Array, "component time"]:
    negative, zero, positive = rows[:, :, None]
    return jnp.where(y < 0, negative, jnp.where(y > 0, positive, zero))


def _components(table: Table) -> Components:
    size = jnp.exp(table.mean / 2 + table.variance / 8)
    return Components(table.mean, table.variance, jnp.array([[-1], [0], [1]]) * size)


def indicator_law(posterior: Posterior, table: Table, params: Params, h: Path) -> Indicators:
    """Weigh every component by log y[t]² and, under leverage, by h[t+1]."""
    data = posterior.data
    mean, variance, signed_size = (_by_sign(rows, data.y) for rows in _components(table))
    deviation = jnp.nan_to_num(log_squares(posterior)) - h - mean
    heights = _by_sign(table.log_weight - jnp.log(table.variance) / 2, data.y)
    log_weights = heights - deviation**2 / (2 * variance)
    day = density.days(posterior.model, params, data, h)
    exact, shock, _ = observe(posterior.model, params, day, h)
    if posterior.model.leverage:
        precision = (jnp.arange(len(h)) < len(h) - 1) / state.transition_variance(params, 1.0)

        def log_move(shock: Array) -> Array:
            surprise = jnp.roll(h, -1) - state.transition_mean(params, h, shock)
            return -precision * surprise**2 / 2

        log_weights += log_move(signed_size * (1 + deviation / 2) - params.get("beta", 0.0))
        exact += log_move(shock)
    peak = log_weights.max(0)
    weights = jnp.exp(log_weights - peak)
    return Indicators(weights, (data.observed * (exact - peak - jnp.log(weights.sum(0)))).sum())


def draw_components(key: Key, table: Table, indicators: Indicators, y: Path) -> Components:
    """Draw each day's component."""
    remaining = jax.random.uniform(key, y.shape) * indicators.weights.sum(0)
    chosen = jnp.zeros(y.shape, int)
    for weight in indicators.weights[:-1]:
        remaining -= weight
        chosen += remaining >= 0
    row = jnp.sign(y).astype(int) + 1
    return Components(*(rows[row, chosen] for rows in _components(table)))


def state_space(params: Params, components: Components, observed: Path) -> StateSpace:
    """The linear-Gaussian model of log y² given the components."""
    mean, variance, signed_size = components
    shock = observed * (signed_size - params.get("beta", 0.0))
    loading = state.leverage_slope(params) * observed * signed_size / 2
    return StateSpace(
        offset=mean,
        loading=1.0,
        noise_variance=variance,
        shift=state.transition_mean(params, jnp.zeros_like(mean), shock),
        slope=params["phi"],
        state_variance=state.transition_variance(params, observed) + loading**2 * variance,
        covariance=loading * variance,
        first_mean=params["mu"],
        first_variance=state.stationary_variance(params),
    )
