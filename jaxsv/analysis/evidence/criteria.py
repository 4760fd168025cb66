"""The deviance information criterion, and Ando's (2007) Bayesian predictive one."""

import jax
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Params
from jaxsv.analysis.evidence.estimates import Criterion, Estimate
from jaxsv.analysis.evidence.likelihood import best_filter, rough_grid, rough_log_likelihood
from jaxsv.analysis.evidence.optimum import Optimum
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Dynamics
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import InputError
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import Seed, make_key
from jaxsv.runner.workers import Workers

EVALUATIONS, PARTICLES = 64, 4000


@cached_jit()
def _log_priors(posterior: Posterior, values: Array) -> Array:
    return jax.vmap(posterior.prior.log_density)(values)


def _log_likelihoods(
    dynamics: Dynamics, posterior: Posterior, seed: Seed, values: HostArray
) -> list[float]:
    """Return the log likelihood at each row of scalars."""
    (dynamics, idle), data = dynamics.nesting(on_grid=True), posterior.data
    added: dict = {name: np.float64(value) for name, value in idle.items()}
    draws = [added | posterior.prior.by_name(row) for row in values]
    size = rough_grid(dynamics, draws, data)

    def one(number: int) -> float:
        return rough_log_likelihood(
            make_key(seed, number), dynamics, size, draws[number], data, PARTICLES
        )

    with Workers(2 * len(draws)) as workers:
        return workers.map(one, range(len(draws)))


def _evenly(draws: int) -> HostArray:
    return np.unique(np.linspace(0, draws - 1, EVALUATIONS).astype(int))


def _whitened(posterior: Posterior, positions: HostArray) -> HostArray:
    free = positions[:, posterior.prior.marginals.free]
    return np.linalg.svd(free - free.mean(0), full_matrices=False)[0] * len(free) ** 0.5


def mean_log_likelihood(
    dynamics: Dynamics, posterior: Posterior, seed: Seed, values: HostArray, positions: HostArray
) -> tuple[Estimate, float]:
    """Estimate the posterior mean of the log likelihood, and its value at the mean of `values`.

    Only a few draws are filtered. The likelihood is nearly quadratic in their positions, so
    regression on those, whose means all the draws give, removes most of the error.
    """
    chosen = _evenly(len(values))
    *at_draws, at_mean = _log_likelihoods(
        dynamics, posterior, seed, np.vstack([values[chosen], values.mean(0)])
    )
    whitened = _whitened(posterior, positions)
    controls = np.column_stack([(whitened**2).sum(1), whitened])[:, : len(chosen) // 4]
    design = np.column_stack([np.ones(len(values)), controls - controls.mean(0)])
    slopes = np.linalg.lstsq(design[chosen], np.array(at_draws))[0]
    residual = ((at_draws - design[chosen] @ slopes) ** 2).sum() / max(len(chosen) - len(slopes), 1)
    error = np.sqrt(residual / len(chosen) + (design @ slopes).var() / len(values))
    return Estimate(slopes[0], error), at_mean


def dic(mean: Estimate, at_mean: float) -> Criterion:
    """Compute the DIC from the mean log likelihood, and the log likelihood at the mean."""
    penalty = 2 * (at_mean - mean)
    return Criterion(penalty - 2 * mean, 4 * mean.se, penalty)


def bpic(posterior: Posterior, values: HostArray, mean: Estimate, mode: Optimum) -> Criterion:
    """Compute the BPIC from the mean log likelihood and the posterior mode."""
    with jax.enable_x64(True):
        mean_log_prior = np.asarray(_log_priors(posterior, values)).mean()
    trace = np.trace(np.linalg.solve(mode.information, mode.score_products))
    bias = mean + mean_log_prior - mode.value + trace + len(mode.information) / 2
    # The mean log likelihood cancels from the sum, and its error with it.
    return Criterion(2 * bias - 2 * mean, 0.0, 2 * bias)


def daily_scores(dynamics: Dynamics, data: Data, seed: Seed, draws: list[Params]) -> HostArray:
    """Compute each day's log density given the earlier ones at each draw, as (draw, time)."""

    def daily(number: int) -> HostArray:
        key = make_key(seed, number)
        filtered, _ = best_filter(key, dynamics, draws[number], data, PARTICLES, by_day=True)
        return filtered.log_predictive[: data.length]

    with Workers(len(draws)) as workers:
        return np.array(workers.map(daily, range(len(draws))))


def large_sample_bpic(
    dynamics: Dynamics,
    posterior: Posterior,
    seed: Seed,
    values: HostArray,
    positions: HostArray,
    mean: Estimate,
) -> Criterion:
    """Compute the BPIC with no derivatives, for a posterior that is near normal.

    The bias is then tr(J⁻¹ I) alone, and J⁻¹ is the posterior covariance. Each day's score comes
    from regressing its log predictive density on whitened draws, less the filter's noise.
    """
    chosen = _evenly(len(values))
    design = np.column_stack([np.ones(len(chosen)), _whitened(posterior, positions)[chosen]])
    if (spare := len(chosen) - design.shape[1]) < len(chosen) / 2:
        raise InputError("BPIC has too few draws for so many parameters. Use fit.dic().")
    draws = list(map(posterior.prior.by_name, values[chosen]))
    terms = daily_scores(dynamics, posterior.data, seed, draws)
    solver = np.linalg.pinv(design)
    noise = ((terms - design @ solver @ terms) ** 2).sum() / spare
    trace = ((solver[1:] @ terms) ** 2).sum() - noise * (solver[1:] ** 2).sum()
    return Criterion(2 * trace - 2 * mean, 2 * mean.se, 2 * trace)
