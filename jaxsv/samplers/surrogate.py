"""A linear-Gaussian stand-in for the model, for any value of the parameters.

Each observation's log density becomes a quadratic in h[t], and its shock a line. Their slopes
are averages over the current law of h[t], which fit far better than slopes at its mode.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv._types import Params, Path
from jaxsv.models import density
from jaxsv.models.density import Observation
from jaxsv.models.mean import adjusted_series
from jaxsv.models.parameters import STATE_PARAMETERS
from jaxsv.samplers.base import Posterior
from jaxsv.samplers.coordinates import Level, path_level
from jaxsv.statespace.markov import Evidence, Moments, Transition, condition, delay, marginals

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(4)


class Surrogate(NamedTuple):
    """The expansion about the path `centre`. Fields named `last_` describe day t - 1 at t."""

    centre: Path
    score: Path
    precision: Path
    last_centre: Path
    last_observed: Path
    last_shock: Path
    last_shock_slope: Path
    anchor: Params
    """The parameters at which it was made."""
    score_change: dict[str, Float[Array, "time ..."]]
    """Derivatives in the parameters of the observation law, so the expansion follows them."""
    last_shock_change: dict[str, Float[Array, "time ..."]]
    level: Level


def _slope(function: Callable[[Array], Observation]) -> Callable[[Array], Observation]:
    return lambda h: jax.jvp(function, (h,), (jnp.ones_like(h),))[1]


def make_surrogate(posterior: Posterior, params: Params, law: Moments) -> Surrogate:
    """Expand the model at `params`, averaging over h[t] ~ N(law.mean[t], law.variance[t])."""
    model, data = posterior.model, posterior.data
    points = [law.mean + node * jnp.sqrt(law.variance) for node in NODES.tolist()]

    def average(function: Callable[[Array], Observation]) -> Observation:
        weights = (WEIGHTS / WEIGHTS.sum()).tolist()
        values = function(jnp.stack(points))
        return jax.tree.map(lambda v: sum(w * v[i] for i, w in enumerate(weights)), values)

    def observer(values: Params) -> Callable[[Array], Observation]:
        adjusted = adjusted_series(model, values, data, law.mean)
        return lambda h: density.observe(model, values, adjusted, data.observed, data.blur, h)

    def score_and_shock(moving: Params) -> tuple[Path, Path]:
        observe = observer(params | moving)
        return average(_slope(observe)).log_density, delay(average(observe).shock)

    moving = {name: value for name, value in params.items() if name not in STATE_PARAMETERS}
    changes: tuple = jax.jacfwd(score_and_shock)(moving) if moving else ({}, {})
    observe = observer(params)
    shock, slopes = average(observe).shock, average(_slope(observe))
    return Surrogate(
        centre=law.mean,
        score=slopes.log_density,
        precision=jnp.maximum(-average(_slope(_slope(observe))).log_density, 0.0),
        last_centre=delay(law.mean),
        last_observed=delay(data.observed),
        last_shock=delay(shock),
        last_shock_slope=delay(slopes.shock),
        anchor=moving,
        score_change=changes[0],
        last_shock_change=changes[1],
        level=path_level(data, law.mean, shock),
    )


def _follow(base: Path, change: Params, params: Params, anchor: Params) -> Path:
    for name, slopes in change.items():
        moved = jnp.atleast_1d(params[name] - anchor[name])
        for i in range(len(moved)):
            base = base + moved[i] * slopes.reshape(len(base), -1)[:, i]
    return base


def smoother(surrogate: Surrogate, params: Params) -> Transition:
    """The surrogate's posterior of h less its centre."""
    score = _follow(surrogate.score, surrogate.score_change, params, surrogate.anchor)
    shock = _follow(surrogate.last_shock, surrogate.last_shock_change, params, surrogate.anchor)
    mean = density.transition_mean(params, surrogate.last_centre, shock)
    slope = params["phi"]
    if "rho" in params:
        slope = slope + density.leverage_slope(params) * surrogate.last_shock_slope
    variance = density.transition_variance(params, surrogate.last_observed)
    first = jnp.arange(len(score)) == 0
    prior = Transition(
        jnp.where(first, 0.0, slope),
        jnp.where(first, params["mu"], mean) - surrogate.centre,
        jnp.where(first, density.stationary_variance(params), variance),
    )
    return condition(prior, Evidence(score, surrogate.precision))


def relax(surrogate: Surrogate, params: Params, law: Moments) -> Moments:
    """Move the law of h toward the surrogate's posterior, damped so that outliers are safe."""
    shift, variance = marginals(smoother(surrogate, params))
    # Far from data the variance can be huge, and averages of exponentials with it.
    variance = jnp.minimum(variance, 4.0)
    return Moments(law.mean + 0.6 * jnp.clip(shift, -2, 2), (law.variance + variance) / 2)
