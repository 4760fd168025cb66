"""The direct draw of a path's `nu` against quadrature, and the warning of a `nu` near 2."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv as sv
from jaxsv.families.factor.diagnostics import unstable_variances
from jaxsv.families.factor.sampler.paths import row_of
from jaxsv.families.factor.sampler.student import draw_tails
from jaxsv.families.registry import make_problem
from jaxsv.priors import Gamma, Uniform

DAYS, DRAWS = 400, 6000
OBSERVED = 1.0 * (np.arange(DAYS) % 5 > 0)


@jax.jit
def _chain(prior, values, error):
    def step(values, key):
        values, precision = draw_tails(key, prior, values, error, OBSERVED)
        return values, (prior.by_name(values)["nu"], precision[1])

    return jax.lax.scan(step, values, jax.random.split(jax.random.key(0), DRAWS))[1]


def chain(priors, start, error):
    Y = np.random.default_rng(0).normal(size=(100, 3))
    prior = row_of(make_problem(Y, sv.FactorModel(1), priors, False).posterior.prior.paths, 0)
    values = np.array(prior.marginals.guess)
    values[prior.span("nu")] = start
    with jax.enable_x64(True):
        return jax.device_get(_chain(prior, values, OBSERVED * error))


@pytest.mark.parametrize(
    ("priors", "dist", "truth"),
    [
        ({}, stats.halfnorm(0, 15), 2.6),
        ({}, stats.halfnorm(0, 15), 30),
        ({"nu": Uniform(2.5, 6)}, stats.uniform(2.5, 3.5), 8),
        ({"nu": Gamma(16, 0.8)}, stats.gamma(16, scale=1.25), 5),
    ],
    ids=["at the lower bound", "thin tails", "at the upper bound", "against the prior"],
)
def test_nu_and_a_scale_have_their_posterior_and_mix_at_once(priors, dist, truth):
    error = stats.t(truth).rvs(DAYS, random_state=1)
    nu, precision = chain(priors, 2.5001, error)
    grid = np.geomspace(2.5, 100, 4000)
    logs = stats.t(grid[:, None]).logpdf(error) @ OBSERVED + dist.logpdf(grid) + np.log(grid)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    assert stats.kstest(nu[::2], lambda x: np.interp(x, grid, weights.cumsum())).statistic < 0.035
    assert_allclose(precision.mean(), weights @ ((grid + 1) / (grid + error[1] ** 2)), rtol=0.04)
    assert stats.spearmanr(nu[:-1], nu[1:]).statistic < 0.5


def test_a_fixed_nu_stays():
    nu, precision = chain({"nu": 5.0}, 5.0, np.ones(DAYS))
    assert (nu == 5).all()
    assert stats.kstest(precision, stats.gamma(3, scale=1 / 3).cdf).statistic < 0.025


@pytest.mark.parametrize(("low", "high", "named"), [(2, 4, 1), (2.5, 4, 0), (2.05, 2.05, 0)])
def test_a_free_nu_near_two_is_named(low, high, named):
    rng = np.random.default_rng(0)
    problem = make_problem(rng.normal(size=(100, 3)), sv.FactorModel(1), "default", False)
    nu = rng.uniform([3, 3, 3, low], [9, 9, 9, high], (2, 500, 4))
    run = SimpleNamespace(records=SimpleNamespace(params={"nu": nu}))
    messages = unstable_variances(problem, run)
    assert ["1 path(s), such as 'factor 1'" in text for text in messages] == [True] * named
