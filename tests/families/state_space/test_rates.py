"""The seasons and the rounding of a rate, as a trend model finds them. Fits are in `tests/long`."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxsv as sv
from jaxsv.families.state_space.ties import tick_of_ties
from jaxsv.families.state_space.trend import as_state_space
from jaxsv.inputs.seasons import find_seasons, seasonal_warning
from tests.samples import SAMPLES
from tests.shared import shared_file

PRICES = pd.read_csv(SAMPLES / "cpi_unadjusted.csv", index_col=0, parse_dates=True)["Index"]
MONTHLY = 1200 * np.log(PRICES).diff()[1:]
QUARTERLY = MONTHLY.resample("QE").mean()


def advice(y, X=None):
    return seasonal_warning(y, np.zeros((len(y), 0)) if X is None else X)


def test_plain_seasons_are_named_unless_x_explains_them():
    assert "seasonality='month'" in advice(MONTHLY)
    assert "seasonality='month'" in advice(MONTHLY[-60:].to_period("M"))
    assert "seasonality='quarter'" in advice(QUARTERLY.mask(QUARTERLY.index.year == 2010))
    assert not advice(MONTHLY, pd.get_dummies(MONTHLY.index.month).to_numpy(float)[:, 1:])
    assert not advice(MONTHLY.rolling(12).mean())
    assert not advice(MONTHLY.reset_index(drop=True))


@pytest.mark.parametrize("name", ["us_cpi", "us_monthly", "us_quarterly", "us_quarterly_large"])
def test_adjusted_series_raise_no_alarm(name):
    table = pd.read_csv(shared_file(f"data/{name}.csv"), index_col=0, parse_dates=True)
    for _, level in table.items():
        for y in (level, level.diff(), np.log(level.where(level > 0)).diff()):
            assert not advice(y)
            assert not advice(y["2000":"2019"])


@pytest.mark.parametrize("ma", [0, 1])
def test_the_mean_has_the_level_of_its_date_and_the_noise_has_the_rounding(ma):
    model = sv.TrendModel(ma=ma, seasonality="quarter", tick=0.6)
    seasons, index = find_seasons(model.seasonality, QUARTERLY), QUARTERLY.index[1:6]
    params = {"trend_sd": 1.0, "coef": np.array([10.0]), "season": np.array([1.0, 2.0, 4.0])}
    X = np.column_stack([np.ones(5), seasons.design(index, np.ones(5, bool))])
    matrices = jax.vmap(as_state_space(model, 1).matrices, (None, None, 0))
    dates = matrices(params | {"ma": np.zeros(ma)}, 0.0, X)
    assert (seasons.labels, index[0].quarter) == (["Q1", "Q2", "Q3"], 2)
    assert_allclose(dates["obs_intercept"], [12, 14, 3, 11, 12])
    assert_allclose(dates["obs_cov"], 0.03 + (not ma), 1e-6)


@pytest.mark.parametrize(
    ("y", "kind", "message"),
    [
        (QUARTERLY, "month", "Use seasonality='quarter'"),
        (MONTHLY.resample("YE").mean(), "quarter", "in every quarter"),
        (MONTHLY.to_numpy(), "month", "evenly spaced dates"),
        (MONTHLY, "weekday", "seasonality of a trend model"),
    ],
)
def test_seasons_that_the_dates_lack_are_refused(y, kind, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(y, sv.TrendModel(seasonality=kind))


@given(st.integers(0, 10**6), st.sampled_from([0.25, 0.1, 0.0025, 25.0]))
def test_ties_give_the_step_of_the_rounding(seed, tick):
    exact = tick * np.random.default_rng(seed).normal(size=200).cumsum()
    rounded = tick * np.round(exact / tick)
    rounded[[50, 100]] = np.nan, rounded[99] + tick / 4
    assert (tick_of_ties(exact), tick_of_ties(rounded)) == (0, tick)
