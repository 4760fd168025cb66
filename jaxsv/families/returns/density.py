"""The joint density of a series and a path of the state."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar
from jaxsv.core import state
from jaxsv.core.data import Data
from jaxsv.core.special import normal_log_likelihood, wide_sum
from jaxsv.families.returns.innovations.base import Scale
from jaxsv.families.returns.mean import adjusted_series, volatility_offset
from jaxsv.families.returns.model import Model
from jaxsv.families.returns.observation.branches import branches, noise_rows
from jaxsv.families.returns.observation.quadrature import integrated, log_total
from jaxsv.families.returns.observation.terms import Branch, Day, no_jump, standardise


def days(model: Model, params: Params, data: Data, level: Path, drift: Any = None) -> Day:
    """The whole series as `observation` takes it. Only MA with in-mean terms use the level."""
    offset = volatility_offset(params, data.vol_regressors)
    adjusted = adjusted_series(model, params, data, level + offset)
    followed = jnp.arange(len(level)) < len(level) - 1
    return Day(
        adjusted,
        data.observed,
        data.rounding_variance,
        offset,
        followed,
        data.observation_model,
        data.measure and data.measure.raised(drift),
    )


def days_of_path(model: Model, params: Params, data: Data, path: Array) -> Day:
    """The same, given a whole path."""
    return days(model, params, data, state.total(path), state.drift(params, path))


def with_move(params: Params, branch: Branch, move: list[Array]) -> Array:
    """The log density of each day's branch, observation and next state."""
    followed = jnp.arange(len(move[0])) < len(move[0]) - 1
    onward = state.log_transition(params, move, branch.shock, branch.known, branch.vol_jump)
    return branch.log_density + followed * onward


def log_joint(
    model: Model, params: Params, data: Data, path: Array, noise: Any = None, day: Day | None = None
) -> Scalar:
    """log p(y, path | params).

    With `noise`, the exponential of the result is right on average over standard normal noise.
    Without, quadrature takes that average. `day` stands in for that of `days`.
    """
    level, move, first = state.total(path), state.moves(params, path), state.log_first(params, path)
    day = day or days_of_path(model, params, data, path)
    if noise is None and noise_rows(model):
        stacked = integrated(model, params, day, level, move)
        return first + wide_sum(log_total(with_move(params, stacked, move)))
    found = branches(model, params, day, level, noise, move)
    if len(found) > 1:
        return first + wide_sum(log_total([with_move(params, branch, move) for branch in found]))
    (only,), total = found, first + wide_sum(found[0].log_density)
    for deviation, variance in state.innovations(
        params, move, only.shock, only.known, only.vol_jump
    ):
        variance = jnp.broadcast_to(variance, level.shape)
        total += normal_log_likelihood(deviation, variance, day.followed)
    return total


def branch_posterior(model: Model, params: Params, data: Data, path: Array) -> tuple[Branch, Array]:
    """Each day's branches, and their chances given y and the path."""
    level, move = state.total(path), state.moves(params, path)
    stacked = integrated(
        model, params, days_of_path(model, params, data, path), level, move, closed=False
    )
    logs = with_move(params, stacked, move)
    return stacked, jnp.exp(logs - log_total(logs))


def scale_and_jump_means(model: Model, params: Params, data: Data, path: Array) -> Array:
    """Given the path, each day's mean error scale λ, chance of a jump and `vol_jump`, as rows."""
    stacked, chances = branch_posterior(model, params, data, path)
    fields = (jnp.exp(-stacked.log_precision), stacked.jumped, stacked.vol_jump)
    return jnp.stack([(chances * field).sum(0) for field in fields])


def log_given_scales(
    model: Model, params: Params, data: Data, path: Array, log_precision: Array | float
) -> Array:
    """The terms of log p(y, path | params, λ) by day, for a model with no jumps."""
    level = state.total(path)
    error = standardise(model, params, days(model, params, data, level), level)
    terms = with_move(params, no_jump(error, Scale(log_precision, 0.0)), state.moves(params, path))
    return terms + state.log_first(params, path) / len(level)
