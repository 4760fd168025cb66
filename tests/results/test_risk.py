"""Losses of either side and unit, densities of sums, and their Monte Carlo error."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.forecast.risk import Position
from jaxsv.core.predictive import Mixture
from jaxsv.families.returns.innovations.johnson import DISTRIBUTION

SHOCKS = stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000)


@given(
    st.sampled_from(["long", "short"]),
    st.sampled_from([None, 100.0]),
    st.floats(-0.9, 0.9),
    st.floats(0.01, 0.2),
)
def test_a_loss_is_that_of_the_sorted_outcomes(side, whole, skew, level):
    shape, params = DISTRIBUTION.transformation, {"skew": skew, "tail": 0.4}
    y = 0.5 + 4 * shape.error(params, SHOCKS)
    losses = np.sort(
        (1 if side == "short" else -1) * (y if whole is None else 100 * np.expm1(y / 100))
    )
    worst = losses[-round(level * len(y)) :]
    dist = Mixture(np.ones(1), np.full(1, 0.5), np.full(1, 4.0), shape, params)
    assert_allclose(Position(side, whole).risk(dist, level), [worst[0], worst.mean()], rtol=1e-3)


def test_sums_have_their_exact_distribution_where_volatility_is_constant(returns):
    fixed = {"mu": 0.0, "phi": 0.0, "sigma": 1e-6, "rho": 0.0, "beta": 0.2}
    forecast, steps = (
        sv.fit(returns, "svml", priors=fixed).forecast(10, futures=500_000),
        np.arange(1, 11),
    )
    right, values = stats.norm(0.2 * steps, steps**0.5), -1.5 * steps**0.5
    assert_allclose(forecast.log_density(values, cumulative=True), right.logpdf(values), atol=0.02)
    assert_allclose(forecast.cdf(values, cumulative=True), right.cdf(values), rtol=0.02)
    assert_allclose(forecast.cdf(1.0), stats.norm.cdf(0.8), rtol=1e-5)
    short = forecast.value_at_risk(0.001, cumulative=True, side="short")
    assert_allclose(short, right.isf(0.001), rtol=0.005)
    assert short.attrs == {"side": "short", "unit": "log return"}
    with pytest.raises(sv.InputError, match="one for each of 10 steps"):
        forecast.cdf([1, 2])


def test_ten_days_vary_little_with_the_seed_and_agree_with_plain_draws(fitted):
    found = [fitted.forecast(10, seed=i).value_at_risk(cumulative=True).iloc[-1] for i in range(8)]
    assert np.ptp(found) < 0.02 * np.mean(found)
    many = fitted.forecast(10, futures=200_000)
    assert many.y.shape == (200_000, 10)
    assert (many.cumulative_y[:, -1] < -np.mean(found)).mean() == pytest.approx(0.01, abs=0.0007)


def test_no_horizon_or_number_of_futures_compiles(fitted, caplog):
    fitted.forecast(2)
    with jax.log_compiles():
        assert fitted.forecast(37, futures=50).y.shape == (50, 37)
    assert "Compiling" not in caplog.text
