"""Densities and simulation against SciPy and the defining equations."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import jaxsv as sv
from jaxsv.core.autoregression import is_stable
from jaxsv.core.data import make_data, padded_length
from jaxsv.core.parameters import check_params
from jaxsv.families.registry import SHORT_NAMES, look_up
from jaxsv.families.returns.density import log_joint
from jaxsv.families.returns.observation.quadrature import observe
from jaxsv.families.returns.observation.terms import Day
from jaxsv.inputs.zero_returns import all_rounded
from tests.conftest import TRUTH

VALUES = TRUTH | {"intercept": 0.3, "ar": [0.4, -0.2], "ma": [0.5, 0.1]}
MODELS = [
    sv.Model(),
    sv.Model("sd", leverage=True),
    sv.Model("variance", leverage=True, intercept=True, ar=2, ma=2),
    sv.Model("log_variance", ma=2),
]


def values_for(model):
    return check_params(model, {p.name: VALUES[p.name] for p in model.parameters()})


def naive_shocks(model, p, y, h):
    """(ε, η) by the equations of the model page, one day at a time; ε is NaN where unseen."""
    g = {None: 0 * h, "sd": np.exp(h / 2), "variance": np.exp(h), "log_variance": h}[model.in_mean]
    u = np.full(len(y), np.nan)
    for t in range(model.ar, len(y)):
        u[t] = y[t] - p.get("intercept", 0) - p.get("beta", 0) * g[t]
        u[t] -= sum(p["ar"][i] * y[t - 1 - i] for i in range(model.ar))
        u[t] -= sum(p["ma"][j] * np.nan_to_num(u[t - 1 - j]) for j in range(min(model.ma, t)))
    x = h - p["mu"]
    return u * np.exp(-h / 2), (x[1:] - p["phi"] * x[:-1]) / p["sigma"]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_joint_density_matches_the_bivariate_normal(x64, model):
    p, (y, h) = values_for(model), np.random.default_rng(0).normal(size=(2, 15))
    y[6] = np.nan
    shock, move = naive_shocks(model, p, y, h)
    pair = stats.multivariate_normal(cov=[[1, p.get("rho", 0)], [p.get("rho", 0), 1]])
    expected = stats.norm.logpdf(h[0], p["mu"], p["sigma"] / np.sqrt(1 - p["phi"] ** 2))
    for e, eta, level in zip(shock, move, h, strict=False):
        expected += stats.norm.logpdf(eta) if np.isnan(e) else pair.logpdf([e, eta]) - level / 2
    expected += stats.norm.logpdf(shock[-1]) - h[-1] / 2 - 14 * np.log(p["sigma"])
    found = jax.jit(log_joint, static_argnums=0)(model, p, make_data(y, model.ar), h)
    assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_simulated_shocks_are_standard_normal_with_correlation_rho(model):
    p = values_for(model)
    shock, move = naive_shocks(model, p, *sv.simulate(model, p, 20_000, seed=2))
    shock, move = shock[50:-1], move[50:]
    assert min(stats.kstest(x, "norm").pvalue for x in (shock, move)) > 0.001
    assert_allclose(np.corrcoef(shock, move)[0, 1], p.get("rho", 0), atol=0.025)
    assert abs(np.corrcoef(shock[1:], move[:-1])[0, 1]) < 0.025


def test_simulation_starts_stationary_and_does_not_depend_on_size():
    many = sv.simulate("svml", TRUTH, 2, seed=5, size=4000)
    assert stats.kstest(many.h[:, 0], stats.norm(-0.5, 0.3 / np.sqrt(0.0975)).cdf).pvalue > 0.001
    assert_allclose(sv.simulate("svml", TRUTH, 2, seed=5).y, many.y[0], rtol=1e-12)
    assert many.y.dtype == np.float64


def test_a_zero_has_the_censored_likelihood_and_stays_bounded(x64):
    values = np.array([0.0, 0.02, -1.0])
    data = make_data(values, zero_returns=all_rounded(values))
    h = np.linspace(-40, 3, 200)
    found = np.exp(
        observe(
            SHORT_NAMES["svm"], {"beta": 0.5}, Day(0.0, 1.0, data.rounding_variance[0]), h
        ).log_density
    )
    censored = [
        integrate.quad(stats.norm(0.5 * sd, sd).pdf, -0.01, 0.01)[0] / 0.02
        for sd in np.exp(h[-30:] / 2)
    ]
    assert_allclose(found[-30:], censored, rtol=1e-3)
    assert found.max() < 1 / 0.02
    assert_array_equal(data.rounding_variance[1:], 0)


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=4))
def test_stability_agrees_with_the_roots(coefficients):
    largest = np.abs(np.roots(np.r_[1, -np.array(coefficients)])).max()
    if abs(largest - 1) > 1e-4:
        assert is_stable(np.array(coefficients)) == (largest < 1)


@given(st.integers(1, 10**7))
def test_padding_is_small_and_settled(length):
    size = padded_length(length)
    assert length <= size <= max(length + 288, length * 17 / 16 + 32)
    assert padded_length(size) == size


def test_models_are_hashable_and_short_names_take_any_case():
    assert {look_up("SVML")[1]: 1}[sv.Model(in_mean="sd", leverage=True)] == 1
    assert repr(SHORT_NAMES["svml"]) == "Model(in_mean='sd', leverage=True)"
    with pytest.raises(AttributeError):
        sv.Model().leverage = True


@pytest.mark.parametrize(
    ("params", "message"),
    [
        (TRUTH | {"phi": 1.0}, "phi is 1, but it must lie strictly between -1 and 1"),
        (TRUTH | {"sigma": np.nan}, "sigma must be a finite number"),
        (TRUTH | {"sigma": "0.3"}, "sigma must be a number"),
        (TRUTH | {"sigam": 1}, "Did you mean 'sigma'"),
        (TRUTH | {"mu": [0, 1]}, "mu takes 1 value"),
        (TRUTH | {"mu": 5000}, "overflowed"),
        ({"mu": 0}, "no phi, sigma, rho, beta"),
        ([0, 0.9, 0.3], "must be a dictionary"),
    ],
)
def test_bad_parameter_values_are_named(params, message):
    with pytest.raises(sv.InputError, match=message):
        sv.simulate("svml", params, 2)
