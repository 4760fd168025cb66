"""The Kalman filter, smoother and simulation smoother."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsv._types import Key, Path, Scalar
from jaxsv.core.gaussian.markov import (
    GaussianPotential,
    Moments,
    Transition,
    condition,
    delay,
    draw_path,
    marginals,
)
from jaxsv.core.gaussian.recurrences import linear_recurrence, riccati_recurrence


class StateSpace(NamedTuple):
    """A linear-Gaussian model with a scalar state. A coefficient is a path or a constant.

        y[t]   = offset[t] + loading[t] x[t] + e[t],    var e[t] = noise_variance[t] > 0
        x[t+1] = shift[t] + slope[t] x[t] + w[t],       var w[t] = state_variance[t]

    with cov(e[t], w[t]) = covariance[t] and x[0] ~ N(first_mean, first_variance). NaN in y is
    a missing observation.
    """

    offset: Path
    loading: Path | float
    noise_variance: Path
    shift: Path
    slope: Path
    state_variance: Path
    covariance: Path
    first_mean: Scalar
    first_variance: Scalar


class Filtered(NamedTuple):
    """The distribution of each state before and after its own observation."""

    predicted: Moments
    filtered: Moments
    log_likelihood: Scalar


def _decorrelate(system: StateSpace, y: Path) -> tuple[Transition, GaussianPotential, Path]:
    """Regress w[t] on e[t], which leaves a chain, independent evidence, and y less its offset."""
    observed = ~jnp.isnan(y)
    centred = jnp.where(observed, y, system.offset) - system.offset
    weight = observed / system.noise_variance
    regression = system.covariance * weight
    chain = Transition(
        delay(system.slope - regression * system.loading),
        delay(system.shift + regression * centred, system.first_mean),
        delay(system.state_variance - regression * system.covariance, system.first_variance),
    )
    gain = system.loading * weight
    return chain, GaussianPotential(gain * centred, gain * system.loading), centred


def kalman_filter(system: StateSpace, y: Path, parallel: bool = False) -> Filtered:
    """The distribution of each state given the observations so far, and the log likelihood."""
    chain, (score, precision), centred = _decorrelate(system, y)
    onward = jnp.roll(chain.slope, -1)
    variance = chain.variance + riccati_recurrence(
        chain.variance, precision, onward**2, False, parallel
    )
    shrink = 1 / (1 + precision * variance)
    carried = onward * shrink
    pull = carried * (chain.shift + variance * score)
    mean = chain.shift + linear_recurrence(carried, pull, False, parallel)

    spread = system.loading**2 * variance + system.noise_variance
    terms = (centred - system.loading * mean) ** 2 / spread + jnp.log(2 * math.pi * spread)
    return Filtered(
        Moments(mean, variance),
        Moments((mean + variance * score) * shrink, variance * shrink),
        -jnp.where(jnp.isnan(y), 0.0, terms).sum() / 2,
    )


def kalman_smoother(system: StateSpace, y: Path, parallel: bool = False) -> Moments:
    """The distribution of each state given all the observations."""
    return marginals(condition(*_decorrelate(system, y)[:2], parallel), parallel)


def simulation_smoother(key: Key, system: StateSpace, y: Path, parallel: bool = False) -> Path:
    """Draw a path of the state given all the observations."""
    posterior = condition(*_decorrelate(system, y)[:2], parallel)
    return draw_path(posterior, jax.random.normal(key, y.shape, posterior.shift.dtype), parallel)
