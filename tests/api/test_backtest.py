"""Backtests use no later data, and their scores and tests are right."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.forecast.risk import FARTHEST, Position
from jaxsv.api._walk import _usual_interval
from jaxsv.inputs.risk.forecast_table import as_rival
from jaxsv.results.backtest import Backtest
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


@pytest.mark.long
@pytest.mark.before_release
def test_value_at_risk_is_exceeded_at_its_level():
    y = sv.simulate("svml", TRUTH, 4250, seed=8).y
    found = sv.backtest(y, "svml", start=250, window=250, refit_every=4000, priors=TRUTH)
    assert stats.kstest(found.forecasts["pit"], "uniform").pvalue > 0.001
    assert (found.coverage()["christoffersen_p"] > 0.001).all()
    assert found.coverage().loc[0.01, "rate"] == pytest.approx(0.01, abs=0.005)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 250}, "not within y"),
        ({"start": "2030"}, "not within y"),
        ({"start": "soon"}, "not within y"),
        ({"start": 5}, "window before position 5"),
        ({"start": 200, "refit_every": 0}, "refit_every"),
        ({"start": 200, "levels": 0.95}, "level"),
        ({"start": 245, "horizon": 10}, "only 5 values from start on"),
        ({"start": 200, "side": "sell"}, "side"),
    ],
)
def test_bad_backtests_are_named(returns, options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.backtest(returns, **options)


CONSTANT = {"mu": 0.0, "phi": 0.0, "sigma": 1e-6, "rho": 0.0, "beta": 0.2}
"""y is then N(0.2, 1) on every day."""


@pytest.fixture(scope="module")
def five_days():
    y = pd.Series(np.random.default_rng(0).normal(0.2, 1, 250), pd.bdate_range("2020", periods=250))
    y.iloc[220] = np.nan
    options = {"side": "short", "simple": "percent", "levels": 0.05, "priors": CONSTANT}
    return y, sv.backtest(y, "svml", start=190, horizon=5, **options)


def test_a_row_scores_the_sum_from_its_day_on(five_days):
    y, found = five_days
    sums, right = y.rolling(5).sum().shift(-4).iloc[190:], stats.norm(1, 5**0.5)
    assert_allclose(found.forecasts["y"], sums)
    assert_allclose(found.forecasts["log_score"], right.logpdf(sums), atol=0.06)
    assert_allclose(found.forecasts["pit"], right.cdf(sums), atol=0.015)
    assert found.forecasts.iloc[-4:].isna().all(axis=None)
    assert_allclose(
        found.value_at_risk.iloc[:-4], 100 * np.expm1(right.isf(0.05) / 100), rtol=0.025
    )
    assert_array_equal(found.exceedances[0.05], found.forecasts["pit"] > 0.95)
    assert found.coverage().loc[0.05, "days"] == 51
    assert found.coverage(last=20).loc[0.05, "days"] == 20
    assert "56 5-day forecasts" in repr(found)
    assert "short position (unit: percentage of the position)" in repr(found)


def test_sums_see_no_later_day(returns):
    a, b = (
        sv.backtest(y, "svml", start=230, horizon=5, draws=1000)
        for y in (returns, returns.where(np.arange(250) < 240, 3 * returns))
    )
    assert_array_equal(a.value_at_risk[:11], b.value_at_risk[:11])
    assert (a.value_at_risk.iloc[11] != b.value_at_risk.iloc[11]).all()


def test_a_table_of_the_true_distribution_ties_with_the_backtest(five_days):
    y, found = five_days
    rivals = {"normal": pd.DataFrame({"mean": 1.0, "variance": 5.0}, y.index)}
    rivals |= {"t": rivals["normal"].assign(nu=3), "scores": found.forecasts[["log_score", "pit"]]}
    table = sv.compare({"ours": found} | rivals)
    assert_allclose(table.loc["normal"].iloc[3:], table.loc["ours"].iloc[3:], rtol=0.03)
    right = stats.t(3, 1, (5 / 3) ** 0.5).logpdf(found.forecasts["y"].dropna()).mean()
    assert table.loc["t", "log_score"] == pytest.approx(right)
    assert table.loc["scores", "exceeded_0.05"] == table.loc["ours", "exceeded_0.05"]
    assert np.isnan(table.loc["scores", "quantile_loss_0.05"])


def test_a_table_that_cannot_be_compared_is_named(returns):
    found = sv.backtest(returns, "svml", start=100, priors=TRUTH)
    variance = (returns**2).ewm(alpha=0.1).mean().to_frame("variance")
    assert len(sv.compare({"ours": found, "ewma": variance.shift()})) == 2
    for table, message in [
        (variance, "seems to have seen day t"),
        (1e-4 * variance.shift(), "in the unit of y"),
        (variance.reset_index(drop=True), "labelled as those of the backtest"),
        (variance.add_prefix("h."), "needs a column log_score"),
        (variance.shift().assign(y=returns.shift()), "other outcomes"),
    ]:
        with pytest.raises(sv.InputError, match=message):
            sv.compare({"ours": found, "theirs": table})


@pytest.mark.parametrize("side", ["long", "short"])
def test_a_compounded_portfolio_has_one_loss_for_its_coverage_scores_and_plot(side):
    """The weights are money, so their sum of log returns is no return to be compounded."""
    Y, weights = np.random.default_rng(0).normal(0, 3, (250, 2)), np.array([600.0, -400.0])
    position, level, risk, shortfall = Position(side, 100.0), 0.1, 2500.0, 3500.0
    lost = position.sign * 100 * np.expm1(Y / 100) @ weights
    forecasts = pd.DataFrame({"y": Y @ weights, "sd": 2200.0, "log_score": -9.0, "pit": 0.5})
    risks = [pd.DataFrame({level: x}, forecasts.index) for x in (risk, shortfall)]
    held = pd.DataFrame(np.broadcast_to(weights, Y.shape))
    test = Backtest("", forecasts, risks, pd.Index([0]), 1, position, None, lost, held)
    rival = forecasts[["sd"]].assign(**{"value_at_risk_0.1": risk})
    with pytest.warns(sv.DataWarning, match="'bare' gets no scores of its risk"):
        table = sv.compare({"ours": test, "rival": rival, "bare": rival[["sd"]]})
    rate, beyond = (lost > risk).mean(), np.maximum(lost - risk, 0).mean()
    assert test.coverage().loc[level, "rate"] == rate > 0
    scores = [rate, level * (risk - lost.mean()) + beyond]
    joint = (risk + beyond / level) / shortfall + np.log(shortfall) - 1
    assert_allclose(table.loc["ours"].iloc[3:], [*scores, joint])
    assert_allclose(table.loc["rival"].iloc[3:], [*scores, np.nan])
    assert table.loc["bare"].iloc[3:].isna().all()
    limit, flags = test.plot().axes[0].lines[-2:]
    assert_allclose(limit.get_ydata(), position.sign * risk)
    assert_allclose(flags.get_ydata(), position.sign * lost[lost > risk])


@pytest.mark.parametrize("nu", [3, 6, 1e9])
@pytest.mark.parametrize("whole", [None, 100.0])
@pytest.mark.parametrize("side", ["long", "short"])
def test_the_shortfall_of_a_table_is_cut_as_ours_is(side, whole, nu):
    position, table = Position(side, whole), pd.DataFrame({"mean": [0.3], "sd": 2.0, "nu": nu})
    risk, shortfall = as_rival("t", table, table.assign(y=0.0), [0.01], position).losses
    dist = stats.t(nu, 0.3, 2 * (1 - 2 / nu) ** 0.5)
    quantile, cut = dist.isf if side == "short" else dist.ppf, 0.01 * FARTHEST * bool(whole)
    tail = 0.01 * ((np.arange(4000) + 0.5) / 4000) ** 3
    losses = position.loss(quantile(np.maximum(tail, cut)))
    assert risk.iloc[0, 0] == pytest.approx(position.loss(quantile(0.01)))
    assert shortfall.iloc[0, 0] == pytest.approx(np.average(losses, None, tail ** (2 / 3)), 1e-4)


@pytest.mark.parametrize(
    ("freq", "every"), [("QS", 4), ("MS", 12), ("W", 52), ("B", 250), ("h", 250)]
)
def test_the_default_refits_suit_the_spacing(freq, every):
    assert _usual_interval(pd.date_range("1960", periods=200, freq=freq), 100) == every
