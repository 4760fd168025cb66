"""A drifting measure through every call, and the filter of two components with a sharp measure."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv as sv
from jaxsv.core.transport.hmc import HMC
from jaxsv.families.registry import make_problem
from tests.runner.test_devices import assert_lowers_for_cuda, step_of

ERRORS = {"skew": -0.5, "tail": 0.3, "intercept": 0.0}
MEASURE = {"measure_bias": -0.8, "measure_sd": 0.4, "measure_slope": -0.1, "measure_size": 0.8}
TRUTH = {"mu": 0.0, "phi": 0.95, "sigma": 0.3, "rho": -0.5, "drift_sd": 0.05} | ERRORS | MEASURE


@pytest.fixture(scope="module")
def data():
    drawn, days = sv.simulate("svlud", TRUTH, 280, seed=2), pd.bdate_range("2020", periods=280)
    return pd.Series(drawn.y, days), pd.Series(drawn.measure, days)


def test_the_sampler_the_filter_and_the_backtest_agree_at_known_parameters(data):
    y, measure = data
    fit = sv.fit(y[:-1], "svlud", measure=measure, priors=TRUTH)
    found = sv.filter(y, "svlud", TRUTH, measure=measure)
    evidence = fit.log_marginal_likelihood().value
    assert evidence == pytest.approx(found.log_predictive[:-1].sum(), abs=0.4)
    last = sv.backtest(y, "svlud", measure=measure, priors=TRUTH, start=-20)
    forecast = fit.forecast(1, futures=100_000)
    assert_allclose(last.value_at_risk[0.05].iloc[-1], forecast.value_at_risk(0.05), rtol=0.04)
    assert_allclose(last.measure["mean"].iloc[-1], forecast.measure.mean(), rtol=0.06)
    longer = sv.backtest(y, "svlud", measure=measure, priors=TRUTH, start=-20, horizon=5)
    assert_allclose(longer.measure["measure"], measure.rolling(5).sum().shift(-4)[-20:])
    ahead = sv.fit(y[:-5], "svlud", measure=measure, priors=TRUTH).forecast(5, futures=100_000)
    assert_allclose(
        longer.measure["mean"].iloc[-5], ahead.cumulative_measure[:, -1].mean(), rtol=0.06
    )
    rival = last.forecasts.assign(measure=last.measure["measure"])
    table = sv.compare({"ours": last, "oracle": rival})
    assert table["qlike"].to_dict() == {
        "oracle": 0,
        "ours": pytest.approx(last.measure["qlike"].mean()),
    }


def test_a_fit_finds_the_truth_saves_updates_and_plots(data, tmp_path):
    y, measure = data
    sv.fit(y[:-2], "svlud", measure=measure).save(tmp_path / "fit.nc")
    fit = sv.load(tmp_path / "fit.nc").update(y[-2:], measure=measure)
    table = fit.summary()
    assert ((table["mean"] - pd.Series(TRUTH)[table.index]).abs() < 3.5 * table["sd"]).all()
    assert fit.plot().axes
    assert "measure" in fit.forecast(3).plot("cumulative_measure").axes[0].get_title()


def test_it_needs_a_measure_and_lowers_for_cuda(data, x64, monkeypatch):
    with pytest.raises(sv.InputError, match="Pass measure="):
        sv.fit(data[0], "svlud")
    model = sv.Model(leverage=True, components=2, measure_drift=True, seasonality="weekday")
    problem = make_problem(data[0], model, {}, True, measure=data[1])
    assert_lowers_for_cuda(monkeypatch, *step_of(HMC, problem.posterior))


def test_the_filter_follows_a_sharp_measure_of_a_volatile_component():
    truth = {"mu": 1.0, "phi": [0.98, 0.3], "sigma": [0.2, 0.85], "rho": [0.0, 0.0]}
    truth |= ERRORS | MEASURE | {"measure_sd": 0.3}
    drawn = sv.simulate("svlu2", truth, 250)
    found = [
        sv.filter(drawn.y, "svlu2", truth, measure=drawn.measure, particles=2000, seed=seed)
        for seed in range(5)
    ]
    assert np.std([x.log_likelihood for x in found]) < 0.5
