"""Default fits of seasonal prices, of a rate in quarter points, and of an output gap."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsv as sv
from jaxsv.analysis.evidence.optimum import first_approximation
from jaxsv.core.transport.coordinates import to_params
from jaxsv.families.registry import make_problem
from tests.families.state_space.test_rates import MONTHLY
from tests.shared import shared_file

Normal, HalfNormal, Uniform = sv.priors.Normal, sv.priors.HalfNormal, sv.priors.Uniform


def quarterly(name):
    return pd.read_csv(shared_file("data/us_quarterly.csv"), index_col=0, parse_dates=True)[name]


@pytest.mark.before_release
def test_unadjusted_inflation_has_the_trend_of_its_yearly_mean(tmp_path):
    with pytest.warns(sv.DataWarning, match="seasonality='month'"):
        make_problem(MONTHLY, "ucsv", "default", True)
    model = sv.TrendModel("random_walk", trend_volatility=True, seasonality="month")
    sv.fit(MONTHLY[:-1], model).save(tmp_path / "fit.nc")
    fit = sv.load(tmp_path / "fit.nc").update(MONTHLY[-1:])
    by_month = MONTHLY.groupby(MONTHLY.index.month).mean() - MONTHLY.mean()
    assert_allclose(fit.summary()["mean"]["season[Jan]":"season[Nov]"], by_month[:11], atol=1)
    assert_allclose(fit.state("trend")["mean"][-12:], MONTHLY[-12:].mean(), atol=0.3)
    ahead = fit.forecast(12).summary()
    assert_allclose(ahead["mean"], by_month[ahead.index.month] + MONTHLY[-12:].mean(), atol=1.2)
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(sv.load(tmp_path / "fit.nc").forecast(12).summary(), ahead)
    for horizon in (1, 3):
        forecasts = sv.backtest(MONTHLY, model, start=-12, horizon=horizon, draws=1000).forecasts
        assert (forecasts["y"] - forecasts["mean"]).std() < 0.8 * forecasts["y"].std()


@pytest.mark.before_release
def test_a_rate_in_quarter_points_converges():
    rate = (4 * quarterly("FEDFUNDS")).round() / 4
    fit = sv.fit(rate, "ucsv")
    assert (fit.problems, fit.model.tick) == ([], 0.25)
    assert "ucsv fitted" in repr(fit)
    assert "rounded to steps of 0.25" in repr(fit)
    assert_allclose(fit.state("trend")["mean"]["2010":"2014"], rate["2010":"2014"], atol=0.25)


def output_gap(params, h, x):
    """Clark (1987): a trend whose growth drifts, and a cycle of two lags."""
    variances = [params["trend_sd"] ** 2, params["growth_sd"] ** 2, jnp.exp(h), 0]
    return {
        "design": [1, 0, 1, 0],
        "obs_cov": 0,
        "transition": [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, *params["ar"]], [0, 0, 1, 0]],
        "state_cov": jnp.diag(jnp.array(variances)),
    }


@pytest.mark.parametrize("ar", [Normal(0, 1), [Uniform(0, 2), Uniform(-1, 0)]], ids=["all", "cut"])
def test_the_chains_of_an_output_gap_start_where_it_is_stationary(ar):
    y = 100 * np.log(quarterly("GDPC1")[:"2019"])
    states = {"trend": Normal(y.iloc[0], 10), "growth": Normal(0.8, 1), "gap": [Normal(0, 3)] * 2}
    parameters = {"ar": [Normal(0, 1)] * 2, "trend_sd": HalfNormal(1), "growth_sd": HalfNormal(0.1)}
    model = sv.StateSpaceModel(output_gap, states=states, parameters=parameters)
    posterior = make_problem(y, model, {"ar": ar}, True).posterior
    start = first_approximation(posterior)
    with jax.enable_x64(True):
        params, log_prior = jax.jit(to_params)(posterior, start.surrogate.level, start.mean)
    assert np.isfinite(log_prior)
    assert np.abs(np.roots([1, *-np.asarray(params["ar"])])).max() < 1
