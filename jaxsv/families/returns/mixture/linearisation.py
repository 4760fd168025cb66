"""A Gaussian series as a mixture of linear-Gaussian models, for log y² and the sign of y."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv._types import HostArray, Key, Params, Path, Scalar
from jaxsv.core import state
from jaxsv.core.gaussian import kalman, vector
from jaxsv.core.special import LOG_2PI, Real
from jaxsv.core.transport.change_of_variables import to_path
from jaxsv.core.transport.records import Site
from jaxsv.core.transport.surrogate import prior_chain
from jaxsv.families.returns.hmc.linear import general_site
from jaxsv.families.returns.hmc.sites import DaySite
from jaxsv.families.returns.mixture.scales_and_jumps import GaussianSeries, log_days, log_onward
from jaxsv.families.returns.mixture.tables import Table

OFFSET = 1e-7
"""Added to y², in units of the series' variance, to keep log y² within the mixture's reach."""


class Components(NamedTuple):
    """Normal distributions for h given log y²: their log height, mean and variance; and in each,
    the mean of d exp(u/2), which is the shock plus its mean. Fields are (component, time), or one a
    day."""

    log_height: Array
    centre: Array
    variance: Array
    signed_size: Array


class Indicators(NamedTuple):
    """The distribution of the indicators given a path."""

    weights: Float[Array, "component time"]
    log_ratio: Scalar
    """The log of the exact density of (y, h) over the mixture's."""


def log_squares(y: Path, rounding_variance: Path, scale: Real | HostArray) -> Path:
    """Return log y², with a small offset that keeps it finite at zero."""
    return jnp.log(y**2 + rounding_variance + OFFSET * scale**2)


def make_components(
    table: Callable[[Array, Array], Table],
    params: Params,
    series: GaussianSeries,
    scale: Real | HostArray,
) -> Components:
    """Return the mixture's components for every day."""
    beta = params["beta"] * series.beta_weight if "beta" in params else jnp.zeros(())
    sign = jnp.sign(series.y) if beta.ndim else jnp.array([-1.0, 0.0, 1.0])
    log_weight, mean, variance = table(beta + 0 * sign, sign)
    size = sign * jnp.exp(mean / 2 + variance / 8)
    components = Components(log_weight - (jnp.log(variance) + LOG_2PI) / 2, mean, variance, size)

    def by_sign(rows: Array) -> Array:
        negative, zero, positive = rows.T[:, :, None]
        return jnp.where(series.y < 0, negative, jnp.where(series.y > 0, positive, zero))

    # With one beta for all days, three tables serve the whole series.
    components = components if beta.ndim else jax.tree.map(by_sign, components)
    return components._replace(
        centre=log_squares(series.y, series.rounding_variance, scale) - components.centre
    )


def _mean_shock(params: Params, series: GaussianSeries, components: Components) -> Array:
    return series.observed * (components.signed_size - params.get("beta", 0.0) * series.beta_weight)


def indicator_posterior(
    params: Params, series: GaussianSeries, components: Components, path: Array
) -> Indicators:
    """Weigh every component by log y[t]² and, under leverage, by the next state."""
    deviation = components.centre - state.total(path)
    shock = _mean_shock(params, series, components) + components.signed_size * deviation / 2
    log_weights = components.log_height - deviation**2 / (2 * components.variance)
    log_weights += log_onward(params, series, path, shock)
    peak = log_weights.max(0)
    weights = jnp.exp(log_weights - peak)
    ratios = log_days(params, series, path) - peak - jnp.log(weights.sum(0))
    return Indicators(weights, (series.observed * ratios).sum())


def draw_components(key: Key, components: Components, indicators: Indicators) -> Components:
    """Draw each day's component."""
    total = indicators.weights.sum(0)
    remaining, chosen = jax.random.uniform(key, total.shape) * total, jnp.zeros(total.shape, int)
    for weight in indicators.weights[:-1]:
        remaining -= weight
        chosen += remaining >= 0
    return jax.tree.map(lambda rows: jnp.take_along_axis(rows, chosen[None], 0)[0], components)


def _system(
    params: Params, series: GaussianSeries, chosen: Components
) -> tuple[kalman.StateSpace, Path]:
    """The state-space form with one component, and its observations."""
    loading = state.leverage_slope(params) * series.observed * chosen.signed_size / 2
    zero, variance = jnp.zeros_like(series.y), chosen.variance
    system = kalman.StateSpace(
        noise_variance=variance,
        shift=state.transition_mean(params, zero, _mean_shock(params, series, chosen))
        + series.vol_jump,
        slope=params["phi"],
        state_variance=state.transition_variance(params, series.observed) + loading**2 * variance,
        covariance=loading * variance,
        first_mean=params["mu"],
        first_variance=state.stationary_variance(params),
    )
    return system, jnp.where(series.observed > 0, chosen.centre, jnp.nan)


def _site(params: Params, series: GaussianSeries, chosen: Components) -> Site:
    """Return the model of two components given the indicators, in the form of a surrogate."""
    zero = jnp.zeros_like(series.y)
    day = DaySite(
        score=zero,
        precision=series.observed / chosen.variance,
        shock=_mean_shock(params, series, chosen),
        shock_slope=-series.observed * chosen.signed_size / 2,
        known=series.observed,
        vol_jump=series.vol_jump + zero,
        vol_jump_variance=zero,
    )
    return general_site(day, chosen.centre, params)


def log_likelihood(
    params: Params, series: GaussianSeries, chosen: Components, parallel: bool
) -> Scalar:
    """Return the log likelihood of the linear-Gaussian model, up to a constant."""
    if len(state.parts(params)) == 1:
        return kalman.log_likelihood(*_system(params, series, chosen), parallel)
    site = _site(params, series, chosen)
    return vector.log_evidence(prior_chain(state.parts(params), site), site.potential, parallel)


def draw_path(
    key: Key, params: Params, series: GaussianSeries, chosen: Components, parallel: bool
) -> Array:
    """A path from the linear-Gaussian model's posterior."""
    if len(state.parts(params)) == 1:
        return kalman.simulation_smoother(key, *_system(params, series, chosen), parallel)
    noise = jax.random.normal(key, (2, len(series.y)))
    return to_path(state.parts(params), _site(params, series, chosen), noise, parallel)[0]
