"""The marginal likelihood of Chib and Jeliazkov (2001), as in Hiraki, Chib and Omori's Algorithm 4.

It is the likelihood times the prior over the posterior, at one point. The particle filter gives
the first. The last follows from the reversibility of a tailored Metropolis-Hastings step for the
parameters given the path, averaged over posterior draws and over a run held at the point.
"""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Array

from jaxsv._types import HostArray, Key, Params, Path, Scalar, Vector
from jaxsv.analysis.diagnostics import mcse
from jaxsv.analysis.estimates import Estimate
from jaxsv.analysis.likelihood import by_particles
from jaxsv.models.density import kept_path, log_joint
from jaxsv.models.special import LOG_2PI
from jaxsv.runner.chains import run_chains
from jaxsv.runner.compilation import kept
from jaxsv.runner.seeds import Seed, make_key
from jaxsv.runner.workers import Workers
from jaxsv.samplers.base import Posterior
from jaxsv.samplers.hmc import HMC
from jaxsv.samplers.tailored import tailor

FILTER_RUNS, REDUCED_DRAWS = 10, 250


@kept()
def _log_flows(key: Key, posterior: Posterior, point: Vector, draws: Params, paths: Array) -> tuple:
    """For each draw, the log density of moving to `point`, and the log chance of leaving it."""
    prior, data = posterior.prior, posterior.data

    def flows(inputs: tuple[Key, Params, Path]) -> tuple[Scalar, Scalar]:
        key, params, h = inputs
        state = kept_path(params, data, h)

        def log_density(position: Vector) -> Scalar:
            values, log_prior = prior.constrain(position)
            return log_prior + log_joint(posterior.model, values, data, state)

        mode, root, inverse_root = tailor(log_density, point, tolerance=0.1)

        def log_proposal(position: Vector) -> Scalar:
            terms = (inverse_root @ (position - mode)) ** 2 + LOG_2PI
            return -terms.sum() / 2 - jnp.linalg.slogdet(root)[1]

        drawn = mode + root @ jax.random.normal(key, point.shape)
        points = jnp.stack([point, prior.to_position(prior.flatten(params)), drawn])
        here, there, away = jax.lax.map(lambda x: log_density(x) - log_proposal(x), points)
        leaving = jnp.nan_to_num(jnp.minimum(away - here, 0.0), nan=-jnp.inf)
        return log_proposal(point) + jnp.minimum(here - there, 0.0), leaving

    return jax.lax.map(flows, (jax.random.split(key, len(paths)), draws, paths))


def _log_mean(logs: HostArray) -> Estimate:
    value = float(scipy.special.logsumexp(logs)) - math.log(logs.size)
    return Estimate(value, np.nan_to_num(mcse(np.exp(logs - value))))


def _held_at(posterior: Posterior, values: HostArray) -> Posterior:
    """The same posterior with every scalar fixed."""
    marginals = jax.tree.map(np.zeros_like, posterior.prior.marginals)
    kernel = marginals.kernel._replace(width=marginals.kernel.width + 1)
    marginals = marginals._replace(width=marginals.width + 1, guess=values, kernel=kernel)
    return replace(posterior, prior=replace(posterior.prior, marginals=marginals))


def log_marginal_likelihood(
    padded: Posterior, posterior: Posterior, seed: Seed, draws: Params, paths: HostArray
) -> Estimate:
    """The estimate at the posterior median. `draws` and `paths` are matching (chain, draw, ...)."""
    prior = posterior.prior
    with jax.enable_x64(True), Workers(FILTER_RUNS) as workers:
        values = np.asarray(
            prior.flatten({k: jnp.asarray(np.median(v, (0, 1))) for k, v in draws.items()})
        )
        point, params = prior.to_position(jnp.asarray(values)), prior.by_name(values)
        log_prior = float(prior.constrain(point)[1])

        def flow(side: int, draws: Params, paths: HostArray) -> Estimate:
            def one(chain: int) -> HostArray:
                own = {name: rows[chain] for name, rows in draws.items()}
                key = make_key(seed, side, chain, 0)
                return np.asarray(_log_flows(key, posterior, point, own, paths[chain])[side])

            return _log_mean(np.array([one(0), *workers.map(one, range(1, len(paths)))]))

        def likelihood(run: int) -> float:
            return by_particles(make_key(seed, 2, run, 0), padded.model, params, padded.data)

        options: dict = {
            "chains": 4,
            "draws": REDUCED_DRAWS,
            "warmup": HMC.warmup,
            "progress": False,
        }
        reduced = run_chains(HMC, _held_at(padded, values), seed, **options)
        held = {
            name: rows[:, :: reduced.paths.thin] for name, rows in reduced.records.params.items()
        }
        arriving, leaving = flow(0, draws, paths), flow(1, held, reduced.paths.kept)
        runs = np.array([likelihood(0), *workers.map(likelihood, range(1, FILTER_RUNS))])
    value = _log_mean(runs[None]) + log_prior - arriving + leaving
    return Estimate(value, math.hypot(runs.std(ddof=1) / len(runs) ** 0.5, arriving.se, leaving.se))
