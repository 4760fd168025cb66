"""Backtests use no later data, and their scores and tests are right."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.forecast.risk import coverage_tests
from tests.conftest import TRUTH


@pytest.mark.parametrize("window", [None, 150])
def test_no_look_ahead(returns, window):
    y = returns.mask(np.isin(np.arange(250), [0, 50, 205, 249])).mask(np.arange(250) == 203, 0.0)
    altered = y.where(np.arange(250) <= 220, 3 * y).mask(np.arange(250) == 230, 1e-9)
    a, b = (
        sv.backtest(s, "svml", start=200, refit_every=20, window=window, draws=1000)
        for s in (y, altered)
    )
    assert_array_equal(a.forecasts[:21], b.forecasts[:21])
    assert_array_equal(a.value_at_risk[:22], b.value_at_risk[:22])
    assert_array_equal(a.forecasts[["mean", "sd"]][:22], b.forecasts[["mean", "sd"]][:22])
    assert (a.value_at_risk.iloc[22] != b.value_at_risk.iloc[22]).all()
    assert a.value_at_risk.notna().all(axis=None)
    assert a.coverage()["days"].tolist() == [48, 48]
    assert a.refits.equals(y.index[[200, 220, 240]])


def test_known_parameters_give_the_filters_scores_and_nothing_compiles_twice(returns, caplog):
    sv.backtest(returns, "svml", start=245, priors=TRUTH)
    with jax.log_compiles():
        found = sv.backtest(returns, "svml", start="2020-06-01", refit_every=50, priors=TRUTH)
    assert "Compiling" not in caplog.text
    exact = sv.filter(returns, "svml", TRUTH)
    assert found.forecasts.index[0] == pd.Timestamp("2020-06-01")
    assert_allclose(found.forecasts["pit"], exact.pit["2020-06-01":], atol=0.01)
    assert_allclose(found.forecasts["log_score"], exact.log_predictive["2020-06-01":], atol=0.1)
    assert_array_equal(found.exceedances[0.05], found.forecasts["pit"] < 0.05)
    assert "Mean log score" in repr(found)


def test_value_at_risk_is_exceeded_at_its_level():
    y = sv.simulate("svml", TRUTH, 4250, seed=8).y
    found = sv.backtest(y, "svml", start=250, window=250, refit_every=4000, priors=TRUTH)
    assert stats.kstest(found.forecasts["pit"], "uniform").pvalue > 0.001
    assert (found.coverage()["christoffersen_p"] > 0.001).all()
    assert found.coverage().loc[0.01, "rate"] == pytest.approx(0.01, abs=0.005)


def test_coverage_tests_match_g_tests():
    hits = np.zeros(500)
    hits[[10, 11, 12, 200, 201, 300, 350, 351, 420]] = 1
    found, g = coverage_tests(hits, 0.01), {"lambda_": "log-likelihood"}
    rate = stats.power_divergence([491, 9], [495, 5], **g)
    clustering = stats.chi2_contingency([[485, 5], [5, 4]], correction=False, **g)
    assert found["kupiec_p"] == pytest.approx(rate.pvalue)
    assert found["independence_p"] == pytest.approx(clustering.pvalue)
    assert found["christoffersen_p"] == pytest.approx(stats.chi2.sf(rate[0] + clustering[0], 2))
    assert coverage_tests(np.zeros(100), 0.01)["independence_p"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 250}, "not within y"),
        ({"start": "2030"}, "not within y"),
        ({"start": "soon"}, "not within y"),
        ({"start": 5}, "window before position 5"),
        ({"start": 200, "refit_every": 0}, "refit_every"),
        ({"start": 200, "levels": 0.95}, "level"),
    ],
)
def test_bad_backtests_are_named(returns, options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.backtest(returns, **options)
