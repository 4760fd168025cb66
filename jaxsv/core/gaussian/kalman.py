"""The likelihood and the simulation smoother of a scalar state that is observed with noise."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxsv._types import Key, Path, Scalar
from jaxsv.core.gaussian.markov import GaussianPotential, Transition, condition, delay, draw_path
from jaxsv.core.gaussian.recurrences import linear_recurrence, riccati_recurrence


class StateSpace(NamedTuple):
    """A linear-Gaussian model with a scalar state. A coefficient is a path or a constant.

        y[t]   = x[t] + e[t],                           var e[t] = noise_variance[t] > 0
        x[t+1] = shift[t] + slope[t] x[t] + w[t],       var w[t] = state_variance[t]

    with cov(e[t], w[t]) = covariance[t] and x[0] ~ N(first_mean, first_variance). NaN in y is
    a missing observation.
    """

    noise_variance: Path
    shift: Path
    slope: Path
    state_variance: Path
    covariance: Path
    first_mean: Scalar
    first_variance: Scalar


def _decorrelate(system: StateSpace, y: Path) -> tuple[Transition, GaussianPotential, Path]:
    """Regress w[t] on e[t], which leaves a chain, independent evidence, and y with no NaN."""
    observed = ~jnp.isnan(y)
    filled = jnp.where(observed, y, 0.0)
    weight = observed / system.noise_variance
    regression = system.covariance * weight
    chain = Transition(
        delay(system.slope - regression),
        delay(system.shift + regression * filled, system.first_mean),
        delay(system.state_variance - regression * system.covariance, system.first_variance),
    )
    return chain, GaussianPotential(weight * filled, weight), filled


def log_likelihood(system: StateSpace, y: Path, parallel: bool = False) -> Scalar:
    """Return log p(y) by the Kalman filter, which is faster than `vector.log_evidence`."""
    chain, (score, precision), filled = _decorrelate(system, y)
    onward = jnp.roll(chain.slope, -1)
    variance = chain.variance + riccati_recurrence(
        chain.variance, precision, onward**2, False, parallel
    )
    shrink = 1 / (1 + precision * variance)
    carried = onward * shrink
    pull = carried * (chain.shift + variance * score)
    mean = chain.shift + linear_recurrence(carried, pull, False, parallel)

    spread = variance + system.noise_variance
    terms = (filled - mean) ** 2 / spread + jnp.log(2 * math.pi * spread)
    return -jnp.where(jnp.isnan(y), 0.0, terms).sum() / 2


def simulation_smoother(key: Key, system: StateSpace, y: Path, parallel: bool = False) -> Path:
    """Draw a path of the state given all the observations."""
    posterior = condition(*_decorrelate(system, y)[:2], parallel)
    return draw_path(posterior, jax.random.normal(key, y.shape, posterior.shift.dtype), parallel)
