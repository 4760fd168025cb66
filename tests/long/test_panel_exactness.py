"""The models of several series against dense algebra, quadrature and their joint distributions."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxsv as sv
from jaxsv.analysis.evidence.holdout import factor_scores
from jaxsv.inputs.panel.problem import make_panel_problem, panel_data
from jaxsv.models.panel import parameter_shapes, path_params, simulate_panel
from jaxsv.priors import Gamma, Normal
from jaxsv.runner.compiling.programs import trace
from jaxsv.samplers.panel import common, loadings
from jaxsv.samplers.transport.gibbs_step import PathState
from jaxsv.statespace import factors
from tests.geweke import PRIORS, largest_mean

DAYS, REPLICATES, SWEEPS = 14, 3000, 3
FACTOR, COMMON = sv.FactorModel(2, leverage=True, leaders=(1, 0)), sv.CommonVolatilityModel()
NORMALS = {"beta": (0.5, 0.6), "loadings": (0.6, 0.7)}
PANEL_PRIORS = PRIORS | {name: (Normal(*dist), stats.norm(*dist)) for name, dist in NORMALS.items()}


def random_sites(seed):
    rng = np.random.default_rng(seed)
    design = np.vstack([rng.normal(size=(4, 2)), np.eye(2)])
    weight = rng.lognormal(0, 2, (6, 3)) * (rng.uniform(size=(6, 3)) < np.c_[[0.7] * 4 + [1] * 2])
    return factors.Sites(design, rng.normal(size=(6, 3)), weight)


def dense_laws(design, target, weight):
    """The mean and covariance of what is observed on each day, and its values."""
    for values, weights in zip(target.T, weight.T, strict=True):
        B = design[:4][seen := weights[:4] > 0]
        yield (
            B @ values[4:],
            B / weights[4:] @ B.T + np.diag(1 / weights[:4][seen]),
            values[:4][seen],
        )


@given(st.integers(0, 10**6))
def test_the_likelihood_matches_dense_algebra(seed):
    sites = random_sites(seed)
    right = [
        stats.multivariate_normal(m, c).logpdf(y) if len(y) else 0 for m, c, y in dense_laws(*sites)
    ]
    with jax.enable_x64(True):
        assert_allclose(jax.jit(factors.log_likelihood)(sites), right, atol=1e-8)


def test_the_score_and_information_of_the_loadings(x64):
    sites = random_sites(0)
    total = jax.jit(jax.grad(lambda x: factors.log_likelihood(sites._replace(design=x)).sum()))
    assert_allclose(jax.jit(jax.grad(factors.design_likelihood))(*sites), total(sites.design))
    right, nudges = np.zeros((8, 8)), 1e-6 * np.eye(12).reshape(12, 6, 2)[:8]
    moved = zip(*(dense_laws(sites.design + nudge, *sites[1:]) for nudge in nudges), strict=True)
    for (mean, covariance, _), near in zip(dense_laws(*sites), moved, strict=True):
        inverse = np.linalg.inv(covariance)
        shifts = np.array([m - mean for m, _, _ in near]) * 1e6
        turns = np.array([inverse @ (c - covariance) for _, c, _ in near]) * 1e6
        right += shifts @ inverse @ shifts.T + np.einsum("aij,bji->ab", turns, turns) / 2
    assert_allclose(jax.jit(factors.design_information)(sites).reshape(8, 8), right, atol=1e-3)


def _changes(sampler, template, tuning, keys, truths):
    observed = template.data.observed

    def replicate(inputs):
        (data_key, key), params = inputs
        y, h = (x.T for x in simulate_panel(data_key, params, DAYS))
        y *= observed
        panel, each = replace(template, data=template.data._replace(y=y)), path_params(params)
        values = jnp.column_stack(
            [each.get(name, jnp.ones(1)) for name, _ in panel.prior.paths.layout]
        )
        paths = PathState(values, h, jnp.ones(len(h)))
        if "loadings" in params:
            state = loadings.State(params["loadings"], paths)
        else:
            state = common.State(params["mu"], params["beta"], jax.tree.map(lambda x: x[0], paths))
        move = lambda state, key: (sampler.step(key, state, panel, tuning)[0], None)  # noqa: E731
        state = jax.lax.scan(move, state, jax.random.split(key, SWEEPS))[0]

        def statistics(params, h):
            flat = jnp.hstack([params[name].ravel() for name in ("mu", *sorted(params))])
            size, moves = jnp.log1p(y**2).mean(), jnp.diff(h)
            links = [h[:, 0], h[:, 4], h[:, -1], (moves**2).mean(1), moves @ jnp.sign(y[0, :-1])]
            return jnp.hstack(
                [flat, flat**2, flat * size, flat * jnp.tanh(y[0] * y[1]).mean(), *links]
            )

        return statistics(sampler.params(state, panel, tuning), state.h) - statistics(params, h)

    return jax.lax.map(replicate, (keys, truths))


def largest_z(model, wrong=None):
    """As in `tests.geweke`. One tuning, from other data, serves all replicates."""
    rng, shapes = np.random.default_rng(0), parameter_shapes(model, 5)
    truths = {
        n: PANEL_PRIORS[n][1].rvs((REPLICATES, *shape), random_state=rng)
        for n, shape in shapes.items()
    }
    if model is FACTOR:
        truths["loadings"][:, 1], truths["loadings"][:, 0, 1] = [1, 0], 1
    else:
        truths["beta"] *= np.exp(truths["mu"] / 2)
    Y, priors = rng.normal(size=(DAYS - 1, 5)), {name: PANEL_PRIORS[name][0] for name in shapes}
    Y[4], Y[7, 1], Y[9, 1:] = np.nan, np.nan, np.nan
    with pytest.warns(sv.DataWarning):
        problem = make_panel_problem(Y, model, priors | (wrong or {}), False)
    panel = replace(problem.posterior, data=panel_data(Y, size=DAYS))
    sampler = problem.sampler("hmc")
    with jax.enable_x64(True):
        key, keys = jax.random.key(1), jax.random.split(jax.random.key(0), (REPLICATES, 2))
        tuning = trace(sampler.prepare, (), key, panel).compile()(key, panel)
        arguments = (panel, tuning, keys, truths)
        changes = np.asarray(trace(_changes, (sampler,), *arguments).compile()(*arguments))
    moved = changes.std(0) > 1e-12
    assert (~moved).sum() == 4 * 3 * (model is FACTOR), "only the three fixed loadings stand still"
    return largest_mean(changes[:, moved])


@pytest.mark.parametrize("model", [FACTOR, COMMON], ids=["factor", "common"])
def test_joint_distribution(model):
    assert largest_z(model) < 4.2


@pytest.mark.parametrize(
    ("model", "wrong"),
    [
        (FACTOR, {"mu": [Normal(-0.5, 0.7)] * 5 + [Normal(-0.5 + 0.7**2 / 2, 0.7)] * 2}),
        (COMMON, {"sigma": Gamma(5, 10)}),
    ],
    ids=["factor", "common"],
)
def test_joint_distribution_fails_without_a_jacobian(model, wrong):
    """Dropping one power of a factor's size from the Jacobian tilts the prior of its mu so."""
    assert largest_z(model, wrong) > 6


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


def test_the_factor_filter_is_close_to_a_large_particle_filter():
    model, B = sv.FactorModel(leverage=True), np.array([1.0, 0.7, -0.5])
    truth = {"mu": np.array([-1.0, -1, -1, 0]), "beta": np.array([0.3]), "loadings": B[:, None]}
    truth |= {name: np.full(4, x) for name, x in {"phi": 0.9, "sigma": 0.3, "rho": -0.6}.items()}
    Y, rng, count = sv.simulate(model, truth, 60).y, np.random.default_rng(0), 30_000
    first = h = truth["mu"] + 0.3 / np.sqrt(0.19) * rng.normal(size=(count, 4))
    right = []
    for y in Y:
        sd = np.exp(h / 2)
        shared = rng.normal(size=count)
        own = (y - B * (sd[:, 3] * (0.3 + shared))[:, None]) / sd[:, :3]
        weights = np.exp(-(own**2).sum(1) / 2) / (sd[:, :3].prod(1) * (2 * np.pi) ** 1.5)
        right.append(np.log(weights.mean()))
        kept = rng.choice(count, count, p=weights / weights.sum())
        moves = -0.6 * np.column_stack([own, shared])[kept] + 0.8 * rng.normal(size=h.shape)
        h = truth["mu"] + 0.9 * (h[kept] - truth["mu"]) + 0.3 * moves
    scores = partial(factor_scores, model, jax.random.key(0), truth)
    gaps = scores(panel_data(Y, size=61), np.ones((4, 1)), first) - right
    assert np.abs(gaps).mean() < 0.07  # it ignores the correlation between paths
    assert abs(gaps.mean()) < 0.015
