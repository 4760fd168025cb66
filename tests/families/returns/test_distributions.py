"""Distributions of errors and jumps against numerical integration, and the limits between them."""

from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxsv as sv
from jaxsv.core import state
from jaxsv.families.returns.observation.quadrature import cdf, integrated, observe
from jaxsv.families.returns.observation.terms import Day

BASE = {"mu": -0.5, "phi": 0.9, "sigma": 0.4, "rho": -0.6}
JUMP = {
    "jump_prob": 0.1,
    "jump_mean": -0.3,
    "jump_sd": 0.5,
    "jump_slope": -0.4,
    "vol_jump_mean": 0.7,
}
ERRORS = {
    "t": ({"nu": 4.0}, stats.invgamma(2, scale=2)),
    "slash": ({"nu": 1.8}, stats.pareto(1.8)),
    "lognormal": ({"tau": 0.8}, stats.lognorm(0.8, scale=np.exp(-0.32))),
    "contaminated": ({"outlier_prob": 0.1, "outlier_precision": 0.2}, None),
}
H, POINTS = -3.0, [(0.02, 0.1), (-0.3, 0.6), (0.5, -0.3), (-0.8, 1.2)]  # (y, the move of h)


def gaussian(error, move, scale=1.0):
    """The density of (sqrt(scale) exp(H/2) ε, sigma η), on arrays."""
    sd = np.exp(H / 2) * np.sqrt(scale)
    return stats.norm.pdf(error, 0, sd) * stats.norm.pdf(move, -0.6 * 0.4 * error / sd, 0.4 * 0.8)


@partial(jax.jit, static_argnums=(0, 1))
def ours(model, nodes, params, y, move):
    branch = integrated(model, params, Day(y, 1.0, 0.0), H + 0 * y, [move], nodes=nodes)
    onward = state.log_transition(params, [move], branch.shock, branch.known, branch.vol_jump)
    return jax.numpy.exp(branch.log_density + onward).sum(0)


def check(model, params, density):
    """With many nodes the weights must be exact, and with the usual few, close."""
    y, move = np.transpose(POINTS)
    expected = [density(*point) for point in POINTS]
    assert_allclose(ours(model, 60, params, y, move), expected, rtol=2e-5)
    assert_allclose(ours(model, None, params, y, move), expected, rtol=0.01)


@pytest.mark.parametrize("errors", ERRORS)
def test_error_distributions_with_leverage(x64, errors):
    params, dist = ERRORS[errors]

    def density(y, move):
        if dist is None:
            return 0.9 * gaussian(y, move) + 0.1 * gaussian(y, move, 5)
        return integrate.quad(lambda s: dist.pdf(s) * gaussian(y, move, s), *dist.support())[0]

    check(sv.Model(leverage=True, errors=errors), BASE | params, density)


@pytest.mark.parametrize("jumps", ["normal", "lognormal", "correlated"])
def test_jump_distributions_with_leverage(x64, jumps):
    k, j = np.linspace(-6, 4, 2001)[:, None], (np.arange(1500) + 0.5) * 0.004
    weights = {
        "normal": stats.norm.pdf(k, -0.3, 0.5),
        "lognormal": stats.lognorm.pdf(1 + k, 0.2, scale=np.exp(-0.3)),
        "correlated": stats.norm.pdf(k, -0.3 - 0.4 * j, 0.5) * stats.expon.pdf(j, 0, 0.7) * 0.004,
    }[jumps]

    def density(y, move):
        vol_jump = j if jumps == "correlated" else 0
        return (
            0.9 * gaussian(y, move)
            + 0.1 * (weights * gaussian(y - k, move - vol_jump)).sum() * 0.005
        )

    params = BASE | JUMP | ({"jump_sd": 0.2} if jumps == "lognormal" else {})
    check(sv.Model(leverage=True, jumps=jumps), params, density)


def test_t_errors_in_closed_form(x64):
    y, model = np.array([-9.0, -0.5, 0.01, 3.0]), sv.Model(errors="t")
    arguments = ({"nu": 5.0}, Day(y, 1.0, 0.0), np.zeros(4))
    assert_allclose(observe(model, *arguments).log_density, stats.t.logpdf(y, 5))
    assert_allclose(cdf(model, *arguments), stats.t.cdf(y, 5), rtol=2e-3)


def values(model, **changes):
    known = BASE | JUMP | ERRORS.get(model.errors, [{}])[0] | changes
    return {p.name: known[p.name] for p in model.parameters()}


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (sv.Model(leverage=True, errors="t"), {"nu": 1e7}),
        (sv.Model(leverage=True, errors="slash"), {"nu": 1e7}),
        (sv.Model(leverage=True, errors="lognormal"), {"tau": 1e-5}),
        (sv.Model(leverage=True, errors="contaminated"), {"outlier_prob": 0}),
        (sv.Model(leverage=True, jumps="normal"), {"jump_prob": 0}),
    ],
    ids=repr,
)
def test_limits_are_the_gaussian_model(returns, model, changes):
    limit = sv.log_likelihood(returns, model, values(model, **changes))
    assert float(limit) == pytest.approx(float(sv.log_likelihood(returns, "svl", BASE)), abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [
        sv.Model(leverage=True, errors="slash"),
        sv.Model(leverage=True, errors="lognormal"),
        sv.Model(errors="contaminated", jumps="lognormal"),
        sv.Model(leverage=True, errors="t", jumps="correlated"),
    ],
    ids=repr,
)
def test_each_distributions_sampler_agrees_with_its_density(model):
    params = values(model, jump_sd=0.2)
    found = sv.filter(sv.simulate(model, params, 2000, seed=1).y, model, params, particles=500)
    assert stats.kstest(found.pit, "uniform").pvalue > 0.001
    assert stats.binomtest(int((found.pit < 0.02).sum()), 2000, 0.02).pvalue > 0.001


def test_lognormal_jumps_ask_for_decimal_returns(returns):
    with pytest.raises(sv.InputError, match="y / 100"):
        sv.fit(returns, "svlj")
