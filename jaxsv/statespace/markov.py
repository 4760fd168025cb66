"""Gaussian Markov chains, and how quadratic evidence on each state changes them."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Path
from jaxsv.statespace.recurrences import linear_recurrence, riccati_recurrence


class Transition(NamedTuple):
    """x[t] = slope[t] * x[t-1] + shift[t] + noise of variance[t]; slope[0] is zero."""

    slope: Path
    shift: Path
    variance: Path


class Evidence(NamedTuple):
    """A log likelihood of score[t] * x[t] - precision[t] * x[t]² / 2 for each state."""

    score: Path
    precision: Path


class Moments(NamedTuple):
    """The mean and variance of each state."""

    mean: Path
    variance: Path


def delay(values: Path, first: Array | float = 0.0) -> Path:
    """values[t-1] at every t, with `first` at the start."""
    return jnp.concatenate([jnp.full(1, first, values.dtype), values[:-1]])


def condition(prior: Transition, evidence: Evidence, parallel: bool = False) -> Transition:
    """The chain given all the evidence, by the backward information filter."""
    later = riccati_recurrence(evidence.precision, prior.variance, prior.slope**2, True, parallel)
    precision = evidence.precision + later
    shrink = 1 / (1 + prior.variance * precision)
    slope = prior.slope * shrink
    pull = slope * (evidence.score - precision * prior.shift)
    score = evidence.score + linear_recurrence(slope, pull, True, parallel)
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
    """The law of each state on its own."""
    slope, shift, variance = transition
    return Moments(_accumulate(slope, shift, parallel), _accumulate(slope**2, variance, parallel))
