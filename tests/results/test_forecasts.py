"""Forecasts, risk measures and `update`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.forecast import risk
from jaxsv.core.predictive import Mixture
from jaxsv.families.returns.fit import ReturnsFit
from jaxsv.inputs.calendar import extend_index, find_day, future_dates
from tests.api.test_fit import assert_same_posterior
from tests.conftest import TRUTH


def test_forecasts_keep_the_level_and_tend_to_the_stationary_distribution():
    params = TRUTH | {"mu": -9.0}
    y = sv.simulate("svml", params, 250, seed=4).y
    forecast = sv.fit(y, "svml", priors=params).forecast(200)
    assert forecast.y.shape == forecast.h.shape == (4000, 200)
    assert stats.kstest(forecast.h[:, -1], stats.norm(-9, 0.3 / np.sqrt(0.0975)).cdf).pvalue > 0.001
    tomorrow = sv.filter(np.append(y, np.nan), "svml", params).volatility.iloc[-1]
    assert forecast.summary("volatility")["mean"][1] == pytest.approx(tomorrow, rel=0.02)
    loss = forecast.value_at_risk(0.01)[1]
    assert sv.filter(np.append(y, -loss), "svml", params).pit.iloc[-1] == pytest.approx(
        0.01, rel=0.08
    )


def test_a_last_loss_raises_volatility_and_a_gain_lowers_it(returns):
    params, usual = TRUTH | {"rho": -0.9}, returns[-20:].std()
    loss, none, gain = (
        sv.fit(np.append(returns, last), "svml", priors=params).forecast(1).h.mean()
        for last in (-2.5 * usual, np.nan, 2.5 * usual)
    )
    assert loss > none + 0.3
    assert gain < none - 0.04  # five Monte Carlo errors; a gain also hints that h was high


def test_risk_measures_agree_with_the_draws(fitted):
    forecast = fitted.forecast(10)
    for cumulative, draws in ((False, forecast.y), (True, forecast.y.cumsum(1))):
        loss = forecast.value_at_risk(0.1, cumulative=cumulative).to_numpy()
        assert_allclose((draws < -loss).mean(0), 0.1, atol=0.016)
        tail = -np.where(draws < -loss, draws, 0).sum(0) / (draws < -loss).sum(0)
        assert_allclose(forecast.expected_shortfall(0.1, cumulative=cumulative), tail, rtol=0.08)
    assert_allclose(
        forecast.summary("cumulative_variance")["mean"].iloc[-1], np.exp(forecast.h).sum(1).mean()
    )
    realized = (1 + fitted.draws["beta"].reshape(-1, 1) ** 2) * forecast.cumulative_variance
    assert_allclose(forecast.summary("cumulative_squares")["mean"], realized.mean(0), rtol=0.12)
    assert forecast.summary().index.equals(pd.bdate_range("2020-12-16", periods=10))
    assert "2020-12-16" in repr(forecast)
    with pytest.raises(sv.InputError, match=r"pass 0\.01"):
        forecast.value_at_risk(0.99)


@pytest.mark.long
def test_an_ar_model_forecasts_through_a_gap_near_the_end():
    params, model = {"mu": -9.0, "phi": 0.5, "sigma": 0.1, "ar": [0.5, 0.3]}, sv.Model(ar=2)
    y = sv.simulate(model, params, 250).y
    y[-4:] = 0.0, 0.04, np.nan, -0.05
    forecast = sv.fit(y, model, priors=params).forecast(1)
    assert_allclose(forecast.y.mean(), 0.5 * -0.05 + 0.3 * 0.5 * 0.04, atol=0.0008)
    assert_allclose(forecast.y.var(), np.exp(-9) * (1 + 0.3**2), rtol=0.08)


@pytest.mark.parametrize(
    "index", [pd.RangeIndex(20), pd.bdate_range("2020", periods=20).astype(str)]
)
def test_new_labels_must_follow_the_old(index):
    assert extend_index(index[:15], index[15:], labelled=True).equals(index)
    assert extend_index(index[:15], pd.RangeIndex(5), labelled=False).equals(index)
    with pytest.raises(sv.InputError, match="only the observations after"):
        extend_index(index[:15], index, labelled=True)


@pytest.mark.parametrize(
    "label", ["2020-01-04", pd.Timestamp("2020-01-06"), pd.Timestamp("2020-01-06").date()]
)
def test_a_date_is_found_in_any_dated_index(label):
    dates = pd.bdate_range("2020", periods=20)
    forms = [dates, dates.tz_localize("UTC"), dates.astype(str), pd.Index(dates.date)]
    assert [find_day(form, label) for form in forms] == [3] * 4


@given(st.integers(0, 1000), st.floats(1e-4, 0.5), st.floats(0, 4))
def test_mixture_quantile_inverts_the_distribution(seed, level, spread):
    rng = np.random.default_rng(seed)
    weights, (centre, log_sd) = rng.dirichlet(np.ones(5)), spread * rng.normal(size=(2, 5))
    x = Mixture(weights, centre, np.exp(log_sd)).quantile(level)
    assert weights @ stats.norm.cdf(x, centre, np.exp(log_sd)) == pytest.approx(level, rel=1e-5)


@pytest.mark.parametrize(
    ("index", "following"),
    [
        (pd.bdate_range("2020-01-01", "2020-01-31").delete(-3), pd.Timestamp("2020-02-03")),
        (pd.date_range("2020-01-01", "2020-01-31").delete(-3), pd.Timestamp("2020-02-01")),
        (
            pd.DatetimeIndex(pd.date_range("2020", periods=13, freq="ME").values),
            pd.Timestamp("2021-02-28"),
        ),
        (pd.date_range("2020", periods=12, freq="QS").delete(5), pd.Timestamp("2023-01-01")),
        (
            pd.bdate_range("2020-03-02", periods=10, tz="US/Eastern").delete(2),
            pd.Timestamp("2020-03-16", tz="US/Eastern"),
        ),
        (pd.date_range("2020", periods=14, freq="BME").delete(9), pd.Timestamp("2021-03-31")),
        (pd.bdate_range("2020-01-01", "2020-01-31").to_period("D"), pd.Period("2020-02-03")),
        (pd.bdate_range("2020-01-01", "2020-01-31").astype(str), "2020-02-03"),
        (pd.period_range("2020Q1", periods=12, freq="Q"), pd.Period("2023Q1")),
    ],
)
def test_the_horizon_follows_the_calendar(index, following):
    ahead = future_dates(index, 3)
    assert (len(ahead), ahead[0]) == (3, following)


@pytest.mark.long
def test_update_by_reweighting_matches_a_fresh_fit(returns):
    fitted = sv.fit(returns, "svml", draws=5000, seed=1)  # the sd of mu settles slowly
    early = sv.fit(returns[:-6], "svml", priors=fitted.priors, draws=5000)
    updated = early.update(returns[-6:-1]).update(returns.iloc[-1])
    assert "reweighted" in repr(updated)
    assert (len(early.y), updated.y.equals(returns)) == (244, True)
    assert_same_posterior(fitted, updated)
    assert_allclose(updated.volatility()["mean"], fitted.volatility()["mean"], rtol=0.06)
    assert_allclose(
        updated.forecast(1).value_at_risk(), fitted.forecast(1).value_at_risk(), rtol=0.05
    )
    assert updated.log_marginal_likelihood() == pytest.approx(
        fitted.log_marginal_likelihood(), abs=0.1
    )


@pytest.mark.long
def test_update_refits_after_a_shock_and_after_many_small_steps(fitted):
    assert "reweighted" not in repr(fitted.update([-15.0, 12.0, np.nan]))
    fit, refits = fitted, 0
    for value in np.tile([2.0, -2.0, 0.01, 0.01], 8):
        fit = fit.update(value)
        refits += "reweighted" not in repr(fit)
    assert 1 <= refits <= 8


def test_update_says_why_it_samples_afresh_and_the_saved_fit_does_too(fitted, capsys, tmp_path):
    fitted.update(0.1)
    assert not capsys.readouterr().err
    fitted.update([-15.0, 12.0, np.nan]).save(tmp_path / "fit.nc")
    assert "Sampling afresh, since the effective number" in capsys.readouterr().err
    assert "sampled afresh, since the effective number" in repr(sv.load(tmp_path / "fit.nc"))


def test_update_does_not_sample_afresh_for_the_first_fits_warning(fitted, monkeypatch):
    monkeypatch.setattr("jaxsv.results.sampled.find_problems", lambda *_: ["R-hat is high."])
    monkeypatch.setattr("jaxsv.inputs.problem.run_chains", None)
    fit = ReturnsFit(fitted._problem, fitted._settings, fitted._run)
    for value in (0.3, -0.4):
        with pytest.warns(sv.ConvergenceWarning, match="R-hat is high"):
            fit = fit.update(value)
    assert "reweighted" in repr(fit)


@pytest.mark.parametrize(
    ("level", "advice"), [(0.975, "0.025"), (0.95, "0.05"), (99, "0.01"), (5, "0.05"), (0, "0.01")]
)
def test_a_confidence_is_answered_with_its_own_level(level, advice):
    with pytest.raises(sv.InputError, match=rf"confidence pass {advice}\.$"):
        risk.check_level(level)


def test_bad_updates_are_named(fitted, returns):
    with pytest.raises(sv.InputError, match="only the observations after"):
        fitted.update(returns[-5:])
    with pytest.raises(sv.InputError, match="infinite"):
        fitted.update([np.inf])
    with pytest.raises(sv.InputError, match="same kind of index"):
        fitted.update(pd.Series([0.1]))


@pytest.mark.long
def test_an_exact_zero_after_a_gap_is_a_known_lag():
    params, model = {"mu": -9.0, "phi": 0.5, "sigma": 0.1, "ar": [0.5, 0.3]}, sv.Model(ar=2)
    y = sv.simulate(model, params, 250).y
    y[-4:] = 0.0, 0.04, np.nan, 0.0
    mean = sv.fit(y, model, priors=params).forecast(1).summary()["mean"].item()
    assert mean == pytest.approx(0.3 * 0.5 * 0.04, abs=0.0002)
