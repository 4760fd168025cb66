"""Independence Metropolis-Hastings with a proposal fitted at the mode (Chib and Greenberg 1995)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Matrix, Params, Scalar, Vector
from jaxsv.core.newton import NewtonStep, newton_step
from jaxsv.core.sampler import select

MOST_NEWTON_STEPS = 20


class Proposal(NamedTuple):
    """A location and scale for a proposal."""

    mode: Vector
    scale_matrix: Matrix
    inverse_scale: Matrix


def tailor(log_density: Callable[[Vector], Scalar], start: Vector, tolerance: float) -> Proposal:
    """Take Newton steps until one is shorter than `tolerance` standard deviations.

    If `start` does not depend on the current draw, neither does the proposal, so the sampler is
    exact whether or not the search has converged.
    """

    def climb(carry: tuple[Vector, NewtonStep, Array]) -> tuple[Vector, NewtonStep, Array]:
        position, _, count = carry
        twice = jax.jacfwd(lambda x: (jax.grad(log_density)(x),) * 2, has_aux=True)
        hessian, gradient = twice(position)
        step = newton_step(gradient, hessian, reach=1.0, widest=10.0)
        return position + step.move, step, count + 1

    def far(carry: tuple[Vector, NewtonStep, Array]) -> Array:
        return (carry[1].distance > tolerance) & (carry[2] < MOST_NEWTON_STEPS)

    identity = jnp.eye(len(start))
    unknown = NewtonStep(start, identity, identity, jnp.asarray(jnp.inf, float))
    mode, last, _ = lax.while_loop(far, climb, (start, unknown, jnp.zeros((), int)))
    return Proposal(mode, last.scale_matrix, last.inverse_scale)


class ProposalSettings(NamedTuple):
    """The tails of a tailored proposal, its number of uses, and the tolerance of its search."""

    tail: int
    """The degrees of freedom of the Student proposal."""
    tries: int
    """The moves made with one proposal, which costs far more to fit than to use."""
    tolerance: float


def _log_proposal(proposal: Proposal, position: Vector, tail: int) -> Scalar:
    distance = ((proposal.inverse_scale @ (position - proposal.mode)) ** 2).sum()
    return -(tail + len(position)) / 2 * jnp.log1p(distance / tail)


def metropolis(
    key: Key,
    log_density: Callable[[Vector], Scalar],
    start: Vector,
    current: Vector,
    settings: ProposalSettings,
    forget: Array | bool,
) -> tuple[Vector, Scalar]:
    """The next position and the rate of acceptance. `forget` gives the current one no weight."""
    (tail, tries, tolerance), size = settings, len(start)
    proposal = tailor(log_density, start, tolerance)
    normal_key, uniform_key = jax.random.split(key)
    normal = jax.random.normal(normal_key, (tries, size + tail))
    stretch = lax.rsqrt((normal[:, size:] ** 2).mean(1, keepdims=True))
    points = jnp.vstack(
        [current, proposal.mode + stretch * normal[:, :size] @ proposal.scale_matrix.T]
    )
    weights = lax.map(lambda x: log_density(x) - _log_proposal(proposal, x, tail), points)
    weights = jnp.where(jnp.isfinite(weights), weights, -jnp.inf)
    held, weight, rate = current, jnp.where(forget, -jnp.inf, weights[0]), jnp.zeros(())
    for i, uniform in enumerate(jax.random.uniform(uniform_key, (tries,)), 1):
        chance = jnp.nan_to_num(jnp.exp(jnp.minimum(weights[i] - weight, 0.0)))
        held, weight = select(uniform < chance, (points[i], weights[i]), (held, weight))
        rate += chance / tries
    return held, rate


class Conditional(NamedTuple):
    """The distribution of a block of the parameters' position, given the rest."""

    constrain: Callable[[Vector], tuple[Params, Scalar]]
    """The parameters at a whole position, and its log prior density."""
    log_likelihood: Callable[[Params], Scalar]
    block: slice


def move_block(
    key: Key,
    target: Conditional,
    start: Vector,
    position: Vector,
    settings: ProposalSettings,
    forget: Array | bool,
) -> tuple[Vector, Scalar]:
    """Make a tailored Metropolis-Hastings move of one block. `start` is a whole position."""
    block = target.block

    def log_density(values: Vector) -> Scalar:
        params, log_prior = target.constrain(position.at[block].set(values))
        return log_prior + target.log_likelihood(params)

    values, rate = metropolis(key, log_density, start[block], position[block], settings, forget)
    return position.at[block].set(values), rate
