"""Johnson errors against SciPy, and their forecasts against simulation."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxsv as sv
from jaxsv.analysis.forecast.risk import Position
from jaxsv.core.predictive import Mixture
from jaxsv.families.returns.innovations import johnson

SHAPE = johnson.DISTRIBUTION.transformation
TRUTH = {
    "mu": 0,
    "phi": 0.9,
    "sigma": 0.3,
    "rho": -0.5,
    "intercept": 0.1,
    "skew": -0.5,
    "tail": 0.5,
}


def scipy_distribution(skew, tail):
    shape = -np.arctanh(skew) / tail, 1 / tail
    mean, variance = stats.johnsonsu(*shape).stats()
    return stats.johnsonsu(*shape, -mean / variance**0.5, variance**-0.5)


@given(st.floats(-0.99, 0.99), st.floats(0.05, 1.2), st.floats(0.002, 0.5))
def test_the_distribution_is_scipys_with_mean_zero_and_variance_one(skew, tail, level):
    right = scipy_distribution(skew, tail)
    dist = Mixture(np.ones(1), np.zeros(1), np.ones(1), SHAPE, {"skew": skew, "tail": tail})
    risk, shortfall = Position().risk(dist, level)
    assert -risk == pytest.approx(right.ppf(level), abs=1e-6)
    assert dist.log_density(-risk) == pytest.approx(right.logpdf(-risk), abs=1e-6)
    assert -shortfall * level == pytest.approx(integrate.quad(right.ppf, 0, level)[0], abs=1e-5)


@given(st.sampled_from([-1 + 1e-9, -0.5, 0, 1 - 1e-9]), st.sampled_from([1e-9, 1e-3, 0.3, 1.0]))
def test_no_digits_are_lost_at_the_edges(skew, tail):
    params, shocks = {"skew": skew, "tail": tail}, np.linspace(-6, 6, 25)
    assert_allclose(SHAPE.shock(params, SHAPE.error(params, shocks))[0], shocks, atol=1e-9)


def test_the_written_derivatives(x64):
    def both(x):
        return jax.numpy.stack(SHAPE.shock({"skew": x[0], "tail": x[1]}, x[2]))

    for point in ([-0.9, 0.3, 2.0], [0.4, 0.8, -3.0]):
        steps = [(both(point + d) - both(point - d)) / 2e-6 for d in 1e-6 * np.eye(3)]
        assert_allclose(jax.jacrev(both)(np.array(point)).T, steps, rtol=1e-6)


@pytest.mark.parametrize("plane", [(0.7, -0.4), (-8.0, -9.0), (0.05, -6.0), (9.0, 2.0)])
def test_the_chart_has_its_jacobian_and_its_inverse(x64, plane):
    plane = np.array(plane)
    polar, log_slope = johnson.forward(plane)
    slopes = jax.jacfwd(lambda x: jax.numpy.stack(johnson.forward(x)[0]))(plane)
    assert log_slope == pytest.approx(np.linalg.slogdet(slopes)[1])
    assert_allclose(johnson.inverse(polar), plane)


@pytest.mark.parametrize(
    "edge",
    [{"skew": -0.97, "tail": 0.3}, {"skew": 0.0, "tail": 0.01}, {"skew": 0.7, "tail": 1.4}],
    ids=str,
)
@pytest.mark.long
def test_it_mixes_at_the_edges(edge):
    fit = sv.fit(sv.simulate("svlu", TRUTH | edge, 1000, seed=1).y, "svlu")
    assert fit.summary()["inefficiency"].max() < 4


@pytest.mark.long
def test_a_forecast_is_the_distribution_of_its_draws_and_is_smooth():
    fit = sv.fit(sv.simulate("svlu", TRUTH, 1000, seed=2).y, "svlu", priors=TRUTH, draws=1000)
    forecast = fit.forecast(12)
    table = forecast.summary()
    assert_allclose(table["mean"], 0.1)
    assert_allclose(forecast.summary("cumulative_y")["mean"], 0.1 * np.arange(1, 13))
    assert_allclose(table["q2.5"], -forecast.value_at_risk(0.025))
    assert (forecast.y < table["q2.5"].to_numpy()).mean() == pytest.approx(0.025, abs=0.003)
    assert (forecast.y > table["q97.5"].to_numpy()).mean() == pytest.approx(0.025, abs=0.003)
    assert (table["q50"] > table["mean"]).all()


def test_what_would_not_be_exact_is_refused(returns):
    with pytest.raises(sv.InputError, match="cannot be combined with jumps"):
        sv.Model(errors="johnson", jumps="normal")
    with pytest.raises(sv.InputError, match="does not apply"):
        sv.fit(returns, sv.Model(errors="johnson"), method="mixture")
