"""The density of each kind of branch. All functions here work element by element."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params
from jaxsv.core.data import Measure, ObservationModel
from jaxsv.core.predictive import Transformation
from jaxsv.core.special import LOG_2PI, Real, normal_log_density
from jaxsv.core.state import shock_given
from jaxsv.families.returns.innovations.base import Jump, JumpDistribution, Scale
from jaxsv.families.returns.mean import premium
from jaxsv.families.returns.measure import log_measure
from jaxsv.families.returns.model import Model

UNIT_SCALE = Scale(0.0, 0.0)


class Day(NamedTuple):
    """An observation, less the terms of the mean that were known before it."""

    adjusted: Array
    observed: Array
    rounding_variance: Array
    """At a rounded zero, this averages the log density over the values that the zero stands for."""
    offset: Real = 0.0
    """What regressors add to the state to give the log-variance."""
    followed: Real = 1.0
    """Zero on the last day of a path, which has no move."""
    observation_model: ObservationModel | None = None
    measure: Measure | None = None
    scale: Scale | None = None
    """The value of a continuous error scale, in place of its importance sample."""
    jumped: Array | None = None
    """Whether there was a jump, where that is known."""


class Branch(NamedTuple):
    """What follows from one branch. On a missing day only its weight and `vol_jump` remain."""

    log_density: Array
    """The log density of y[t] and the branch together."""
    shock: Array
    """The mean of the standard normal error, which leverage passes on to the next state."""
    known: Array
    """The share of that error's variance that y[t] reveals."""
    standard: Real
    """The normal score of y[t] within the branch."""
    log_weight: Real = 0.0
    log_precision: Real = 0.0
    jumped: Real = 0.0
    vol_jump: Real = 0.0


class Error(NamedTuple):
    """A day's error, sqrt(λ) ε plus any jump, in units of the volatility."""

    value: Array
    rounding_variance: Array
    h: Array
    inverse_sd: Array
    observed: Array

    @property
    def square(self) -> Array:
        return self.value**2 + self.rounding_variance


def standardise(model: Model, params: Params, day: Day, state: Array) -> Error:
    """Take the in-mean term off y[t], and divide by the volatility."""
    h = state + day.offset
    if model.in_mean == "sd":  # saves an exponential
        return plain_error(params, day, h)
    return plain_error({}, day._replace(adjusted=day.adjusted - premium(model, params, h)), h)


def plain_error(params: Params, day: Day, h: Array, beta_weight: Real = 1.0) -> Error:
    """Return the error of y = exp(h/2) (beta beta_weight + error)."""
    inverse_sd = jnp.exp(-h / 2)
    value = day.adjusted * inverse_sd - params.get("beta", 0.0) * beta_weight
    return Error(value, day.rounding_variance * inverse_sd**2, h, inverse_sd, day.observed)


def no_jump(error: Error, scale: Scale = UNIT_SCALE, log_share: Real = 0.0) -> Branch:
    """Return the branch with no jump, in which the error is sqrt(λ) ε."""
    inverse_scale, log_weight = jnp.exp(scale.log_precision / 2), log_share + scale.log_weight
    shock, observed = error.value * inverse_scale, error.observed
    fit = (
        scale.log_precision
        - error.h
        - shock**2
        - error.rounding_variance * inverse_scale**2
        - LOG_2PI
    ) / 2
    log_density = log_weight + observed * fit
    return Branch(log_density, observed * shock, observed, shock, log_weight, scale.log_precision)


def transformed(transformation: Transformation, params: Params, error: Error) -> Branch:
    """Return the one branch of a model whose error is a rising function of ε."""
    (shock, slope), observed = transformation.shock(params, error.value), error.observed
    fit = jnp.log(slope) - (error.h + shock**2 + error.rounding_variance * slope**2 + LOG_2PI) / 2
    return Branch(observed * fit, observed * shock, observed, shock)


def with_measure(params: Params, day: Day, error: Error, branch: Branch) -> Branch:
    """Add to a branch the density of the day's measure, if there is one."""
    if day.measure is None:
        return branch
    extra = log_measure(params, day.measure, error.h, branch.shock)
    return branch._replace(log_density=branch.log_density + day.observed * extra)


def beyond_jump(error: Error, jump: Jump) -> tuple[Array, Array]:
    """The error less the jump's mean, and the jump's variance, in units of the volatility."""
    return error.value - jump.mean * error.inverse_sd, jump.variance * error.inverse_sd**2


def with_jump(error: Error, scale: Scale, jump: Jump, log_share: Real) -> Branch:
    """Return the branch with a normal jump. The variances add, so y[t] reveals only part of ε."""
    (excess, spread), variance = beyond_jump(error, jump), jnp.exp(-scale.log_precision)
    total, observed = variance + spread, error.observed
    pull, known = excess / total, variance / total
    fit = (
        -(excess * pull + error.rounding_variance / total + jnp.log(total) + error.h + LOG_2PI) / 2
    )
    log_weight = log_share + jump.log_weight + scale.log_weight
    return Branch(
        log_density=log_weight + observed * fit,
        shock=observed * pull * jnp.sqrt(variance),
        known=observed * known,
        standard=excess / jnp.sqrt(total),
        log_weight=log_weight,
        log_precision=scale.log_precision,
        jumped=1.0,
        vol_jump=jump.vol_jump,
    )


def with_true_size(
    dist: JumpDistribution,
    params: Params,
    error: Error,
    jump: Jump,
    branch: Branch,
    noise: Array,
    hint: tuple[Real, Real] | None,
) -> Branch:
    """Draw the size from a normal jump's branch, and weigh it by its true distribution.

    `hint` is what the move says of ε, as a score and a precision, or None if it is yet to come.
    """
    variance, spread = jnp.exp(-branch.log_precision), beyond_jump(error, jump)[1]
    (score, precision), unknown_share = hint or (0.0, 0.0), spread / (variance + spread)
    narrowing = 1 / (1 + unknown_share * precision)
    drawn = (
        narrowing * (branch.shock + unknown_share * score)
        + jnp.sqrt(narrowing * unknown_share) * noise
    )
    size = (error.value - drawn * jnp.sqrt(variance)) / error.inverse_sd
    stand_in = normal_log_density(size - jump.mean, jump.variance)
    change = dist.log_size(params, size, jump.vol_jump) - stand_in
    branch = branch._replace(log_density=branch.log_density + error.observed * change)
    if hint:
        return branch
    return branch._replace(shock=error.observed * drawn, known=error.observed)


def shock_potential(params: Params, day: Day, move: list[Array] | None) -> tuple[Real, Real] | None:
    """The moves as evidence on ε: a score and a precision."""
    if move is None:
        return None
    hint, explained = shock_given(params, move)
    pull = day.followed / (1 - explained)
    return hint * pull, explained * pull
