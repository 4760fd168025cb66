"""Coordinates for the parameters in which their posterior has light tails and no funnel."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar, Vector
from jaxsv.models.data import Data
from jaxsv.models.mean import from_partial_autocorrelations, partial_autocorrelations
from jaxsv.models.model import error_dist
from jaxsv.models.state import leverage_slope, parts, transition_variance
from jaxsv.samplers.base import Posterior

PROBIT_SLOPE = 1.6  # of logit(Phi(x)) at zero


class PathLevel(NamedTuple):
    """Where a typical path lies, from which `mu` is placed. A rough one costs only speed."""

    first: Scalar
    last: Scalar
    mean: Scalar
    mean_shock: Scalar
    mean_lag: Scalar
    """The mean of the lags of y, about which the intercept of an autoregression is placed."""


def path_level(data: Data, h: Path, shock: Path) -> PathLevel:
    """The level of a path with these shocks."""
    real = jnp.arange(len(h)) < data.length
    lag = (data.lags[:1] * data.observed).sum() / jnp.maximum(data.observed.sum(), 1)
    mean, mean_shock = (real * h).sum() / data.length, shock.sum() / data.length
    return PathLevel(h[0], h[data.length - 1], mean, mean_shock, lag)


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


def _replaced(vector: Vector, places: list[int], entries: list, wanted: Array) -> Vector:
    for place, entry in zip(places, entries, strict=True):  # no scatter, which would not fuse
        vector = jnp.where(wanted & (jnp.arange(len(vector)) == place), entry, vector)
    return vector


def _reparameterised(posterior: Posterior, vector: Vector, forward: bool) -> tuple[Vector, Any]:
    """Apply the error distribution's own coordinates, if it has any, and give the log Jacobian."""
    if (reparameterisation := (dist := error_dist(posterior.model)).reparameterisation) is None:
        return vector, 0.0
    places = [posterior.prior.layout.index((p.name, None)) for p in dist.parameters]
    own, free = [vector[i] for i in places], posterior.prior.marginals.free
    found, log_slope = (
        reparameterisation.forward(own) if forward else (reparameterisation.inverse(own), 0.0)
    )
    usable = jnp.stack([free[i] for i in places]).all()
    return _replaced(vector, places, found, usable), jnp.where(usable, log_slope, 0.0)


def _stationary(posterior: Posterior, values: Vector, forward: bool) -> tuple[Vector, Any]:
    """Read `ar` and `ma` as partial autocorrelations, each stretched over its coefficient's range.

    No position then lies outside the stationary region (Barndorff-Nielsen and Schou 1973). That
    needs the whole region, so a prior that fixes a coefficient or cuts its range turns this off.
    """
    prior = posterior.prior
    log_slope: Any = 0.0
    for name, sign in (("ar", 1), ("ma", -1)):
        places = [i for i, scalar in enumerate(prior.layout) if scalar[0] == name]
        if len(places) < 2:
            continue
        bounds = {i: math.comb(len(places), lag) for lag, i in enumerate(places, 1)}
        usable = jnp.stack([prior.marginals.width[i] == 2 * bounds[i] for i in places]).all()
        if forward:
            found, change = from_partial_autocorrelations([values[i] / bounds[i] for i in places])
            found, change = [sign * x for x in found], change - math.log(math.prod(bounds.values()))
            log_slope += jnp.where(usable, change, 0.0)
        else:
            partial = partial_autocorrelations([sign * values[i] for i in places])
            found = [bounds[i] * x for i, x in zip(places, partial, strict=True)]
        values = _replaced(values, places, found, usable)
    return values, log_slope


def _intercept_shift(posterior: Posterior, level: PathLevel, values: Vector) -> Any:
    """What the lags add to the mean. The data fix its sum with the intercept, so that is moved."""
    prior = posterior.prior
    if not (posterior.model.ar and posterior.model.intercept):
        return 0.0
    here = np.array([name == "intercept" for name, _ in prior.layout])
    usable = here & prior.marginals.free & (prior.marginals.ends == 0)
    return usable * level.mean_lag * prior.by_name(values)["ar"].sum()


def _scales_level(posterior: Posterior) -> Array:
    """Whether `mu`, the first scalar, is free on the whole line, and so has a normal prior."""
    return posterior.prior.marginals.free[0] & (posterior.prior.marginals.ends[0] == 0)


def _level_moments(posterior: Posterior, level: PathLevel, params: Params) -> tuple[Scalar, Scalar]:
    """A rough mean and sd of `mu` given the other parameters; its sd grows as phi nears 1."""
    excess, params = error_dist(posterior.model).log_excess(params), parts(params)[0]
    data, gap = posterior.data, 1 - params["phi"]
    first, last, average, shock, _ = level
    drift = (last - first) / data.length - leverage_slope(params) * shock
    from_start = gap * (1 + params["phi"]) / params["sigma"] ** 2
    from_moves = data.length * gap**2 / transition_variance(params, 1.0)
    precision = from_start + from_moves
    mean = excess + (from_start * first + from_moves * (average + drift / gap)) / precision
    effective_n = data.observed.sum() if data.effective_n is None else data.effective_n
    precision = 1 / (1 / precision + 2 / effective_n)
    kernel, scaled = posterior.prior.marginals.kernel, _scales_level(posterior)
    total = precision + kernel.width[0] ** -2
    mean = (precision * mean + kernel.origin[0] / kernel.width[0] ** 2) / total
    return jnp.where(scaled, mean, 0.0), jnp.where(scaled, jax.lax.rsqrt(total), 1.0)


def to_params(posterior: Posterior, level: PathLevel, position: Vector) -> tuple[Params, Scalar]:
    """The parameters at a position, and the log prior density of that position."""
    prior = posterior.prior
    unconstrained, warping = _warp(prior.marginals.ends, position)
    unconstrained, joint_slope = _reparameterised(posterior, unconstrained, forward=True)
    values, constraining = prior.to_values(unconstrained)
    values, stabilising = _stationary(posterior, values, forward=True)
    values -= _intercept_shift(posterior, level, values)
    mean, sd = _level_moments(posterior, level, prior.by_name(values))
    values = jnp.where(jnp.arange(len(values)) == 0, mean + sd * values, values)
    log_slope = (warping + constraining).sum() + joint_slope + stabilising + jnp.log(sd)
    return prior.by_name(values), prior.log_density(values) + log_slope


def _from_values(posterior: Posterior, level: PathLevel, values: Vector) -> Vector:
    values += _intercept_shift(posterior, level, values)
    values = _stationary(posterior, values, forward=False)[0]
    unconstrained = _reparameterised(posterior, posterior.prior.to_position(values), forward=False)[
        0
    ]
    return _unwarp(posterior.prior.marginals.ends, unconstrained)


def to_position(posterior: Posterior, level: PathLevel, params: Params) -> Vector:
    """The inverse of `to_params`."""
    mean, sd = _level_moments(posterior, level, params)
    values = posterior.prior.flatten(params | {"mu": (params["mu"] - mean) / sd})
    return _from_values(posterior, level, values)


def first_position(posterior: Posterior, level: PathLevel, guess: Vector) -> Vector:
    """The position of a guess, with `mu` at its conditional mean."""
    return _from_values(posterior, level, guess).at[0].multiply(~_scales_level(posterior))
