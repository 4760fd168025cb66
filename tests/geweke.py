"""A joint-distribution test (Geweke 2004), with independent replicates.

Draw (parameters, h, y) from the model. Given y, the first two are then a posterior draw, so an
exact kernel leaves the distribution of all three unchanged: any statistic's mean change is zero.
"""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from operator import itemgetter
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxsv import priors as pr
from jaxsv.core import state
from jaxsv.core.data import make_data
from jaxsv.core.newton import NewtonStep
from jaxsv.core.parameters import CONSTRAINTS
from jaxsv.core.priors.resolve import make_prior
from jaxsv.core.scalars import Extras
from jaxsv.core.transport import approximation, chain_state, change_of_variables, coordinates
from jaxsv.families.returns import density
from jaxsv.families.returns.classical import gibbs
from jaxsv.families.returns.hmc import linear
from jaxsv.families.returns.hmc.jumps import indicators
from jaxsv.families.returns.methods import METHODS
from jaxsv.families.returns.mixture import sweep
from jaxsv.families.returns.mixture.ordinate import ORDINATE
from jaxsv.families.returns.observation.branches import branches, noise_rows
from jaxsv.families.returns.observation.quadrature import log_total
from jaxsv.families.returns.posterior import ModelPosterior
from jaxsv.families.returns.simulation import predict_first, simulate_path
from jaxsv.runner.compiling.programs import EFFORTS

LENGTH, MISSING, REPLICATES, SWEEPS = 12, 4, 4000, 4
BATCH, BEYOND_DOUBT = 500, 6
TYPICAL, SHRINKAGE = 100, 0.7
"""The draws of the prior that tune a sampler, and the share of their covariance that it takes."""
jit_as_a_fit = partial(jax.jit, compiler_options=EFFORTS["tuned"])
SHORT_BLOCKS = mock.patch.object(indicators, "BLOCK", 5)  # so that the series has several
SAMPLERS = {name: method.sampler for name, method in METHODS.items()} | {"ordinate": ORDINATE}
PRIORS = {
    "mu": (pr.Normal(-0.5, 0.7), stats.norm(-0.5, 0.7)),
    "phi": (pr.Beta(8, 2), stats.beta(8, 2, -1, 2)),
    "sigma": (pr.Gamma(6, 10), stats.gamma(6, scale=0.1)),
    "rho": (pr.Beta(2, 5), stats.beta(2, 5, -1, 2)),
    "beta": (pr.Gamma(5, 6), stats.gamma(5, scale=1 / 6)),
    "nu": (pr.Uniform(2.5, 8), stats.uniform(2.5, 5.5)),
    "tau": (pr.Gamma(8, 10), stats.gamma(8, scale=0.1)),
    "outlier_prob": (pr.Beta(3, 7), stats.beta(3, 7)),
    "outlier_precision": (pr.Beta(4, 12), stats.beta(4, 12)),
    "jump_prob": (pr.Beta(3, 9), stats.beta(3, 9)),
    "jump_mean": (pr.Normal(-1, 0.5), stats.norm(-1, 0.5)),
    "jump_sd": (pr.Gamma(12, 12), stats.gamma(12, scale=1 / 12)),
    "jump_slope": (pr.Normal(-0.5, 0.5), stats.norm(-0.5, 0.5)),
    "vol_jump_mean": (pr.Gamma(8, 10), stats.gamma(8, scale=0.1)),
    "skew": (pr.Beta(3, 5), stats.beta(3, 5, -1, 2)),
    "tail": (pr.Gamma(3, 6), stats.gamma(3, scale=1 / 6)),
    "measure_bias": (pr.Normal(-0.3, 0.4), stats.norm(-0.3, 0.4)),
    "measure_sd": (pr.Gamma(8, 10), stats.gamma(8, scale=0.1)),
    "measure_slope": (pr.Normal(-0.2, 0.3), stats.norm(-0.2, 0.3)),
    "measure_size": (pr.Normal(0.5, 0.4), stats.norm(0.5, 0.4)),
    "drift_sd": (pr.Gamma(6, 20), stats.gamma(6, scale=0.05)),
    "season": (pr.Normal(0.5, 0.6), stats.norm(0.5, 0.6)),
    "coef": (pr.Normal(0.3, 0.5), stats.norm(0.3, 0.5)),
    "vol_coef": (pr.Normal(0.3, 0.4), stats.norm(0.3, 0.4)),
    "intercept": (pr.Normal(0.2, 0.5), stats.norm(0.2, 0.5)),
    "ar": (pr.Beta(6, 4), stats.beta(6, 4, -1, 2)),
    "ma": (pr.Beta(6, 3), stats.beta(6, 3, -1, 2)),
}
SEVERAL_LAGS = dict.fromkeys(("ar", "ma"), (pr.Normal(0.2, 0.5), stats.norm(0.2, 0.5)))


def rough_search(typical):
    """Have `prepare` fit its normal to `typical` draws of the prior, with no Newton step.

    A kernel is exact under any tuning, and so short a series leaves the posterior near the prior.
    Newton's method would take far longer than the sweeps that are under test.
    """

    def step(key, posterior, current):
        prior, level = posterior.prior, current.surrogate.level
        positions = jax.vmap(partial(coordinates.to_position, posterior, level))(typical)
        # The coordinate of a path's mean is standardised, given the level of this series.
        is_level = np.array([name in posterior.levels for name, _ in prior.layout])
        normals = np.random.default_rng(0).normal(size=positions.shape)
        positions = jnp.where(is_level, normals, positions)
        scale = jnp.linalg.cholesky(SHRINKAGE * jnp.cov(positions.T))
        return NewtonStep(positions.mean(0) - current.mean, scale, jnp.linalg.inv(scale), jnp.inf)

    return mock.patch.multiple(approximation, _averaged_newton=step, MOST_ROUNDS=2)


def _lattice(key, rows, reach, count):
    """For each day, a Fibonacci lattice that fills a cube evenly, with a random shift."""
    steps = np.array([1, round(count * (5**0.5 - 1) / 2)])[:rows, None] * np.arange(count) / count
    shifted = steps[..., None] + jax.random.uniform(key, (rows, 1, LENGTH))
    return reach * (2 * (shifted - jnp.floor(shifted)) - 1)


def _scale_noise(key, posterior, params, path, conditioned):
    """The noise of error scales and jumps given all else, by resampling a lattice for each day.

    That is exact if the total weight does not depend on the shift, and it hardly does.
    """
    model, move, h = posterior.model, state.moves(params, path), state.total(path)
    if not (rows := noise_rows(model)):
        return jnp.zeros(0)
    first, second = jax.random.split(jax.random.fold_in(key, 99))
    # Given its indicator, a day's noise may lie far out, and a short reach would bias the start.
    reach, count = (5.5, 144) if conditioned.discrete is None else (8.0, 377)
    noise = _lattice(first, rows, reach, count if rows > 1 else 55)
    day = density.days(model, params, posterior.data, h)._replace(jumped=conditioned.discrete)
    day = linear.with_scale(model, params, day, posterior.site(conditioned, params), path, noise)
    found = branches(model, params, day, h, noise, move)
    weights = log_total([density.with_move(params, branch, move) for branch in found])
    weights -= (noise**2).sum(0) / 2
    return noise[:, jax.random.categorical(second, weights, axis=0), jnp.arange(LENGTH)].ravel()


def _start(method, key, posterior, params, h, latent):
    """A tuning that depends on y alone, and the state at the truth."""
    tuning = SAMPLERS[method].prepare(key, posterior)
    if method in ("mixture", "gmh", "ordinate"):
        position = coordinates.to_position(posterior, tuning.level, params)
        if method != "mixture":
            position = posterior.prior.to_position(posterior.prior.flatten(params))
        return tuning, sweep.State(position, h, latent, jnp.zeros((), int))
    # Coarse steps, so that rejections and retries are common.
    tuning = tuning._replace(steps=jnp.asarray(1.5))
    surrogate = tuning.approximation.surrogate
    position = coordinates.to_position(posterior, surrogate.level, params)
    conditioned = posterior.discrete.condition(surrogate, latent.size != 0)
    noise = _scale_noise(key, posterior, params, h, conditioned)
    if method != "hmc":
        return tuning, gibbs.State(position, h, noise.reshape(-1, LENGTH))
    site = posterior.site(conditioned, params)
    noise = jnp.append(change_of_variables.to_noise(state.parts(params), site, h)[0], noise)
    unknown = jnp.asarray(-jnp.inf), 0 * position, 0 * noise
    return tuning, chain_state.State(
        position, noise, h, *unknown, tuning.version, discrete=conditioned.discrete
    )


@partial(jit_as_a_fit, static_argnums=(0, 1))
def _changes(method, fault, faulty, template, typical, replicates):
    model, prior, sampler = template.model, template.prior, SAMPLERS[method]

    def replicate(inputs):
        (data_key, tuning_key, chain_key), truth = inputs
        params = prior.by_name(truth)
        predicted = predict_first(model, params)
        future, h, latent = simulate_path(data_key, model, params, predicted, template.data)
        y = future.y * template.data.observed  # no statistic may use what the sampler cannot see
        lags = [jnp.append(jnp.ones(lag), y[:-lag]) for lag in range(1, model.ar + 1)]
        data = template.data._replace(y=y, lags=jnp.array(lags).reshape(model.ar, LENGTH))
        if data.measure is not None:
            seen = data.measure.present * jnp.log(future.measure)
            data = data._replace(measure=data.measure._replace(log=seen))
        posterior = replace(template, data=data)
        tuning, chain = _start(method, tuning_key, posterior, params, h, latent)
        chain, _ = jax.lax.scan(
            lambda chain, key: (sampler.step(key, chain, posterior, tuning)[0], None),
            chain,
            jax.random.split(chain_key, SWEEPS + (method == "hmc")),
        )

        def statistics(params, path):
            h, moves = state.total(path), state.moves(params, path)[-1][:-1]
            values, size = prior.flatten(params), jnp.log1p(y**2 * jnp.exp(-h))
            shape = [h[0], h[MISSING], h[-1], (h**2).mean(), size.mean(), (moves**2).mean()]
            links = [(moves * jnp.sign(y[:-1])).mean(), (size * jnp.sign(y)).mean()]
            return jnp.hstack([values, values**2, values * size.mean(), *shape, *links])

        return statistics(sampler.params(chain, posterior, tuning), chain.h) - statistics(params, h)

    with fault(faulty), rough_search(jax.vmap(prior.by_name)(typical)):
        return jax.lax.map(replicate, replicates)


def largest_z(
    method,
    model,
    wrong=None,
    regressors=False,
    measured=False,
    fault=(nullcontext, False),
    **options,
):
    """The largest z-score of the mean changes. `wrong` overrides the sampler's priors only.

    `fault` is a context manager that patches the sampler, and the switch that it is given. Priors
    and the switch are traced, so a control runs the very program that passed.
    """
    rng, extras = np.random.default_rng(0), Extras(*[(1.0,) * regressors] * 2, measured=measured)
    extras = extras._replace(season=(1.0, 1.0) if model.seasonality else ())
    dists = PRIORS | (SEVERAL_LAGS if max(model.ar, model.ma) > 1 else {})
    names = [p.name for p in model.parameters(extras)]
    X, Z = rng.normal(size=(2, LENGTH, int(regressors)))
    tables = X, np.hstack([Z, np.eye(3)[np.arange(LENGTH) % 3, : len(extras.season)]])
    truths = np.array([dists[name][1].rvs(5 * REPLICATES, random_state=rng) for name in names])
    for name, constraint in CONSTRAINTS.items():
        if names.count(name) > 1:
            truths = truths[:, constraint.holds(truths[np.array(names) == name])]
    truths, typical = truths.T[:REPLICATES], truths.T[REPLICATES:][:TYPICAL]
    prior = make_prior(model, {name: dists[name][0] for name in names} | (wrong or {}), 1.0, extras)
    measure = 1.0 * (np.arange(LENGTH) % 5 != MISSING) if measured else None
    data = make_data(np.ones(LENGTH), regressors=tables, measure=measure)
    data = data._replace(lags=np.ones((model.ar, LENGTH)))
    data.observed[MISSING] = bool(model.ar or model.ma)
    with jax.enable_x64(True), SHORT_BLOCKS:
        keys = jax.random.split(jax.random.key(0), (REPLICATES, 3))
        template = ModelPosterior(model, prior, data, 1.0, **options)
        return z_in_batches(partial(_changes, method, *fault, template, typical), (keys, truths))


def largest_mean(changes):
    """The largest z-score of the means of the columns."""
    assert np.mean(changes[:, 0] != 0) > 0.5, "the chain must move for the test to mean anything"
    assert np.median(np.abs(changes[:, 0])) > 0.05
    return np.abs(changes.mean(0) / changes.std(0)).max() * np.sqrt(len(changes))


def z_in_batches(changes, replicates, find_z=largest_mean, enough=BEYOND_DOUBT):
    """The z-score of all the replicates, or of the first batches that take it beyond `enough`."""
    found = []
    for rows in np.arange(len(replicates[0])).reshape(-1, BATCH):
        found.append(changes(jax.tree.map(itemgetter(rows), replicates)))
        if (z := find_z(jax.tree.map(lambda *x: np.concatenate(x), *found))) > enough:
            break
    return z
