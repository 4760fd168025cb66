"""A measure of the day's variance, through every call that takes one."""

from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.forecast import reshaping, scoring
from jaxsv.api.compare import _check_same_data, _check_same_measure
from jaxsv.core.shape import Shape
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.fit import ReturnsFit
from jaxsv.families.returns.methods import METHODS
from jaxsv.inputs.measure import describe_measure, find_outlying
from jaxsv.inputs.settings import make_settings
from tests.samples import SAMPLES

STATE = {"mu": 0.0, "phi": 0.95, "sigma": 0.3, "rho": -0.5}
TRUTH = STATE | {
    "measure_bias": -0.8,
    "measure_sd": 0.5,
    "measure_slope": -0.1,
    "measure_size": 0.8,
}


def simulated(length):
    y, _ = drawn = sv.simulate("svl", TRUTH, length, seed=4)
    days = pd.bdate_range("2020-01-02", periods=length)
    return pd.Series(y, days), pd.Series(drawn.measure, days)


@pytest.fixture(scope="module")
def data():
    return simulated(250)


@pytest.fixture(scope="module")
def fit(data):
    y, measure = data
    return sv.fit(y[:-3], "svl", measure=measure.mask(measure.index.day == 9, 0.0))


def test_a_fit_finds_the_truth_and_says_what_it_left_out(fit):
    table = fit.summary()
    assert ((table["mean"] - pd.Series(TRUTH)).abs() < 3.5 * table["sd"]).all()
    assert "Left out: 9 zero" in repr(fit)


@pytest.mark.long
def test_it_saves_loads_and_updates(fit, data, tmp_path):
    (y, measure), path = data, tmp_path / "fit.nc"
    fit.save(path)
    again = sv.load(path)
    assert repr(again) == repr(fit)
    assert again.forecast().value_at_risk().equals(fit.forecast().value_at_risk())
    assert again.log_marginal_likelihood() == fit.log_marginal_likelihood()
    calm, wild = (again.update(y[-3:], measure=times * measure) for times in (1, 2))
    assert wild.volatility()["mean"].iloc[-1] > 1.1 * calm.volatility()["mean"].iloc[-1]
    with pytest.raises(sv.InputError, match="Pass measure="):
        fit.update(y[-3:])


def test_evidence_with_and_without_is_not_compared(fit):
    with pytest.raises(sv.InputError, match="same measure"):
        sv.compare({"with": fit, "without": sv.fit(fit.y, "svl")})


def test_dates_align_it_and_a_missing_one_drops_out(data):
    y, measure = data
    longer = pd.concat([pd.Series([9.0], pd.to_datetime(["2020-01-01"])), measure])
    right = sv.log_likelihood(y.to_numpy(), "svl", TRUTH, measure=measure.to_numpy())
    assert sv.log_likelihood(y, "svl", TRUTH, measure=longer[::-1]) == right
    none = sv.log_likelihood(y, "svl", TRUTH, measure=measure * np.nan)
    assert none == pytest.approx(sv.log_likelihood(y, "svl", STATE), abs=1e-5)


@pytest.mark.long
@pytest.mark.before_release
def test_the_other_calls(data, x64):
    y, measure = data
    best = sv.maximum_likelihood(y, "svl", measure=measure)
    assert 0 < best.log_likelihood - sv.filter(y, "svl", TRUTH, measure=measure).log_likelihood < 12
    density, start, constrain = sv.log_density(y, "svl", measure=measure)
    assert np.isfinite(jax.grad(density)(start)).all()
    assert constrain(start)["measure_sd"] == pytest.approx(0.5, abs=0.1)
    measures = {"b": 2 * measure, "a": measure}
    batch = sv.fit_many({"a": y, "b": y}, "svl", measure=measures, chains=2)
    assert np.diff(batch.draws["measure_bias"].mean((1, 2))) == pytest.approx(np.log(2), abs=0.1)


@pytest.mark.long
def test_a_backtest_never_sees_the_measure_of_its_day(data):
    y, measure = data
    altered = measure.where(np.arange(250) < 220, 3 * measure)
    a, b = (sv.backtest(y, "svl", start=200, refit_every=20, measure=m) for m in (measure, altered))
    for table in ("forecasts", "value_at_risk", "expected_shortfall"):
        assert_array_equal(getattr(a, table)[:21], getattr(b, table)[:21])
    assert (b.value_at_risk.iloc[21] > 1.1 * a.value_at_risk.iloc[21]).all()


def test_every_face_of_a_forecast_has_the_shape(fit, monkeypatch):
    def forecast(shape):
        monkeypatch.setattr(reshaping, "fit_shape", lambda _: shape)
        return fit.forecast(5, futures=40_000)

    plain, ahead = forecast(None), forecast(Shape(-0.2, 0.1, -0.1, -0.1))
    assert (ahead.value_at_risk() > 1.3 * plain.value_at_risk()).all()
    assert_allclose([ahead.h, ahead.measure], [plain.h, plain.measure], atol=1e-9)
    for name, draws in {"y": ahead.y, "cumulative_y": ahead.cumulative_y}.items():
        table, options = ahead.summary(name), {"cumulative": name != "y"}
        assert_allclose(table[["mean", "sd"]].T, [draws.mean(0), draws.std(0)], rtol=0.04)
        assert_allclose(ahead.cdf(-1, **options), (draws < -1).mean(0), atol=0.008)
        for side, losses in {"long": -draws, "short": draws}.items():
            worst = np.sort(losses, axis=0)[-2000:]
            assert_allclose(ahead.value_at_risk(0.05, side=side, **options), worst[0], rtol=0.04)
            shortfall = ahead.expected_shortfall(0.05, side=side, **options)
            assert_allclose(shortfall, worst.mean(0), rtol=0.04)
    assert all("not part of the posterior" in repr(result) for result in (fit, ahead))


def fit_at_the_truth(y, measure):
    """With every parameter fixed, a few draws of the path serve."""
    return sv.fit(y, "svl", priors=TRUTH, measure=measure, chains=2, draws=200)


@pytest.mark.long
@pytest.mark.before_release
def test_a_true_model_keeps_its_shape_and_one_with_thin_tails_is_mended():
    y, measure = simulated(2000)
    pit = fit_at_the_truth(y, measure)._pit_for_shape
    quantiles = stats.norm.ppf([0.01, 0.25, 0.75, 0.99])
    assert_allclose(reshaping.fit_shape(pit).from_normal(quantiles), quantiles, atol=0.12)
    # The measure keeps the path as it was, while losses grow by a quarter and gains do not.
    fits = [fit_at_the_truth(values, measure) for values in (y, y.where(y > 0, 1.25 * y))]
    long, short = (
        np.divide(*(fit.forecast().value_at_risk(side=side).item() for fit in fits[::-1]))
        for side in ("long", "short")
    )
    assert (long, short) == pytest.approx((1.25, 1), abs=0.07)


@pytest.mark.long
def test_the_shape_of_a_long_series_allows_for_the_drift_before_its_last_2000_days():
    y, measure = simulated(2600)
    drift, truth = 2.0 * (np.arange(2600) >= 500), TRUTH | {"drift_sd": 0.001}
    model = sv.Model(leverage=True, measure_drift=True)
    problem = make_problem(y * np.exp(drift / 2), model, truth, False, measure=measure)
    run = SimpleNamespace(
        records=SimpleNamespace(
            params={name: np.full((1, 1), x) for name, x in truth.items()}, stats={}
        ),
        paths=SimpleNamespace(kept=np.array([[[0 * drift, drift]]])),
        timings={},
    )
    pit = ReturnsFit(problem, make_settings(METHODS["hmc"], 1, 1, 0, 0), run)._pit_for_shape
    exact = sv.filter(y, "svl", TRUTH, measure=measure).pit[-2000:]
    assert np.abs(pit - np.asarray(exact)).mean() < 0.005


@pytest.mark.long
@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_forecasts_as_a_fit_and_its_update_do(data, horizon):
    y, measure = data
    y = y.where(y > 0, 1.5 * y)  # which the model cannot explain, so that the shape matters
    options = {"priors": TRUTH, "measure": measure}
    test = sv.backtest(y, "svl", start=235, horizon=horizon, levels=0.01, **options)
    first = sv.fit(y[:235], "svl", **options)
    for day, fit in {235: first, 238: first.update(y[235:238], measure=measure)}.items():
        ahead, row = fit.forecast(horizon), test.forecasts.iloc[day - 235]
        losses = ahead.value_at_risk(cumulative=True), ahead.expected_shortfall(cumulative=True)
        tested = test.value_at_risk.iloc[day - 235, 0], test.expected_shortfall.iloc[day - 235, 0]
        assert_allclose(tested, np.array(losses)[:, -1], rtol=0.04)
        assert ahead.cdf(row["y"], cumulative=True).iloc[-1] == pytest.approx(row["pit"], abs=0.015)
        score = ahead.log_density(row["y"], cumulative=True).iloc[-1]
        assert score == pytest.approx(row["log_score"], abs=0.06)


def test_later_returns_leave_the_earlier_forecasts_of_a_backtest_as_they_were(data):
    y, measure = data
    altered = y.where(np.arange(250) < 240, 2 * y)
    options = {"start": 230, "priors": TRUTH, "measure": measure}
    a, b = (sv.backtest(values, "svl", **options).value_at_risk for values in (y, altered))
    assert_array_equal(a[:11], b[:11])
    assert (a[11:] != b[11:]).all(axis=None)


@pytest.mark.long
@pytest.mark.before_release
def test_backtests_are_ranked_on_y_alone():
    y, measure = simulated(1250)
    options = {"start": 250, "window": 250, "refit_every": 1000}
    tests = {
        "blind": sv.backtest(y, "svl", priors=STATE, **options),
        "measured": sv.backtest(y, "svl", priors=TRUTH, measure=measure, **options),
    }
    table = sv.compare(tests)
    best, blind = (table.loc[name] for name in table.index)
    assert (best.name, best["difference"], best["se"]) == ("measured", 0, 0)
    assert -0.15 < blind["difference"] < -2 * blind["se"]
    assert best["joint_loss_0.05"] < blind["joint_loss_0.05"]
    assert stats.kstest(tests["measured"].forecasts["pit"], "uniform").pvalue > 0.001
    assert "log score" in sv.plot_comparison(table).axes[0].get_xlabel()
    with pytest.raises(sv.InputError, match="different days"):
        sv.compare(tests | {"short": sv.backtest(y[:260], "svl", priors=STATE, **options)})


def test_the_losses_are_least_at_the_truth():
    y = stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    risk = stats.norm.isf(0.05)
    shortfall, changes = stats.norm.pdf(risk) / 0.05, np.array([1, 0.97, 1.03])[:, None]
    assert scoring.quantile_loss(0.05, y, risk * changes).mean(1).argmin() == 0
    assert scoring.joint_loss(0.05, y, risk * changes, shortfall).mean(1).argmin() == 0
    assert scoring.joint_loss(0.05, y, risk, shortfall * changes).mean(1).argmin() == 0
    noise = np.random.default_rng(0).normal(size=10**5)
    assert scoring.standard_error(noise[1:] + noise[:-1]) == pytest.approx(2 / 10**2.5, rel=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (np.log, "negative"),
        (np.sqrt, "looks like a volatility"),
        (lambda m: m / 1e4, "Percent against decimals.*Multiply it by 10000,"),
        (lambda m: m * 252, "a year against a day"),
        (lambda m: m * 0, "above zero on only 0"),
        (lambda m: np.r_[1, m], "Drop its first row"),
        (lambda m: m.shift(16, "h"), "shares only 0 labels"),
        (lambda m: m.tz_localize("UTC"), "time zone"),
        (lambda m: pd.concat([m, m[:1]]), "repeats a label"),
    ],
)
def test_a_bad_measure_is_named(change, message):
    y, measure = simulated(1250)
    with pytest.raises(sv.InputError, match=message):
        sv.fit(y, "svl", measure=change(measure))


def test_a_late_measure_is_doubted_and_other_models_are_refused():
    y, measure = simulated(1250)
    with pytest.warns(sv.DataWarning, match="previous day"):
        make_problem(y, "svl", "default", True, measure=measure.shift(1))
    for model, method in (("svlt", "auto"), ("svl", "mixture"), (sv.FactorModel(), "auto")):
        with pytest.raises(sv.InputError, match="measure"):
            sv.fit(y, model, method=method, measure=measure)


def test_the_range():
    found = sv.range_variance([102, 100, np.nan], [100, 100, 99])
    assert_allclose(found, [(100 * np.log(1.02)) ** 2 / np.log(16), 0, np.nan])
    for high, low, message in (([1, 2], [2, 3], "Swap"), ([1], [0], "below zero")):
        with pytest.raises(sv.InputError, match=message):
            sv.range_variance(high, low)


@pytest.mark.parametrize(("high", "low"), [(2, 3), (0, 0), (2, 0), (-1, 1), (np.nan, -1)])
def test_a_row_with_no_sound_range_has_no_measure(high, low):
    with pytest.warns(sv.DataWarning, match=r"on 1 day\(s\), first at position 2.*no measure"):
        found = sv.range_variance([2, 2, high], [1, 1, low], percent=False)
    assert_allclose(found, [np.log(2) / 4, np.log(2) / 4, np.nan])


def ranged(name):
    table = sv.read_table(SAMPLES / f"{name}.csv", quiet=True)
    measure = sv.range_variance(table["High"], table["Low"])
    return make_problem(sv.log_returns(table["Close"]), "svl", "default", True, measure=measure)


def test_a_row_of_zeros_is_counted_and_a_bad_low_is_left_out():
    with pytest.warns(sv.DataWarning, match="2022-05-23"):
        problem = ranged("zero_range_row")
    assert describe_measure(problem.measure, problem.scored, problem.outlying) == [
        "The measure counts on 498 days. Left out: 1 missing."
    ]
    with pytest.warns(sv.DataWarning, match="far out of line.*2023-12-01"):
        problem = ranged("bad_low")
    assert_array_equal(problem.posterior.data.measure.present[:499], np.arange(499) < 498)


@given(day=st.integers(0, 249), factor=st.sampled_from([1e-6, 1e5]))
def test_a_measure_far_out_of_line_is_left_out_on_any_day(data, day, factor):
    y, measure = data
    spoiled = measure * np.where(np.arange(250) == day, factor, 1)
    with pytest.warns(sv.DataWarning, match=f"on 1 day.*{y.index[day].date()}"):
        assert make_problem(y, "svl", "default", True, measure=spoiled).outlying == (day,)
    assert_array_equal(make_problem(y, "svl", "default", False, measure=spoiled).measure, spoiled)


def test_a_high_measure_stands_if_the_return_bears_it_out(data):
    y, measure = (series.to_numpy(copy=True) for series in data)
    y[100], measure[100] = -25, 900
    assert not find_outlying(measure, y).any()
    assert find_outlying(measure, data[0].to_numpy())[100]


def test_an_update_leaves_out_a_bad_measure_and_a_saved_fit_says_so(fit, data, tmp_path):
    y, measure = data
    with pytest.warns(sv.DataWarning, match="far out of line.*2020-12-15"):
        updated = fit.update(y[-3:], measure=measure[-3:] * [1, 1e5, 1])
    updated.save(tmp_path / "fit.nc")
    assert "1 far out of line" in repr(updated)
    assert repr(sv.load(tmp_path / "fit.nc")) == repr(updated)


def test_series_that_start_a_day_apart_have_the_same_measure(data):
    y, measure = data
    lagged = make_problem(y, sv.Model(ar=1), "default", True, measure=measure)
    plain, other = (make_problem(y[1:], "sv", "default", True, measure=k * measure) for k in (1, 2))
    _check_same_data(("ar", "sv"), lagged, plain)
    _check_same_measure(("ar", "sv"), lagged, plain)
    with pytest.raises(sv.InputError, match="same measure"):
        _check_same_measure(("ar", "sv"), lagged, other)
