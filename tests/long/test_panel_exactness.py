"""The models of several series against quadrature and their joint distributions."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv as sv
from jaxsv.core.transport.gibbs_step import PathState
from jaxsv.families.factor.dynamics import simulate_panel
from jaxsv.families.factor.family import Factor
from jaxsv.families.factor.model import COMMON_NAMES, parameter_shapes, premia
from jaxsv.families.factor.problem import panel_data
from jaxsv.families.factor.sampler import common
from jaxsv.families.factor.sampler.state import State
from jaxsv.families.registry import make_problem
from jaxsv.priors import Gamma, HalfNormal, Normal
from jaxsv.runner.compiling.programs import trace
from tests.geweke import PRIORS, jit_as_a_fit, largest_mean, z_in_batches

DAYS, REPLICATES, SWEEPS = 14, 3000, 3
COMMON = sv.CommonVolatilityModel()
MODELS = {
    "leaders": sv.FactorModel(2, True, True, leaders=(1, 0), errors="normal", common=False),
    "t and common": sv.FactorModel(2, in_mean=True, leaders=(1, 0)),
    "default": sv.FactorModel(2),
    "free, with all": sv.FactorModel(2, in_mean=True, leverage=True),
    "one path": COMMON,
}
WITH_X = MODELS["free, with all"], COMMON
NORMALS = {"beta": (0.5, 0.6), "coef": (0.3, 0.8), "loadings": (0.6, 0.7)}
PANEL_PRIORS = PRIORS | {name: (Normal(*dist), stats.norm(*dist)) for name, dist in NORMALS.items()}
PANEL_PRIORS |= {name: PRIORS[inner] for name, inner in COMMON_NAMES.items()}
PANEL_PRIORS["loading_sd"] = HalfNormal(1), stats.halfnorm()


def state_at(key, panel, params, h, scales):
    """The sampler's state at a point of the joint distribution."""
    layout, count = panel.prior.paths.layout, len(params["mu"])
    if "loadings" not in params:
        values = jnp.stack([0.0, params["phi"], params["sigma"], 1.0])
        path = PathState(values, h[0], 1.0)
        return common.State(params["mu"], params["beta"], path, params.get("coef"))
    each, shared = params | {"beta": premia(params)}, None
    values = jnp.column_stack([each[name] for name, _ in layout])
    paths = PathState(values, h[:count], jnp.ones(count), 1 / scales if "nu" in params else None)
    if len(h) > count:
        shared = PathState(jnp.stack([0.0, *map(params.get, COMMON_NAMES)]), h[-2], 1.0, h[-1])
    optional = params.get("loading_sd"), params.get("coef")
    noise = jax.random.normal(key, (params["loadings"].shape[1], DAYS))
    return State(params["loadings"], paths, jnp.zeros(count), noise, shared, *optional)


@partial(jit_as_a_fit, static_argnums=0)
def _changes(sampler, template, tuning, replicates):
    data = template.data

    def replicate(inputs):
        (data_key, noise_key, key), params = inputs
        y, h, scales = (x.T for x in simulate_panel(data_key, params, DAYS))
        y += jnp.sqrt(data.rounding_variance) * jax.random.normal(noise_key, y.shape)
        y += params["coef"] @ data.regressors if "coef" in params else 0
        panel = replace(template, data=data._replace(y=(y := y * data.observed)))
        start = state_at(jax.random.fold_in(noise_key, 1), panel, params, h, scales)
        move = lambda state, key: (sampler.step(key, state, panel, tuning)[0], None)  # noqa: E731
        end = jax.lax.scan(move, start, jax.random.split(key, SWEEPS))[0]

        def statistics(state):
            params, h = sampler.params(state, panel, tuning), state.h
            flat = jnp.hstack([params[name].ravel() for name in ("mu", *sorted(params))])
            size, moves = jnp.log1p(y**2).mean(), jnp.diff(h)
            links = [h[:, 0], h[:, 4], h[:, -1], (moves**2).mean(1), moves @ jnp.sign(y[0, :-1])]
            links.append(h @ jnp.log1p(y**2).sum(0))
            if "loadings" in params:
                noise = state.factor_noise
                links += [(noise**2).mean(1), (noise[:, 4] ** 2), noise @ jnp.tanh(y[0])]
            if "nu" in params:
                logs = jnp.log(state.paths.extra)
                links += [
                    logs.mean(1),
                    (logs**2).mean(1) * params["nu"],
                    (logs * h[: len(logs)]).mean(1),
                ]
            if "coef" in params:
                errors = jnp.log1p((y - data.observed * (params["coef"] @ data.regressors)) ** 2)
                links += [
                    errors.mean(1),
                    h @ errors.sum(0),
                    (params["coef"] * (y @ data.regressors.T)).ravel(),
                ]
            together = jnp.tanh(y[0] * y[1]).mean()
            return jnp.hstack([flat, flat**2, flat * size, flat * together, *links])

        return statistics(end) - statistics(start)

    return jax.lax.map(replicate, replicates)


def largest_z(model, wrong=None):
    """As in `tests.geweke`. One tuning, from other data, serves all replicates."""
    rng, shapes = np.random.default_rng(0), parameter_shapes(model, 5, 2 * (model in WITH_X))
    dists = {name: PANEL_PRIORS[name] for name in shapes}
    if free := "loading_sd" in shapes:
        dists["loadings"] = Normal(0, 1), stats.norm()
    truths = {
        n: dists[n][1].rvs((REPLICATES, *shape), random_state=rng) for n, shape in shapes.items()
    }
    if free:
        truths["loadings"] *= truths["loading_sd"][:, None]
        truths["mu"][:, 5:] = 0
    elif model is COMMON:
        truths["beta"] *= np.exp(truths["mu"] / 2)
    else:
        truths["loadings"][:, 1], truths["loadings"][:, 0, 1] = [1, 0], 1
    Y, priors = rng.normal(size=(DAYS - 1, 5)), {name: dist for name, (dist, _) in dists.items()}
    Y[4], Y[7, 1], Y[9, 1:] = np.nan, np.nan, np.nan
    X = rng.normal(0.5, 1, (DAYS - 1, 2)) if model in WITH_X else None
    with pytest.warns(sv.DataWarning):
        problem = make_problem(Y, model, priors | (wrong or {}), False, X)
    data = panel_data(Y, size=DAYS, X=X)
    data.rounding_variance[2:4, ::3] = 0.5 * (model is not COMMON)
    panel, sampler = replace(problem.posterior, data=data), Factor().methods(model)[0].sampler

    def find_z(changes):
        moved, fixed = changes.std(0) > 1e-12, 0 if model is COMMON else 2 * 2 if free else 3
        assert (~moved).sum() == 4 * fixed, "only the fixed loadings or levels stand still"
        return largest_mean(changes[:, moved])

    with jax.enable_x64(True):
        key, keys = jax.random.key(1), jax.random.split(jax.random.key(0), (REPLICATES, 3))
        tuning = trace(sampler.prepare, (), key, panel).compile()(key, panel)
        if model is not COMMON:  # a factor and some series move each way
            tuning = tuning._replace(collapsed=np.arange(7) % 2 == 0)
        return z_in_batches(partial(_changes, sampler, panel, tuning), (keys, truths), find_z)


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("leaders", {"mu": [Normal(-0.5, 0.7)] * 5 + [Normal(-0.5 + 0.7**2 / 2, 0.7)] * 2}),
        ("t and common", {"sigma_burst": Gamma(7, 10)}),
        ("default", {"sigma": Gamma(5, 10)}),
        ("free, with all", {"sigma": Gamma(5, 10)}),
        ("one path", {"sigma": Gamma(5, 10)}),
    ],
    ids=list(MODELS),
)
def test_the_joint_distribution_is_kept_but_not_without_a_jacobian(name, wrong):
    """Each wrong prior is what dropping a power of a scale from a Jacobian would amount to."""
    assert largest_z(MODELS[name]) < 4.2
    assert largest_z(MODELS[name], wrong) > 6


def quadrature(Y, mu, beta, phi, sigma):
    """The log likelihood of each day of the common model."""
    grid = np.linspace(-7, 7, 281)
    dist, days = stats.norm.pdf(grid, 0, sigma / np.sqrt(1 - phi**2)), []
    kernel = 0.05 * stats.norm.pdf(grid, phi * grid[:, None], sigma)
    volatility = np.exp(grid / 2)[:, None, None]
    fits = np.nansum(stats.norm.logpdf(Y, beta * volatility, volatility * np.exp(mu / 2)), axis=-1)
    for fit in fits.T:
        joint = dist * np.exp(fit - fit.max())
        days.append(np.log(0.05 * joint.sum()) + fit.max())
        dist = joint / (0.05 * joint.sum()) @ kernel
    return np.array(days)


@pytest.fixture(scope="module")
def together():
    truth = {
        "mu": np.linspace(-1, 1, 5),
        "phi": 0.9,
        "sigma": 0.4,
        "beta": np.linspace(0.4, -0.2, 5),
    }
    Y = sv.simulate(COMMON, truth, 150, seed=2).y
    Y[3], Y[10:20, 1] = np.nan, np.nan
    return Y, truth


def test_the_common_likelihood_agrees_with_quadrature(together):
    Y, truth = together
    assert float(sv.log_likelihood(Y, COMMON, truth)) == pytest.approx(
        quadrature(Y, **truth).sum(), abs=1e-6
    )


def test_the_common_posterior_agrees_with_quadrature(together):
    """The likelihood by quadrature reweights a distribution that is fitted to the draws."""
    Y = together[0]
    priors = {"mu": Normal(0, 1), "phi": PRIORS["phi"][0], "sigma": PRIORS["sigma"][0]}
    fit = sv.fit(Y[:140], COMMON, priors=priors)
    mu, phi, sigma, beta = (np.concatenate(fit.draws[n]) for n in ("mu", "phi", "sigma", "beta"))
    draws = np.column_stack([mu, beta * np.exp(-mu / 2), np.arctanh(phi), np.log(sigma)])
    proposal = stats.multivariate_t(draws.mean(0), np.cov(draws.T), 15, seed=0)
    points = proposal.rvs(700)
    mu = points[:, :5]
    ratio = points[:, 5:10]
    phi = np.tanh(points[:, 10])
    sigma = np.exp(points[:, 11])
    each = zip(mu, ratio * np.exp(mu / 2), phi, sigma, strict=True)
    logs = np.array([quadrature(Y[:140], *own).sum() for own in each]) - proposal.logpdf(points)
    logs += stats.norm.logpdf(points[:, :10]).sum(1) + np.log((1 - phi**2) * sigma)
    weights = special.softmax(
        logs + PRIORS["phi"][1].logpdf(phi) + PRIORS["sigma"][1].logpdf(sigma)
    )
    assert (size := 1 / (weights @ weights)) > 250
    mean = weights @ points
    assert (np.abs(mean - draws.mean(0)) < 4 * draws.std(0) * np.sqrt(1 / size + 1 / 2000)).all()
    assert_allclose(np.sqrt(weights @ (points - mean) ** 2), draws.std(0), rtol=0.15)
    means = {name: rows.mean((0, 1)) for name, rows in fit.draws.items()}
    assert_allclose(fit.log_predictive(Y[140:]), quadrature(Y, **means)[140:], atol=1e-5)
    assert_allclose(fit.correlation(), np.eye(5))
    assert_allclose(fit.volatility("q50").iloc[-1] ** 2, np.diag(fit.covariance(-1, "q50")), 1e-4)
