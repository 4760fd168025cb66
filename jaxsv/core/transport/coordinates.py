"""Coordinates for the parameters in which their posterior has light tails and no funnel."""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Scalar, Vector
from jaxsv.core.autoregression import from_partial_autocorrelations, partial_autocorrelations
from jaxsv.core.data import Data
from jaxsv.core.priors.prior import Prior
from jaxsv.core.special import Real
from jaxsv.core.state import leverage_slope, transition_variance
from jaxsv.core.transport.posterior import Posterior
from jaxsv.core.transport.records import PathLevel

PROBIT_SLOPE = 1.6  # of logit(Phi(x)) at zero


def path_level(
    data: Data, h: Array, shock: Real = 0.0, precision: Array | None = None
) -> PathLevel:
    """Summarise where paths lie. Sites have this `precision`, or else that of normal errors."""
    real = jnp.arange(h.shape[-1]) < data.length
    lag = (data.lags[:1] * data.observed).sum() / jnp.maximum(data.observed.sum(), 1)
    precision = data.observed / 2 + 0 * h if precision is None else precision
    mean, mean_shock = (real * h).sum(-1) / data.length, jnp.sum(shock) / data.length
    information = precision.sum(-1) + 0.5
    return PathLevel(h[..., 0], h[..., data.length - 1], mean, information, mean_shock, lag)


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


def replaced(
    vector: Vector, places: list[int], entries: list, wanted: Array | bool = True
) -> Vector:
    """The vector with other entries in these places, if they are `wanted`."""
    for place, entry in zip(places, entries, strict=True):  # no scatter, which would not fuse
        vector = jnp.where(wanted & (jnp.arange(len(vector)) == place), entry, vector)
    return vector


def stationary(prior: Prior, values: Vector, forward: bool) -> tuple[Vector, Real]:
    """Read `ar` and `ma` as partial autocorrelations, each stretched over its coefficient's range.

    No position then lies outside the stationary region (Barndorff-Nielsen and Schou 1973). That
    needs the whole region, so a prior that fixes a coefficient or cuts its range turns this off.
    """
    log_slope: Real = 0.0
    for name, sign in (("ar", 1), ("ma", -1)):
        places = [i for i, scalar in enumerate(prior.layout) if scalar[0] == name]
        if len(places) < 2:
            continue
        bounds = {i: math.comb(len(places), lag) for lag, i in enumerate(places, 1)}
        usable = jnp.stack([prior.marginals.width[i] == 2 * bounds[i] for i in places]).all()
        if forward:
            entries, change = from_partial_autocorrelations([values[i] / bounds[i] for i in places])
            entries = [sign * x for x in entries]
            change = change - math.log(math.prod(bounds.values()))
            log_slope += jnp.where(usable, change, 0.0)
        else:
            partial = partial_autocorrelations([sign * values[i] for i in places])
            entries = [bounds[i] * x for i, x in zip(places, partial, strict=True)]
        values = replaced(values, places, entries, usable)
    return values, log_slope


def _is_placed(posterior: Posterior, place: int) -> Array:
    """Whether a `mu` is free on the whole line, and so has a normal prior."""
    return posterior.prior.marginals.free[place] & (posterior.prior.marginals.ends[place] == 0)


def _given_level(
    part: Params, level: PathLevel, length: Array, pushed: Any
) -> tuple[Scalar, Scalar]:
    """A rough mean and variance of `mu` given one path's level and its other parameters."""
    first, last, average, information, shock, _ = level
    if "phi" not in part:  # a random walk starts at mu
        return first, part["sigma"] * jnp.sqrt(length / information) + 1 / information
    gap, drift = 1 - part["phi"], (last - first) / length - leverage_slope(part) * shock - pushed
    from_start = gap * (1 + part["phi"]) / part["sigma"] ** 2
    from_moves = length * gap**2 / transition_variance(part, 1.0)
    precision = from_start + from_moves
    mean = (from_start * first + from_moves * (average + drift / gap)) / precision
    return mean, 1 / precision + 1 / information


def _level_moments(posterior: Posterior, level: PathLevel, params: Params) -> Iterator[tuple]:
    """The place of each `mu`, and its rough conditional mean and sd, which grows as phi nears 1."""
    kernel, parts = posterior.prior.marginals.kernel, posterior.paths(params)
    for number, name in enumerate(posterior.levels):
        if name is None:
            continue
        one_level = PathLevel(*(x[number] if jnp.ndim(x) else x for x in level))
        pushed = posterior.coordinates.mean_drift(params, number)
        mean, variance = _given_level(parts[number], one_level, posterior.data.length, pushed)
        place = posterior.prior.layout.index((name, None))
        total = 1 / variance + (known := kernel.width[place] ** -2)
        mean = (
            (mean + posterior.coordinates.level_offset(params)) / variance
            + known * kernel.origin[place]
        ) / total
        placed = _is_placed(posterior, place)
        yield place, jnp.where(placed, mean, 0.0), jnp.where(placed, jax.lax.rsqrt(total), 1.0)


def to_params(posterior: Posterior, level: PathLevel, position: Vector) -> tuple[Params, Scalar]:
    """The parameters at a position, and the log prior density of that position."""
    prior = posterior.prior
    unconstrained, warping = _warp(prior.marginals.ends, position)
    values, log_slope = posterior.coordinates.constrain(level, unconstrained)
    for place, mean, sd in _level_moments(posterior, level, prior.by_name(values)):
        values = replaced(values, [place], [mean + sd * values[place]])
        log_slope += jnp.log(sd)
    return prior.by_name(values), prior.log_density(values) + warping.sum() + log_slope


def to_position(posterior: Posterior, level: PathLevel, params: Params) -> Vector:
    """Return the position at which `to_params` gives these parameters."""
    values = posterior.prior.flatten(params)
    for place, mean, sd in _level_moments(posterior, level, params):
        values = replaced(values, [place], [(values[place] - mean) / sd])
    return _unwarp(posterior.prior.marginals.ends, posterior.coordinates.unconstrain(level, values))


def first_position(posterior: Posterior, level: PathLevel, guess: Vector) -> Vector:
    """The position of a guess, with each `mu` at its conditional mean."""
    position = _unwarp(
        posterior.prior.marginals.ends, posterior.coordinates.unconstrain(level, guess)
    )
    for place in (posterior.prior.layout.index((name, None)) for name in posterior.levels if name):
        position = replaced(position, [place], [0.0], _is_placed(posterior, place))
    return position
