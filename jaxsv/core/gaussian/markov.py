"""Gaussian Markov chains, conditioned by the backward information filter (Mayne 1966)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Path
from jaxsv.core.gaussian.recurrences import linear_recurrence, riccati_recurrence

FIRMNESS = 100.0
"""The precision with which `pin` draws a path toward a state, over that of a move."""


class Transition(NamedTuple):
    """x[t] = slope[t] * x[t-1] + shift[t] + noise of variance[t]; slope[0] is zero."""

    slope: Path
    shift: Path
    variance: Path


class GaussianPotential(NamedTuple):
    """A log likelihood of score[t] * x[t] - precision[t] * x[t]² / 2 for each state."""

    score: Path
    precision: Path


class Moments(NamedTuple):
    """The mean and variance of each state."""

    mean: Path
    variance: Path


def delay(values: Path, first: Array | float = 0.0) -> Path:
    """Return values[t-1] at every t, with `first` at the start."""
    return jnp.concatenate([jnp.full(1, first, values.dtype), values[:-1]])


def condition(
    prior: Transition, potential: GaussianPotential, parallel: bool = False
) -> Transition:
    """The chain given all the evidence, by the backward information filter."""
    later = riccati_recurrence(potential.precision, prior.variance, prior.slope**2, True, parallel)
    precision = potential.precision + later
    shrink = 1 / (1 + prior.variance * precision)
    slope = prior.slope * shrink
    pull = slope * (potential.score - precision * prior.shift)
    score = potential.score + linear_recurrence(slope, pull, True, parallel)
    return Transition(
        slope, (prior.shift + prior.variance * score) * shrink, prior.variance * shrink
    )


def _accumulate(slope: Path, offset: Path, parallel: bool) -> Path:
    return slope * linear_recurrence(slope, offset, False, parallel) + offset


def draw_path(transition: Transition, noise: Path, parallel: bool = False) -> Path:
    """Turn standard normal noise into a path of the chain."""
    offset = transition.shift + jnp.sqrt(transition.variance) * noise
    return _accumulate(transition.slope, offset, parallel)


def marginals(transition: Transition, parallel: bool = False) -> Moments:
    """Return the marginal mean and variance of each state."""
    slope, shift, variance = transition
    return Moments(_accumulate(slope, shift, parallel), _accumulate(slope**2, variance, parallel))


def find_noise(transition: Transition, path: Path) -> Path:
    """Return the standard normal noise that `draw_path` turns into this path."""
    slope, shift, variance = transition
    return (path - slope * delay(path) - shift) / variance * jnp.sqrt(variance)  # rsqrt is slow


def pin(
    prior: Transition, potential: GaussianPotential, pinned: Array, path: Path
) -> tuple[Transition, GaussianPotential]:
    """Cut the chain at the `pinned` states of a path, and draw it firmly toward them.

    What lies between two of those states then depends on nothing outside them.
    """
    after, firm = delay(pinned, False), FIRMNESS / prior.variance
    shift = prior.shift + after * prior.slope * delay(path)
    score = jnp.where(pinned, firm * path, potential.score)
    potential = GaussianPotential(score, jnp.where(pinned, firm, potential.precision))
    return Transition(~after * prior.slope, shift, prior.variance), potential


def fix(chain: Transition, pinned: Array, path: Path) -> Transition:
    """Return the chain that passes through the `pinned` states of a path, with no noise there."""
    shift, variance = jnp.where(pinned, path, chain.shift), jnp.where(pinned, 1.0, chain.variance)
    return Transition(~pinned * chain.slope, shift, variance)


def cavity(
    prior: Transition, posterior: Transition, moments: Moments
) -> tuple[GaussianPotential, GaussianPotential]:
    """What the earlier days say of each state, and what the later days say of the next one."""
    precision = 1 / posterior.variance - 1 / prior.variance
    score = posterior.shift / posterior.variance - prior.shift / prior.variance
    earlier = GaussianPotential(
        moments.mean / moments.variance - score, 1 / moments.variance - precision
    )
    return earlier, GaussianPotential(*(jnp.pad(x[1:], (0, 1)) for x in (score, precision)))


def log_link(here: GaussianPotential, move: Transition, there: GaussianPotential) -> Path:
    """The log integral over two states, with evidence on each and a move between them."""
    shrink = 1 / (1 + move.variance * there.precision)
    score, precision = shrink * there.score, shrink * there.precision
    height = score * (there.score * move.variance / 2 + move.shift) - precision * move.shift**2 / 2
    score = here.score + move.slope * (score - precision * move.shift)
    precision = here.precision + precision * move.slope**2
    return height + (score**2 / precision + jnp.log(shrink / precision)) / 2
