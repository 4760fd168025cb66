"""Proposals for the jump indicators, with the path moving to suit them.

The series is cut into blocks, whose first states stay where they are. Each block proposes new
indicators, and the path that the same noise gives under them. Blocks are accepted one by one, so a
day in doubt holds up no other.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.models import density, state
from jaxsv.models.observation import branches, log_total
from jaxsv.models.special import wide_sum
from jaxsv.samplers.base import Posterior
from jaxsv.samplers.surrogate import Surrogate, hold, prior_chain
from jaxsv.samplers.transport import with_scale
from jaxsv.statespace import markov
from jaxsv.statespace.markov import Evidence, Transition

BLOCK, ATTEMPTS = 96, 2


class Blocks(NamedTuple):
    """Indicators and a path, with each day's share of two log densities."""

    jumped: Array
    h: Path
    target: Path
    """That of the model, over the mass of the indicators' proposal."""
    proposal: Path
    """That of the path given the first state of each block, but for the square of its noise."""


def _by_block(terms: Path, offset: Array) -> Array:
    padded = jnp.pad(terms, (BLOCK, BLOCK + -len(terms) % BLOCK))
    return lax.dynamic_slice_in_dim(padded, offset, len(padded) - BLOCK).reshape(-1, BLOCK).sum(1)


def _by_day(blocks: Array, offset: Array, length: int) -> Array:
    return lax.dynamic_slice_in_dim(jnp.repeat(blocks, BLOCK), BLOCK - offset, length)


def flip(
    key: Key,
    posterior: Posterior,
    surrogate: Surrogate,
    params: Params,
    now: tuple[Array, Path, Array],
    heat: Scalar,
) -> tuple[Array, Path, Scalar]:
    """From the indicators, the path and the laws' noise, to new indicators and a new path.

    The move is reversible under a stand-in for the target, and the third result is the change in
    its log density. The two differ only below full `heat`, or if an MA term carries the path.
    """
    (jumped, h, noise), model, centre = now, posterior.model, surrogate.centre
    assert surrogate.jumps is not None
    length, chance, count = len(h), surrogate.jumps.chance, -(-len(h) // BLOCK) + 1
    uniform = jax.random.uniform(key, (ATTEMPTS + 1, length + count), jnp.float32)
    offset = (uniform[0, 0] * BLOCK).astype(int)
    pinned = jnp.arange(length) % BLOCK == offset
    day, first = density.days(model, params, posterior.data, centre), jnp.arange(length) == 0

    def attempt(number: Array, carry: tuple[Blocks, Path, Scalar]) -> tuple[Blocks, Path, Scalar]:
        """The first attempt proposes no change, and only finds the noise and the densities."""
        (old, normal, change), fresh = carry, number > 0
        jumped = jnp.where(fresh, uniform[number, :length] < chance, old.jumped)
        held = hold(surrogate, jumped)
        site = held.surrogate.site(params)
        plain = site.without_scale()
        prior = prior_chain(plain, centre, params)
        assert isinstance(prior, Transition)
        evidence = Evidence(plain.score, plain.precision)
        chain = markov.pin(prior, evidence, pinned, h - centre, posterior.parallel)
        normal = jnp.where(fresh, normal, markov.find_noise(chain, h - centre) * ~pinned)
        path = jnp.where(pinned, h, centre + markov.draw_path(chain, normal, posterior.parallel))
        own = with_scale(model, params, day._replace(tilt=held.tilt), site, centre, path, noise)
        move = state.moves(params, path)
        found = branches(model, params, own, path, noise, move)
        target = log_total([density.with_move(params, branch, move) for branch in found])
        target += first * state.log_first(params, path) - held.log_chance
        new = Blocks(jumped, path, target, -jnp.log(chain.variance) / 2)
        gain, cost = (_by_block(a - b, offset) for a, b in zip(new[2:], old[2:], strict=True))
        taken = ~fresh | (jnp.log(uniform[number, length:]) < heat * (gain - cost))
        change += wide_sum(jnp.where(fresh & taken, heat * gain + (1 - heat) * cost, 0.0))
        days = _by_day(taken, offset, length)
        return jax.tree.map(lambda a, b: jnp.where(days, a, b), new, old), normal, change

    start = (Blocks(jumped, h, 0 * h, 0 * h), 0 * h, jnp.zeros(()))
    end, _, change = lax.fori_loop(0, ATTEMPTS + 1, attempt, start)
    return end.jumped, end.h, change
