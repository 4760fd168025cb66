"""The deviance information criterion, and Ando's (2007) Bayesian predictive one."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Params, Path, Scalar
from jaxsv.analysis.evidence.estimates import Criterion, Estimate
from jaxsv.analysis.evidence.likelihood import best_filter, rough_grid, rough_log_likelihood
from jaxsv.analysis.evidence.optimum import Optimum
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import InputError
from jaxsv.families.returns.density import branch_posterior, log_given_scales
from jaxsv.families.returns.model import Model
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import Seed, make_key
from jaxsv.runner.workers import Workers

EVALUATIONS, PARTICLES = 64, 4000


@cached_jit()
def _log_priors(posterior: Posterior, values: Array) -> Array:
    return jax.vmap(posterior.prior.log_density)(values)


def _log_likelihoods(posterior: Posterior, seed: Seed, values: HostArray) -> list[float]:
    """At each row of scalars. A model with no in-mean term shares the program of one with it."""
    model, data = posterior.model, posterior.data
    draws: list = list(map(posterior.prior.by_name, values))
    if isinstance(model, Model) and model.in_mean is None and not model.ma:
        model, draws = replace(model, in_mean="sd"), [x | {"beta": np.zeros(())} for x in draws]
    size = rough_grid(model, draws, data)

    def one(number: int) -> float:
        return rough_log_likelihood(
            make_key(seed, number), model, size, draws[number], data, PARTICLES
        )

    with Workers(2 * len(draws)) as workers:
        return workers.map(one, range(len(draws)))


def _evenly(draws: int) -> HostArray:
    return np.unique(np.linspace(0, draws - 1, EVALUATIONS).astype(int))


def _whitened(posterior: Posterior, positions: HostArray) -> HostArray:
    free = positions[:, posterior.prior.marginals.free]
    return np.linalg.svd(free - free.mean(0), full_matrices=False)[0] * len(free) ** 0.5


def mean_log_likelihood(
    posterior: Posterior, seed: Seed, values: HostArray, positions: HostArray
) -> tuple[Estimate, float]:
    """The posterior mean of the log likelihood, and its value at the mean of (draw, scalar).

    Only a few draws are filtered. The likelihood is nearly quadratic in their positions, so
    regression on those, whose means all the draws give, removes most of the error.
    """
    chosen = _evenly(len(values))
    *found, at_mean = _log_likelihoods(posterior, seed, np.vstack([values[chosen], values.mean(0)]))
    whitened = _whitened(posterior, positions)
    controls = np.column_stack([(whitened**2).sum(1), whitened])[:, : len(chosen) // 4]
    design = np.column_stack([np.ones(len(values)), controls - controls.mean(0)])
    slopes = np.linalg.lstsq(design[chosen], np.array(found))[0]
    residual = ((found - design[chosen] @ slopes) ** 2).sum() / max(len(chosen) - len(slopes), 1)
    error = np.sqrt(residual / len(chosen) + (design @ slopes).var() / len(values))
    return Estimate(slopes[0], error), at_mean


def dic(mean: Estimate, at_mean: float) -> Criterion:
    """From the mean log likelihood, and that at the mean."""
    penalty = 2 * (at_mean - mean)
    return Criterion(penalty - 2 * mean, 4 * mean.se, penalty)


def _log_path(posterior: Posterior, params: Params, path: Array) -> Scalar:
    """The log density of a path alone."""
    blank = posterior.data._replace(observed=jnp.zeros_like(posterior.data.observed))
    return replace(posterior, data=blank).log_joint(params, path)


@cached_jit()
def _given_paths(posterior: Posterior, draws: Params, paths: Array) -> Array:
    def one(inputs: tuple[Params, Path]) -> Scalar:
        params, path = inputs[0], posterior.kept_path(inputs[0], inputs[1])
        joint = posterior.log_joint(params, path)
        return joint - _log_path(posterior, params, path)

    return jax.lax.map(one, (draws, paths))


@cached_jit()
def _given_scales(posterior: Posterior, draws: Params, paths: Array) -> Array:
    """As `_given_paths`. The last row is the mean of the others, and takes their mean 1/λ."""
    model, data = posterior.model, posterior.data

    def add(total: Path, inputs: tuple[Params, Path]) -> tuple[Path, Scalar]:
        params, path = inputs[0], posterior.kept_path(inputs[0], inputs[1])
        stacked, chances = branch_posterior(model, params, data, path)
        mean = (chances * log_given_scales(model, params, data, path, stacked.log_precision)).sum()
        total += (chances * jnp.exp(stacked.log_precision)).sum(0)
        return total, mean - _log_path(posterior, params, path)

    others = jax.tree.map(lambda rows: rows[:-1], (draws, paths))
    total, found = jax.lax.scan(add, jnp.zeros(paths.shape[-1]), others)
    params = {name: rows[-1] for name, rows in draws.items()}
    path = posterior.kept_path(params, paths[-1])
    joint = log_given_scales(model, params, data, path, jnp.log(total / len(found))).sum()
    return jnp.append(found, joint - _log_path(posterior, params, path))


def conditional_dic(
    posterior: Posterior, values: HostArray, paths: HostArray, scales: bool = False
) -> Criterion:
    """With the likelihood given the path and perhaps the error scales, from matching draws."""
    draws = posterior.prior.by_name(np.vstack([values, values.mean(0)]))
    paths = np.vstack([paths, paths.mean(0, float, keepdims=True)], dtype=np.float32)
    with jax.enable_x64(True):
        found = np.asarray((_given_scales if scales else _given_paths)(posterior, draws, paths))
    return dic(Estimate(found[:-1].mean(), found[:-1].std() / len(values) ** 0.5), found[-1])


def bpic(posterior: Posterior, values: HostArray, mean: Estimate, mode: Optimum) -> Criterion:
    """From the mean log likelihood and the posterior mode."""
    with jax.enable_x64(True):
        mean_log_prior = np.asarray(_log_priors(posterior, values)).mean()
    trace = np.trace(np.linalg.solve(mode.information, mode.score_products))
    bias = mean + mean_log_prior - mode.value + trace + len(mode.information) / 2
    # The mean log likelihood cancels from the sum, and its error with it.
    return Criterion(2 * bias - 2 * mean, 0.0, 2 * bias)


def daily_scores(posterior: Posterior, seed: Seed, values: HostArray) -> HostArray:
    """Each day's log density given the earlier ones, as (draw, time), at draws of the scalars."""

    def daily(number: int) -> HostArray:
        key, params = make_key(seed, number), posterior.prior.by_name(values[number])
        found = best_filter(key, posterior.model, params, posterior.data, PARTICLES, by_day=True)
        return found[0].log_predictive[: posterior.data.length]

    with Workers(len(values)) as workers:
        return np.array(workers.map(daily, range(len(values))))


def large_sample_bpic(
    posterior: Posterior, seed: Seed, values: HostArray, positions: HostArray, mean: Estimate
) -> Criterion:
    """BPIC with no derivatives, for a posterior that is near normal.

    The bias is then tr(J⁻¹ I) alone, and J⁻¹ is the posterior covariance. Each day's score comes
    from regressing its log predictive density on whitened draws, less the filter's noise.
    """
    chosen = _evenly(len(values))
    design = np.column_stack([np.ones(len(chosen)), _whitened(posterior, positions)[chosen]])
    if (spare := len(chosen) - design.shape[1]) < len(chosen) / 2:
        raise InputError("BPIC has too few draws for so many parameters. Use fit.dic().")
    terms = daily_scores(posterior, seed, values[chosen])
    solver = np.linalg.pinv(design)
    noise = ((terms - design @ solver @ terms) ** 2).sum() / spare
    trace = ((solver[1:] @ terms) ** 2).sum() - noise * (solver[1:] ** 2).sum()
    return Criterion(2 * trace - 2 * mean, 2 * mean.se, 2 * trace)
