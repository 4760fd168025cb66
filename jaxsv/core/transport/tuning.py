"""What transport HMC learns in warm-up.

BlackJAX's window adaptation tunes a step size and a mass matrix for one chain. Here all chains
pool their draws, and what is tuned is the transport and the number of steps.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import scipy
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxsv._types import Key, Matrix, Scalar, Vector
from jaxsv.core.sampler import Window, select
from jaxsv.core.special import namespace
from jaxsv.core.transport.approximation import Approximation, approximate, reanchor
from jaxsv.core.transport.posterior import Posterior

TARGET_ACCEPTANCE = 0.85
FEWEST_IF_STIFF = 3.5

FEWEST_STEPS, FIRST_STEPS, MOST_STEPS = 2.0, 3.0, 64.0
TARGET_INEFFICIENCY, MOST_REPEATS = 2.5, 24
MOST_GRADIENTS = 180
"""The gradients that tuning may spend on a draw, retries included. This bounds a run's time."""
USUAL_WINDOW = 240
"""The draws in a window of a default fit, for which that target was chosen."""
CAUTION = 1.4
"""For a sampler with other blocks, which add slow modes that the first few lags understate."""
FIRST_PSEUDO_COUNT, MEMORY = 100.0, 0.8
"""The draws that the first whitening counts for, and the share of all that outlasts a window.
One window alone is too wide whenever a chain lingers in a long tail."""
VERSIONS = 3
"""The windows after which the surrogate is made anew. Chains settle in the remaining ones."""


class JumpCountRegression(NamedTuple):
    """How the parameters' mean moves with the root of the number of jumps."""

    slope: Vector
    usual: Scalar
    variance: Scalar
    """With `usual`, the moments of that root."""
    free: Vector
    """One for the jumps' parameters. The next two give their normal distribution given the rest."""
    whitening: Matrix
    scale_matrix: Matrix


class Tuning(NamedTuple):
    """What warm-up learns. It is frozen before the first kept draw."""

    approximation: Approximation
    steps: Scalar
    """The mean number of steps in a trajectory."""
    repeats: Array
    """The trajectories between two kept draws: one, unless the posterior is hard."""
    log_volume: Scalar
    """The log determinant of the whitening."""
    inverse_temperature: Scalar
    """The power of the remainder: one for the posterior, and less on the way to its evidence."""
    version: Array
    """How many times the surrogate has been replaced."""
    pseudo_count: Scalar
    """How many draws the whitening counts for."""
    regression: JumpCountRegression | None = None


def _root_count(count: Array) -> Array:
    """The root of a number of jumps, whose spread depends little on its mean."""
    return jnp.sqrt(count + 1.0)


def given_jumps(tuning: Tuning, jumped: Array | None) -> Tuning:
    """The tuning whose normal distribution is that of the parameters given these indicators."""
    if jumped is None or (regression := tuning.regression) is None:
        return tuning
    mean = tuning.approximation.mean + regression.slope * (
        _root_count(jumped.sum()) - regression.usual
    )
    return tuning._replace(approximation=tuning.approximation._replace(mean=mean), regression=None)


def _regression_at(
    posterior: Posterior, found: Approximation, slope: Vector, usual: Scalar, variance: Scalar
) -> JumpCountRegression:
    names = posterior.indicator_parameters
    free = jnp.array([float(name in names) for name, _ in posterior.prior.layout])
    precision = jnp.linalg.inv(
        found.scale_matrix @ found.scale_matrix.T + variance * jnp.outer(slope, slope)
    )
    factor = jnp.linalg.cholesky(jnp.outer(free, free) * precision + jnp.diag(1 - free))
    inverse = free * jnp.linalg.inv(factor)
    return JumpCountRegression(slope, usual, variance, free, inverse @ precision, inverse.T)


def prepare(key: Key, posterior: Posterior) -> Tuning:
    """Approximate the posterior, for a first tuning."""
    return first_tuning(posterior, approximate(key, posterior)[0])


def first_tuning(posterior: Posterior, found: Approximation) -> Tuning:
    """Take short steps until warm-up knows better."""
    one, zero = jnp.ones(()), jnp.zeros((), int)
    log_volume = jnp.linalg.slogdet(found.scale_matrix)[1]
    jumps = found.surrogate.jumps
    regression = jumps and _regression_at(
        posterior, found, 0 * found.mean, _root_count(jumps.chance.sum()), one
    )
    return Tuning(
        found,
        FIRST_STEPS * one,
        zero + 1,
        log_volume,
        one,
        zero,
        FIRST_PSEUDO_COUNT * one,
        regression,
    )


def next_repeats(repeats: Array, window: Window, caution: float = 1.0) -> Array:
    """Enough to meet the target inefficiency, as the first few autocorrelations put it."""
    xp = namespace(repeats, window)
    centred = window.positions - window.positions.mean(0)
    near = sum((centred[lag:] * centred[:-lag]).mean(0) for lag in range(1, 6))
    # The largest of several estimates lies higher, the fewer draws they come from.
    excess = 2 * max((5 / len(centred)) ** 0.5 - (5 / USUAL_WINDOW) ** 0.5, 0.0)
    inefficiency = xp.max(1 + 2 * near / (centred.var(0) + 1e-300)) - excess
    wanted = xp.floor(repeats * inefficiency * caution / TARGET_INEFFICIENCY + 0.4)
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


def rewhiten(old: Approximation, positions: Array, weight: Scalar) -> Approximation:
    """Blend the present whitening with that of the draws, whose share is `weight`."""
    xp = namespace(positions)
    surrogate, mean, scale_matrix, inverse_scale = old
    whitened, identity = (positions - mean) @ inverse_scale.T, xp.eye(len(mean))
    shift = weight * whitened.mean(0)
    spread = (whitened - shift).T @ (whitened - shift) / len(whitened)
    factor = xp.linalg.cholesky(weight * spread + (1 - weight) * identity)
    inverse_scale = xp.linalg.solve(factor, inverse_scale)
    return Approximation(
        surrogate, mean + scale_matrix @ shift, scale_matrix @ factor, inverse_scale
    )


def _regress_on_jumps(tuning: Tuning, window: Window, weight: Scalar) -> tuple[Tuning, Window]:
    """Regress the positions on the jumps, and leave in the window what that does not explain."""
    if tuning.regression is None:
        return tuning, window
    (slope, usual, variance, *_), roots = tuning.regression, _root_count(window.stats["n_jumps"])
    found = (roots - roots.mean()) @ window.positions / (len(roots) * (roots.var() + 0.01))
    share = jnp.where(tuning.version == 0, 1.0, weight)
    slope, shift = slope + share * (found - slope), weight * (roots.mean() - usual)
    moved = tuning.approximation._replace(mean=tuning.approximation.mean + slope * shift)
    positions = window.positions - (roots - usual - shift)[:, None] * slope
    variance += share * (((roots - usual - shift) ** 2).mean() - variance)
    regression = tuning.regression._replace(slope=slope, usual=usual + shift, variance=variance)
    return tuning._replace(approximation=moved, regression=regression), window._replace(
        positions=positions
    )


def adapt(tuning: Tuning, window: Window, posterior: Posterior) -> Tuning:
    """Whiten by the draws so far, and choose the numbers of steps and of trajectories."""
    xp = namespace(window)
    pseudo_count = tuning.pseudo_count + len(window.positions)
    tuning, residual = _regress_on_jumps(
        tuning, window, weight := len(window.positions) / pseudo_count
    )
    found, version = rewhiten(tuning.approximation, residual.positions, weight), tuning.version
    if posterior.reanchors:
        early = version < VERSIONS
        found, version = select(early, reanchor(posterior, found), found), version + early
    steps = next_steps(tuning.steps, window)
    steps = xp.maximum(steps, FEWEST_IF_STIFF) if posterior.stiff else steps
    repeats = next_repeats(tuning.repeats, window, posterior.caution)
    repeats = xp.maximum(repeats, posterior.fewest_repeats)
    if bearable := posterior.spread_per_trajectory:
        spread = xp.nan_to_num(window.stats["log_ratio"], posinf=0.0, neginf=0.0).std()
        repeats = xp.maximum(repeats, xp.minimum(spread // bearable, MOST_REPEATS))
    if "n_steps" in window.stats:
        # Where warm-up met retries, a longer run meets more. One takes seven times the gradients.
        retries = window.stats["n_steps"].mean() / (tuning.steps * tuning.repeats)
        budget = MOST_GRADIENTS / xp.clip(retries**3, 1, 7)
        steps = xp.minimum(steps, budget)
        repeats = xp.clip(xp.floor(budget / steps), 1, repeats).astype(int)
    return tuning._replace(
        approximation=found,
        steps=steps,
        repeats=repeats,
        log_volume=xp.linalg.slogdet(found.scale_matrix)[1],
        version=version,
        pseudo_count=MEMORY * pseudo_count,
        regression=tuning.regression and _regression_at(posterior, found, *tuning.regression[:3]),
    )


def cost(tuning: Tuning) -> float:
    """The gradients that a draw takes, without retries."""
    return float(tuning.steps) * int(tuning.repeats)


def carry_over(old: Tuning, share: float, new: Tuning) -> Tuning:
    """A first tuning that keeps what warm-up learnt on a series with this `share` of the days."""
    _, _, scale_matrix, inverse_scale = old.approximation
    found = new.approximation._replace(
        scale_matrix=scale_matrix * share**0.5, inverse_scale=inverse_scale / share**0.5
    )
    log_volume = old.log_volume + len(scale_matrix) * math.log(share) / 2
    regression = (
        old.regression and new.regression and old.regression._replace(usual=new.regression.usual)
    )
    return old._replace(approximation=found, log_volume=log_volume, regression=regression)
