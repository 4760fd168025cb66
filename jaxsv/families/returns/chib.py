"""The marginal likelihood of Chib and Jeliazkov (2001).

It is the likelihood times the prior over the posterior, at the posterior mean. The particle filter
gives the first. The last follows from the reversibility of a tailored Metropolis-Hastings step for
the parameters given the path, averaged over posterior draws and over a run held at the point.
After a mixture sampler both come from `ordinate`, as in Hiraki, Chib and Omori. After any other,
they are the fit's own draws and a run of HMC.
"""

import math
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from jaxsv._types import HostArray, Key, Params, Path, Scalar, Vector
from jaxsv.analysis.diagnostics.statistics import mcse
from jaxsv.analysis.evidence.estimates import Estimate
from jaxsv.analysis.evidence.likelihood import by_particles
from jaxsv.core.special import LOG_2PI
from jaxsv.core.tailored import tailor
from jaxsv.core.transport.hmc import HMC
from jaxsv.core.transport.posterior import Posterior
from jaxsv.families.returns.dynamics import ReturnsDynamics
from jaxsv.runner.chains.run import Run, run_chains
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import Seed, make_key
from jaxsv.runner.workers import Workers

FILTER_RUNS, HMC_DRAWS, SWEEPS = 10, 250, 5000
"""The last two are for each of four chains."""


@cached_jit()
def _log_flows(key: Key, posterior: Posterior, point: Vector, draws: Params, paths: Array) -> tuple:
    """Return each draw's log density of moving to `point`, and the log chance of leaving that."""
    prior = posterior.prior

    def flows(inputs: tuple[Key, Params, Path]) -> tuple[Scalar, Scalar]:
        key, params, h = inputs
        state = posterior.kept_path(params, h)

        def log_density(position: Vector) -> Scalar:
            values, log_prior = prior.constrain(position)
            return log_prior + posterior.log_joint(values, state)

        mode, scale_matrix, inverse_scale = tailor(log_density, point, tolerance=0.1)

        def log_proposal(position: Vector) -> Scalar:
            terms = (inverse_scale @ (position - mode)) ** 2 + LOG_2PI
            return -terms.sum() / 2 - jnp.linalg.slogdet(scale_matrix)[1]

        drawn = mode + scale_matrix @ jax.random.normal(key, point.shape)
        points = jnp.stack([point, prior.to_position(prior.flatten(params)), drawn])
        here, there, away = jax.lax.map(lambda x: log_density(x) - log_proposal(x), points)
        leaving = jnp.nan_to_num(jnp.minimum(away - here, 0.0), nan=-jnp.inf)
        return log_proposal(point) + jnp.minimum(here - there, 0.0), leaving

    return jax.lax.map(flows, (jax.random.split(key, len(paths)), draws, paths))


def _log_mean(logs: HostArray) -> Estimate:
    value = float(scipy.special.logsumexp(logs)) - math.log(logs.size)
    return Estimate(value, np.nan_to_num(mcse(np.exp(logs - value))))


def _held_at(posterior: Posterior, values: HostArray) -> Posterior:
    """Return the posterior with every scalar parameter fixed at `values`."""
    marginals = jax.tree.map(np.zeros_like, posterior.prior.marginals)
    kernel = marginals.kernel._replace(width=marginals.kernel.width + 1)
    marginals = marginals._replace(width=marginals.width + 1, guess=values, kernel=kernel)
    return replace(posterior, prior=replace(posterior.prior, marginals=marginals))


def _runs(padded: Posterior, run: Run, mixture: bool, seed: Seed, values: HostArray) -> list[Run]:
    """Return a run of the posterior, and one with the parameters held at `values`."""
    sample, held = partial(run_chains, chains=4, progress=False), _held_at(padded, values)
    if not mixture:
        return [run, sample(HMC, held, seed, draws=HMC_DRAWS, warmup=HMC.warmup)]

    from jaxsv.families.returns.mixture.ordinate import ORDINATE  # a default fit does not import it

    def from_the_point(posterior: Posterior, stream: int, draws: int) -> Run:
        start = posterior.prior.to_position(jnp.asarray(values))
        sizes: dict = {"draws": draws, "warmup": ORDINATE.warmup}
        return sample(
            ORDINATE, posterior, (*seed, stream), retune=lambda x: x._replace(start=start), **sizes
        )

    return [from_the_point(padded, 0, SWEEPS), from_the_point(held, 1, SWEEPS // 2)]


def _mean_values(posterior: Posterior, run: Run) -> HostArray:
    params, marginals = run.records.params, posterior.prior.marginals
    means = np.hstack([params[name].mean((0, 1)) for name in dict(posterior.prior.layout)])
    return np.where(marginals.free, means, marginals.guess)


def log_prior_over_posterior(
    padded: Posterior, posterior: Posterior, seed: Seed, run: Run, mixture: bool
) -> Estimate:
    """Estimate the log prior less the log posterior density, at the mean of a run.

    `mixture` is whether a mixture sampler made the run.
    """

    def flow(side: int, run: Run) -> Estimate:
        def one(chain: int) -> HostArray:
            params = {name: rows[chain] for name, rows in run.with_paths.items()}
            key, paths = make_key(seed, side, chain, 0), run.paths.kept[chain]
            return np.asarray(_log_flows(key, posterior, point, params, paths)[side])

        return _log_mean(np.array(workers.map(one, range(len(run.paths.kept)))))

    with jax.enable_x64(True), Workers(FILTER_RUNS) as workers:
        point = posterior.prior.to_position(jnp.asarray(values := _mean_values(posterior, run)))
        arriving, leaving = map(flow, range(2), _runs(padded, run, mixture, seed, values))
        log_prior = float(posterior.prior.constrain(point)[1])
    return Estimate(log_prior - arriving + leaving, math.hypot(arriving.se, leaving.se))


def log_marginal_likelihood(
    padded: Posterior, seed: Seed, run: Run, ratio: Estimate, particles: int
) -> Estimate:
    """Add the log likelihood at a run's mean to the `ratio` from `log_prior_over_posterior`."""

    def likelihood(number: int) -> float:
        key = make_key(seed, 2, number, 0)
        return by_particles(key, ReturnsDynamics(padded.model), params, padded.data, particles)

    params = padded.prior.by_name(_mean_values(padded, run))
    with Workers(FILTER_RUNS) as workers:
        by_run = np.array(workers.map(likelihood, range(FILTER_RUNS)))
    error = by_run.std(ddof=1) / len(by_run) ** 0.5
    return Estimate(_log_mean(by_run[None]) + ratio, math.hypot(error, ratio.se))
