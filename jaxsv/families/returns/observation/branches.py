"""The branches of a model. The first axis of `noise` runs over its continuous distributions."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params
from jaxsv.core.special import log_probability
from jaxsv.core.state import parts
from jaxsv.families.returns.innovations.base import Scale
from jaxsv.families.returns.model import Model, error_dist, is_transformed, jump_dist
from jaxsv.families.returns.observation.terms import (
    Branch,
    Day,
    Error,
    beyond_jump,
    no_jump,
    shock_potential,
    standardise,
    transformed,
    with_jump,
    with_measure,
    with_true_size,
)


def _closed_form(model: Model) -> bool:
    """Whether the scale can be integrated out, because nothing else depends on it."""
    return bool(error_dist(model).log_density) and not (model.leverage or model.jumps)


def noise_rows(model: Model, closed: bool = True) -> int:
    """How many standard normals a day's branches take."""
    scale = error_dist(model).continuous and not (closed and _closed_form(model))
    return scale + bool(model.jumps and jump_dist(model).continuous)


def _scales(model: Model, params: Params, day: Day, square: Array, noise: Any) -> list[Scale]:
    dist = error_dist(model)
    if not dist.continuous:
        return dist.components(params, square, noise)
    scales = [day.scale] if day.scale else dist.components(params, square, noise[0])
    return [scale._replace(log_weight=day.observed * scale.log_weight) for scale in scales]


def _jumps(
    model: Model, params: Params, day: Day, error: Error, noise: Any, move: list[Array] | None
) -> list[Branch]:
    dist, log_chance = jump_dist(model), log_probability(params["jump_prob"])
    own_noise = noise[-1] if dist.continuous else noise
    jump = dist.component(params | parts(params)[0], own_noise, move[0] if move else None)
    excess, spread = beyond_jump(error, jump)
    left_over = (spread + excess**2 / (1 + spread)) / (1 + spread)  # the error's mean square
    scales = _scales(model, params, day, left_over, noise)
    jumping = [with_jump(error, scale, jump, log_chance) for scale in scales]
    if dist.normal:
        return jumping
    hint = shock_potential(params, day, move)
    return [
        with_true_size(dist, params, error, jump, branch, own_noise, hint) for branch in jumping
    ]


def branches(
    model: Model,
    params: Params,
    day: Day,
    state: Array,
    noise: Any,
    move: list[Array] | None = None,
    closed: bool = True,
) -> list[Branch]:
    """The branches at a value of the noise: one for each scale, without a jump and with one.

    `move` is from `state.moves`, if the path is known. It steers the samples of a jump.
    Without `closed`, the scale is kept as a branch even where it could be integrated out.
    """
    if day.observation_model is not None:
        return [day.observation_model.branch(params, day, state + day.offset)]
    dist, error = error_dist(model), standardise(model, params, day, state)
    if closed and dist.log_density and _closed_form(model):
        log_density = day.observed * (dist.log_density(params, error.square) - error.h / 2)
        return [Branch(log_density, day.observed * error.value, day.observed, error.value)]
    if is_transformed(model):
        return [with_measure(params, day, error, transformed(dist.transformation, params, error))]
    scales = _scales(model, params, day, error.square, noise)
    if not model.jumps:
        return [with_measure(params, day, error, no_jump(error, scale)) for scale in scales]
    calm = [no_jump(error, scale, jnp.log1p(-params["jump_prob"])) for scale in scales]
    jumps = _jumps(model, params, day, error, noise, move)
    if day.jumped is None:
        return calm + jumps
    return jax.tree.map(partial(jnp.where, day.jumped), jumps, calm)
