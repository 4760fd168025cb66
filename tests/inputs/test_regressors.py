"""Regressors in the mean and in the log-variance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv as sv
from jaxsv.families.registry import make_problem

RNG, DATES = np.random.default_rng(0), pd.bdate_range("2020-01-01", periods=250)
X = pd.DataFrame({"rate": 100 * RNG.normal(size=250), "monday": DATES.day_of_week == 0}, DATES)
Z = pd.Series(RNG.normal(size=250), DATES, name="news")
PARAMS = {"mu": -1, "phi": 0.9, "sigma": 0.2, "coef": [0.005, -1], "vol_coef": [0.8]}
Y = pd.Series(RNG.normal(size=250), DATES)


@pytest.fixture(scope="module")
def fit():
    return sv.fit(pd.Series(sv.simulate("sv", PARAMS, 250, X=X, Z=Z).y, DATES), X=X, Z=Z)


@pytest.mark.long
def test_columns_label_their_coefficients_and_the_truth_is_found(fit):
    table = fit.summary().loc[["coef[rate]", "coef[monday]", "vol_coef[news]"]]
    assert (np.abs(table["mean"] - [0.005, -1, 0.8]) < 3 * table["sd"]).all()
    assert (table["sd"] < np.array([0.005, 1, 0.8]) / 4).all()
    assert np.corrcoef(np.log(fit.volatility()["mean"]), Z)[0, 1] > 0.7
    assert fit.to_arviz().posterior["coef_column"].to_numpy().tolist() == ["rate", "monday"]


@pytest.mark.long
def test_the_likelihood_is_that_of_the_series_with_their_effects_removed(fit):
    plain = (fit.y - X.astype(float) @ PARAMS["coef"]) * np.exp(-0.4 * Z)
    expected = float(sv.log_likelihood(plain, "sv", {"mu": -1, "phi": 0.9, "sigma": 0.2}))
    found = sv.log_likelihood(fit.y, "sv", PARAMS, X=X, Z=Z)
    assert float(found) == pytest.approx(expected - 0.4 * Z.sum())


@pytest.mark.long
def test_forecasts_and_updates_use_the_future_rows(fit):
    future = pd.DataFrame({"monday": [0, 1], "rate": [200, 0]})
    forecast = fit.forecast(2, X=future, Z=[-2, 2])
    assert_allclose(forecast.y.mean(0), fit.draws["coef"].mean((0, 1)) * [200, 1], atol=0.08)
    assert np.diff(forecast.h.mean(0)) == pytest.approx(4 * fit.draws["vol_coef"].mean(), abs=0.1)
    updated = fit.update([np.nan, np.nan], X=future, Z=[-2, 2])  # so it learns nothing new
    assert_allclose(np.log(updated.volatility()["q50"][-2:]), forecast.h.mean(0) / 2, atol=0.05)
    with pytest.raises(sv.InputError, match=r"Pass X= with 2 row\(s\) and the columns \['rate'"):
        fit.forecast(2, Z=[0, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X": X[1:]}, "X has 249 rows, but needs 250"),
        ({"X": X.shift(1, freq="B")}, r"index of X differs.*position 0 \(2020-01-01\)"),
        ({"X": X[["rate"]].shift(1)}, "Column 'rate' of X has NaN at position 0"),
        ({"X": X.assign(twice=2 * X["rate"])}, "Column 'twice' of X is collinear"),
        ({"X": X.assign(one=1), "model": "masv"}, "'one' of X is collinear.*intercept"),
        ({"Z": np.ones(250)}, "of Z is collinear.*mu"),
        ({"X": X.assign(day="Mon")}, "Column 'day' of X is not numeric"),
        ({"X": X[["rate", "rate"]]}, "two columns of one name"),
        ({"Z": 3}, "Z must be a table"),
        ({"X": np.zeros(250)}, "zero on every day"),
        ({"X": {"a": Z[::-1]}}, "index of X differs"),
    ],
)
def test_bad_regressors_are_named(options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(Y, **options)


@pytest.mark.long
def test_one_row_serves_one_day_and_labelled_rows_must_match(fit):
    assert fit.update(0.5, X=X.convert_dtypes().iloc[3], Z=[0]).y.index[-1] == pd.Timestamp(
        "2020-12-16"
    )
    with pytest.raises(sv.InputError, match="index of X differs"):
        fit.update(Y[:2].shift(250, freq="B"), X=X[:2], Z=[0, 0])


@pytest.mark.filterwarnings("error::jaxsv.DataWarning")
@pytest.mark.long
def test_dated_rows_of_a_forecast_must_follow_the_series(fit):
    def dated(*days):
        return X[:2].set_axis(pd.DatetimeIndex(days))

    closed = dated("2020-12-17", "2020-12-28")  # y ends on 2020-12-15
    expected = fit.forecast(2, X=closed.to_numpy(float), Z=[0, 0]).y
    for rows in (closed, closed.tz_localize("Asia/Tokyo"), closed.to_period("D")):
        forecast = fit.forecast(2, X=rows, Z=[0, 0])
        assert_allclose(forecast.y, expected)
        assert list(forecast.value_at_risk().index) == list(closed.index)
    for rows in (X[:2], dict(X[-2:]), closed[::-1], dated("2020-12-15", "2020-12-16")):
        with pytest.raises(sv.InputError, match="dates of X must rise from the end of y, 2020-12"):
            fit.forecast(2, X=rows, Z=[0, 0])
    with pytest.raises(sv.InputError, match="dates of X must rise"):
        fit.forecast(1, X=X.astype(float).iloc[-1], Z=[0])
    with pytest.raises(sv.InputError, match="dates of Z must rise"):
        fit.forecast(2, X=closed, Z=Z[:2])
    with pytest.raises(sv.InputError, match="dates differ"):
        fit.forecast(2, X=closed, Z=Z[:2].shift(250, freq="B"))
    with pytest.warns(sv.DataWarning, match=r"far beyond the forecast at position 0 \(2021-12-16"):
        fit.forecast(2, X=dated("2021-12-16", "2021-12-17"), Z=[0, 0])


def test_a_column_far_from_zero_gets_a_warning():
    with pytest.warns(sv.DataWarning, match="Subtract its mean"):
        make_problem(Y, "sv", "default", True, Z=Z + 21)
