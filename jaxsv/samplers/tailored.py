"""Independence Metropolis-Hastings from a law fitted at the mode (Chib and Greenberg 1995)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Matrix, Scalar, Vector
from jaxsv.samplers.newton import NewtonStep, newton_step

MOST_NEWTON_STEPS = 20


class Proposal(NamedTuple):
    """A location and scale for a normal or Student proposal."""

    mode: Vector
    root: Matrix
    inverse_root: Matrix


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
    return Proposal(mode, last.root, last.inverse_root)


def draw(key: Key, proposal: Proposal, tail: int | None) -> Vector:
    """A normal draw, or a Student one with `tail` degrees of freedom."""
    size = len(proposal.mode)
    normal = jax.random.normal(key, (size + (tail or 0),))
    stretch = lax.rsqrt((normal[size:] ** 2).mean()) if tail else 1.0
    return proposal.mode + stretch * proposal.root @ normal[:size]


def log_proposal(proposal: Proposal, position: Vector, tail: int | None) -> Scalar:
    """The log density of `draw`, up to a constant."""
    distance = ((proposal.inverse_root @ (position - proposal.mode)) ** 2).sum()
    return -(tail + len(position)) / 2 * jnp.log1p(distance / tail) if tail else -distance / 2


def metropolis(
    key: Key,
    log_density: Callable[[Vector], Scalar],
    proposal: Proposal,
    current: Vector,
    tail: int | None,
) -> tuple[Vector, Scalar]:
    """A candidate, and the log of its acceptance ratio."""
    candidate = draw(key, proposal, tail)
    new, old = lax.map(
        lambda x: log_density(x) - log_proposal(proposal, x, tail), jnp.stack([candidate, current])
    )
    return candidate, jnp.where(jnp.isfinite(new), new - old, -jnp.inf)
