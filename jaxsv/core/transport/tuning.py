"""What transport HMC learns in warm-up.

BlackJAX's window adaptation tunes a step size and a mass matrix for one chain. Here all chains
pool their draws, and what is tuned is the transport and the number of steps.
"""

import math

import jax.numpy as jnp
import scipy
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxsv._types import Key, Scalar
from jaxsv.core.sampler import Window, select
from jaxsv.core.special import namespace
from jaxsv.core.transport.approximation import FEW_SCALARS, approximate, reanchor
from jaxsv.core.transport.posterior import Posterior
from jaxsv.core.transport.records import Approximation, Tuning

TARGET_ACCEPTANCE = 0.85
FEWEST_STEPS, FIRST_STEPS, MOST_STEPS = 2.0, 3.0, 64.0
TARGET_INEFFICIENCY, MOST_REPEATS = 2.5, 24
MOST_GRADIENTS = 180
"""The gradients that tuning may spend on a draw, retries included. This bounds a run's time."""
USUAL_WINDOW = 240
"""The draws in a window of a default fit, for which that target was chosen."""
FIRST_PSEUDO_COUNT, MEMORY = 100.0, 0.8
"""The draws that the first whitening counts for, and the share of all that outlasts a window.
One window alone is too wide whenever a chain lingers in a long tail."""
VERSIONS = 3
"""The windows after which the surrogate is made anew. Chains settle in the remaining ones."""


def prepare(key: Key, posterior: Posterior) -> Tuning:
    """Approximate the posterior, for a first tuning."""
    return first_tuning(posterior, approximate(key, posterior)[0])


def first_tuning(posterior: Posterior, approximation: Approximation) -> Tuning:
    """Return the tuning that warm-up starts from, which takes short steps."""
    one, zero = jnp.ones(()), jnp.zeros((), int)
    log_volume = jnp.linalg.slogdet(approximation.scale_matrix)[1]
    discrete = posterior.discrete.tune(approximation, None)
    steps, pseudo_count = FIRST_STEPS * one, FIRST_PSEUDO_COUNT * one
    return Tuning(approximation, steps, zero + 1, log_volume, one, zero, pseudo_count, discrete)


def next_repeats(repeats: Array, window: Window, inefficiency_factor: float = 1.0) -> Array:
    """Return the trajectories per draw that should meet the target inefficiency."""
    xp = namespace(repeats, window)
    centred = window.positions - window.positions.mean(0)
    near = sum((centred[lag:] * centred[:-lag]).mean(0) for lag in range(1, 6))
    # The largest of several estimates lies higher, the fewer the draws and the more the scalars.
    excess = 2 * max((5 / len(centred)) ** 0.5 - (5 / USUAL_WINDOW) ** 0.5, 0.0)
    excess += 2 * (5 / len(centred) * max(math.log(centred.shape[1] / FEW_SCALARS), 0.0)) ** 0.5
    inefficiency = xp.max(1 + 2 * near / (centred.var(0) + 1e-300)) - excess
    wanted = xp.floor(repeats * inefficiency * inefficiency_factor / TARGET_INEFFICIENCY + 0.4)
    stuck = window.stats["acceptance_rate"].mean() < 0.3  # more of the same would not help
    most = xp.where(stuck, repeats, xp.minimum(3 * repeats, MOST_REPEATS))
    return xp.clip(wanted, 1, most).astype(int)


def next_steps(steps: Scalar, window: Window) -> Scalar:
    """The step count that should meet the target acceptance."""
    xp = namespace(steps, window)
    # Energy errors of sd s are accepted at the rate 2 Phi(-s / 2), and s falls as steps².
    quantile = ndtri if xp is jnp else scipy.special.ndtri
    acceptance = xp.clip(window.stats["acceptance_rate"].mean(), 0.05, 0.995)
    steps = steps * xp.sqrt(quantile(acceptance / 2) / scipy.special.ndtri(TARGET_ACCEPTANCE / 2))
    return xp.clip(steps, FEWEST_STEPS, MOST_STEPS)


def rewhiten(old: Approximation, positions: Array, weight: Scalar | float) -> Approximation:
    """Blend the present whitening with that of the draws, whose share is `weight`."""
    xp = namespace(positions)
    surrogate, mean, scale_matrix, inverse_scale = old
    whitened, identity = (positions - mean) @ inverse_scale.T, xp.eye(len(mean))
    shift = weight * whitened.mean(0)
    spread = (whitened - shift).T @ (whitened - shift) / len(whitened)
    if (excess := len(mean) - FEW_SCALARS) > 0:  # a window shows little of so many correlations
        trust = len(whitened) / (len(whitened) + 10 * excess)
        spread = spread * (trust + (1 - trust) * identity)
    factor = xp.linalg.cholesky(weight * spread + (1 - weight) * identity)
    inverse_scale = xp.linalg.solve(factor, inverse_scale)
    return Approximation(
        surrogate, mean + scale_matrix @ shift, scale_matrix @ factor, inverse_scale
    )


def adapt(tuning: Tuning, window: Window, posterior: Posterior) -> Tuning:
    """Whiten by the draws so far, and choose the numbers of steps and of trajectories."""
    xp, hints = namespace(window), posterior.hints
    pseudo_count = tuning.pseudo_count + len(window.positions)
    weight = len(window.positions) / pseudo_count
    tuning, residual = posterior.discrete.regress(tuning, window, weight)
    approximation = rewhiten(tuning.approximation, residual.positions, weight)
    version = tuning.version
    if hints.reanchors:
        early = version < VERSIONS
        approximation = select(early, reanchor(posterior, approximation), approximation)
        version = version + early
    steps = next_steps(tuning.steps, window)
    steps = xp.maximum(steps, hints.fewest_steps) if hints.fewest_steps else steps
    repeats = next_repeats(tuning.repeats, window, hints.inefficiency_factor)
    repeats = xp.maximum(repeats, hints.fewest_repeats)
    if bearable := hints.spread_per_trajectory:
        spread = xp.nan_to_num(window.stats["log_ratio"], posinf=0.0, neginf=0.0).std()
        repeats = xp.maximum(repeats, xp.minimum(spread // bearable, MOST_REPEATS))
    if "n_steps" in window.stats:
        # Where warm-up met retries, a longer run meets more. One takes seven times the gradients.
        retries = window.stats["n_steps"].mean() / (tuning.steps * tuning.repeats)
        budget = MOST_GRADIENTS / xp.clip(retries**3, 1, 7)
        steps = xp.minimum(steps, budget)
        repeats = xp.clip(xp.floor(budget / steps), 1, repeats).astype(int)
    return tuning._replace(
        approximation=approximation,
        steps=steps,
        repeats=repeats,
        log_volume=xp.linalg.slogdet(approximation.scale_matrix)[1],
        version=version,
        pseudo_count=MEMORY * pseudo_count,
        discrete=posterior.discrete.tune(approximation, tuning.discrete),
    )


def cost(tuning: Tuning) -> float:
    """The gradients that a draw takes, without retries."""
    return float(tuning.steps) * int(tuning.repeats)


def carry_over(old: Tuning, share: float, new: Tuning) -> Tuning:
    """A first tuning that keeps what warm-up learnt on a series with this `share` of the days."""
    _, _, scale_matrix, inverse_scale = old.approximation
    approximation = new.approximation._replace(
        scale_matrix=scale_matrix * share**0.5, inverse_scale=inverse_scale / share**0.5
    )
    log_volume = old.log_volume + len(scale_matrix) * math.log(share) / 2
    discrete = old.discrete and new.discrete and old.discrete.carried_to(new.discrete)
    return old._replace(approximation=approximation, log_volume=log_volume, discrete=discrete)
