"""Coordinates for the parameters in which their posterior has light tails and no funnel."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar, Vector
from jaxsv.models.data import Data
from jaxsv.models.model import error_law
from jaxsv.models.state import leverage_slope, parts, transition_variance
from jaxsv.samplers.base import Posterior

PROBIT_SLOPE = 1.6  # of logit(Phi(x)) at zero


class Level(NamedTuple):
    """Where a typical path lies, from which `mu` is placed. A rough one costs only speed."""

    first: Scalar
    last: Scalar
    mean: Scalar
    mean_shock: Scalar


def path_level(data: Data, h: Path, shock: Path) -> Level:
    """The level of a path with these shocks."""
    real = jnp.arange(len(h)) < data.length
    return Level(
        h[0], h[data.length - 1], (real * h).sum() / data.length, shock.sum() / data.length
    )


def _warp(ends: Array, position: Vector) -> tuple[Vector, Vector]:
    """The prior's unconstrained values at a position, and their log derivatives.

    Logits and logarithms leave an exponential tail wherever the density stays positive at a
    bound, as that of `sigma` does with no clustering. Growing like x²/2 makes it a normal tail.
    """
    x = jnp.where(ends > 0, position, 0.0)
    root = jnp.sqrt(PROBIT_SLOPE**2 + x**2 / 4)
    value, slope = x * root, root + x**2 / (4 * root)
    grown = jnp.exp(jnp.where(ends == 1, value, 0.0))
    soft = jnp.log1p(grown)
    value = jnp.where(ends == 1, jnp.log(soft), value)
    slope = jnp.where(ends == 1, slope * grown / ((1 + grown) * soft), slope)
    return jnp.where(ends > 0, value, position), jnp.log(jnp.where(ends > 0, slope, 1.0))


def _unwarp(ends: Array, unconstrained: Vector) -> Vector:
    value = jnp.where(ends == 1, jnp.log(jnp.expm1(jnp.exp(unconstrained))), unconstrained)
    x = value * jnp.sqrt(2 / (PROBIT_SLOPE**2 + jnp.hypot(PROBIT_SLOPE**2, value)))
    return jnp.where(ends > 0, x, unconstrained)


def _charted(posterior: Posterior, vector: Vector, outward: bool) -> tuple[Vector, Any]:
    """Apply the error law's own coordinates, if it has any, and give the log Jacobian."""
    if (chart := (law := error_law(posterior.model)).chart) is None:
        return vector, 0.0
    places = [posterior.prior.layout.index((p.name, None)) for p in law.parameters]
    own, free = [vector[i] for i in places], posterior.prior.marginals.free
    found, log_slope = chart.outward(own) if outward else (chart.inward(own), 0.0)
    usable = jnp.stack([free[i] for i in places]).all()
    for place, value in zip(places, found, strict=True):
        vector = jnp.where(usable & (jnp.arange(len(vector)) == place), value, vector)
    return vector, jnp.where(usable, log_slope, 0.0)


def _scales_level(posterior: Posterior) -> Array:
    """Whether `mu`, the first scalar, is free on the whole line, and so has a normal prior."""
    return posterior.prior.marginals.free[0] & (posterior.prior.marginals.ends[0] == 0)


def _level_law(posterior: Posterior, level: Level, params: Params) -> tuple[Scalar, Scalar]:
    """A rough mean and sd of `mu` given the other parameters; its sd grows as phi nears 1."""
    params = parts(params)[0]
    data, gap = posterior.data, 1 - params["phi"]
    first, last, average, shock = level
    drift = (last - first) / data.length - leverage_slope(params) * shock
    from_start = gap * (1 + params["phi"]) / params["sigma"] ** 2
    from_moves = data.length * gap**2 / transition_variance(params, 1.0)
    precision = from_start + from_moves
    mean = (from_start * first + from_moves * (average + drift / gap)) / precision
    worth = data.observed.sum() if data.worth is None else data.worth
    precision = 1 / (1 / precision + 2 / worth)
    kernel, scaled = posterior.prior.marginals.kernel, _scales_level(posterior)
    total = precision + kernel.width[0] ** -2
    mean = (precision * mean + kernel.origin[0] / kernel.width[0] ** 2) / total
    return jnp.where(scaled, mean, 0.0), jnp.where(scaled, jax.lax.rsqrt(total), 1.0)


def to_params(posterior: Posterior, level: Level, position: Vector) -> tuple[Params, Scalar]:
    """The parameters at a position, and the log prior density of that position."""
    prior = posterior.prior
    unconstrained, warping = _warp(prior.marginals.ends, position)
    unconstrained, charting = _charted(posterior, unconstrained, outward=True)
    values, constraining = prior.to_values(unconstrained)
    mean, sd = _level_law(posterior, level, prior.by_name(values))
    values = jnp.where(jnp.arange(len(values)) == 0, mean + sd * values, values)
    log_slope = (warping + constraining).sum() + charting + jnp.log(sd)
    return prior.by_name(values), prior.log_density(values) + log_slope


def _from_values(posterior: Posterior, values: Vector) -> Vector:
    unconstrained = _charted(posterior, posterior.prior.to_position(values), outward=False)[0]
    return _unwarp(posterior.prior.marginals.ends, unconstrained)


def to_position(posterior: Posterior, level: Level, params: Params) -> Vector:
    """The inverse of `to_params`."""
    mean, sd = _level_law(posterior, level, params)
    values = posterior.prior.flatten(params | {"mu": (params["mu"] - mean) / sd})
    return _from_values(posterior, values)


def first_position(posterior: Posterior) -> Vector:
    """The prior's guess, with `mu` at its conditional mean."""
    position = _from_values(posterior, posterior.prior.marginals.guess)
    return position.at[0].multiply(~_scales_level(posterior))
