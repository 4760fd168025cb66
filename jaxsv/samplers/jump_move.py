"""The move of `flips`, for a chain of transport HMC and against its exact density."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Key, Path, Scalar
from jaxsv.models.special import cast
from jaxsv.samplers import flips
from jaxsv.samplers.base import Posterior, select
from jaxsv.samplers.coordinates import to_params
from jaxsv.samplers.kernels import can_fuse, one_kernel
from jaxsv.samplers.points import (
    State,
    params,
    remainder,
    state_at,
    uniforms,
)
from jaxsv.samplers.surrogate import hold
from jaxsv.samplers.transport import to_noise
from jaxsv.samplers.tuning import Tuning, given_jumps

RUNGS, RUNG = 48, 0.4
"""The values that `jump_prob` may move among, and their spacing in its standard deviations."""


def _move(uniform: Array, state: State, posterior: Posterior, tuning: Tuning) -> State:
    (surrogate, _, root, _), model = tuning.approximation, posterior.model
    daily = cast(params(state, posterior, tuning), state.noise.dtype)
    rest = state.noise.reshape(-1, len(state.h))[1:]
    # The ladder is evenly spaced, and the present value is as likely to be any rung as another.
    along = np.array([name == "jump_prob" for name, _ in posterior.prior.layout])
    spacing, place = RUNG * jnp.linalg.norm(along @ root), (uniform[0] * RUNGS).astype(int)
    positions = state.position + (jnp.arange(RUNGS) - place)[:, None] * spacing * along
    values, log_prior = jax.vmap(partial(to_params, posterior, surrogate.level))(positions)
    ladder = flips.Ladder(values["jump_prob"], log_prior, place)
    now: tuple = (state.jumped, state.h, rest)
    own = uniform[2:].reshape(flips.uniform_shape(len(state.h)))
    jumped, h, place, change = flips.flip(
        own, posterior, surrogate, daily, now, ladder, tuning.heat
    )

    def find(jumped: Array, h: Path) -> tuple[Path, Scalar]:
        site = hold(surrogate, jumped).surrogate.site(model, daily)
        return to_noise(site, surrogate.centre, daily, h)

    def log_target(state: State, log_volume: Scalar) -> Scalar:
        """In the coordinates of the path itself, and over the indicators' proposal."""
        excess = remainder(state, given_jumps(tuning, state.jumped))
        return state.log_density - (1 - tuning.heat) * excess - log_volume

    (noise, log_volume), before = find(jumped, h), find(*now[:2])[1]
    noise, held = jnp.append(noise, rest), hold(surrogate, jumped)
    new = state_at(positions[place], noise, posterior, tuning, held, can_fuse(posterior))
    new = new._replace(settled=state.settled, jumped=jumped)
    error = log_target(new, log_volume) - log_target(state, before) - change
    sound = jnp.isfinite(state.log_density + new.log_density) & (state.edition == tuning.edition)
    return select(sound & (jnp.log(uniform[1]) < error), new, state)


def move_jumps(key: Key, state: State, posterior: Posterior, tuning: Tuning) -> State:
    """New indicators, a path to suit them, and a new `jump_prob`."""
    uniform = uniforms(key, 2 + math.prod(flips.uniform_shape(len(state.h))))
    return one_kernel(posterior, _move)(uniform, state, posterior, tuning)
