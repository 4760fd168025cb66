"""What transport HMC learns in warm-up.

BlackJAX's window adaptation tunes a step size and a mass matrix for one chain. Here all chains
pool their draws, and what is tuned is the transport and the number of steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxsv._types import Key, Scalar
from jaxsv.models.model import is_gaussian
from jaxsv.samplers.approximation import Approximation, approximate, reanchor
from jaxsv.samplers.base import Posterior, Window, select

TARGET_ACCEPTANCE = 0.85
FEWEST_STEPS, FIRST_STEPS, MOST_STEPS = 2.0, 6.0, 64.0
TARGET_INEFFICIENCY, MOST_REPEATS = 2.5, 24
CAUTION = 1.4
"""Mixing variables under leverage add slow modes, which the first few lags understate."""
EDITIONS = 3
"""The windows after which the surrogate is made anew. Chains settle in the remaining ones."""


class Tuning(NamedTuple):
    """What warm-up learns. It is frozen before the first kept draw."""

    approximation: Approximation
    steps: Scalar
    """The mean number of steps in a trajectory."""
    repeats: Array
    """The trajectories between two kept draws: one, unless the posterior is hard."""
    log_volume: Scalar
    """The log determinant of the whitening."""
    heat: Scalar
    """The power of the remainder: one for the posterior, and less on the way to its evidence."""
    edition: Array
    """How many times the surrogate has been replaced."""


def _tuning(approximation: Approximation, steps: Scalar, repeats: Array, edition: Array) -> Tuning:
    log_volume = jnp.linalg.slogdet(approximation.root)[1]
    return Tuning(approximation, steps, repeats, log_volume, jnp.ones(()), edition)


def prepare(key: Key, posterior: Posterior) -> Tuning:
    """Approximate the posterior, and take short steps until warm-up knows better."""
    steps, zero = jnp.asarray(FIRST_STEPS, float), jnp.zeros((), int)
    return _tuning(approximate(key, posterior), steps, zero + 1, zero)


def next_repeats(repeats: Array, window: Window, caution: float = 1.0) -> Array:
    """Enough to meet the target inefficiency, as the first few autocorrelations put it."""
    centred = window.positions - window.positions.mean(0)
    near = sum((centred[lag:] * centred[:-lag]).mean(0) for lag in range(1, 6))
    inefficiency = jnp.max(1 + 2 * near / (centred.var(0) + 1e-300))
    wanted = jnp.floor(repeats * inefficiency * caution / TARGET_INEFFICIENCY + 0.4)
    stuck = window.stats["acceptance_rate"].mean() < 0.3  # more of the same would not help
    most = jnp.where(stuck, repeats, jnp.minimum(3 * repeats, MOST_REPEATS))
    return jnp.clip(wanted, 1, most).astype(int)


def next_steps(steps: Scalar, window: Window) -> Scalar:
    """The step count that should meet the target acceptance."""
    # Energy errors of sd s are accepted at the rate 2 Phi(-s / 2), and s falls as steps².
    acceptance = jnp.clip(window.stats["acceptance_rate"].mean(), 0.05, 0.995)
    steps = steps * jnp.sqrt(ndtri(acceptance / 2) / ndtri(TARGET_ACCEPTANCE / 2))
    return jnp.clip(steps, FEWEST_STEPS, MOST_STEPS)


def adapt(tuning: Tuning, window: Window, posterior: Posterior) -> Tuning:
    """Whiten by the draws, and choose the numbers of steps and of trajectories."""
    surrogate, mean, root, inverse_root = tuning.approximation
    whitened = (window.positions - mean) @ inverse_root.T
    count, identity = len(whitened), jnp.eye(len(mean))
    weight = count / (count + 100)  # the present whitening counts as a hundred draws
    shift = weight * whitened.mean(0)
    spread = weight * (whitened - shift).T @ (whitened - shift) / count + (1 - weight) * identity
    factor = jnp.linalg.cholesky(spread)
    whitening = (mean + root @ shift, root @ factor, jnp.linalg.solve(factor, inverse_root))
    found, edition = Approximation(surrogate, *whitening), tuning.edition
    if not is_gaussian(posterior.model):
        # The first search favours parameters at which the surrogate fits, such as rare jumps.
        early = edition < EDITIONS
        found, edition = select(early, reanchor(posterior, found), found), edition + early
    hard = posterior.model.leverage and not is_gaussian(posterior.model)
    repeats = next_repeats(tuning.repeats, window, CAUTION if hard else 1.0)
    return _tuning(found, next_steps(tuning.steps, window), repeats, edition)
