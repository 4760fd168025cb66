"""Which level each row has, and the advice for bars that need levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsv as sv
from jaxsv.families.registry import make_problem
from jaxsv.inputs.seasons import find_seasons

BY_TIME, BY_DAY = sv.Model(seasonality="time_of_day"), sv.Model(seasonality="weekday")


def bars(freq, first="09:35", last="16:00"):
    index = pd.date_range("2024-02-19", "2024-04-06", freq=freq, tz="America/New_York")
    y = pd.Series(np.random.default_rng(0).normal(size=len(index)), index)
    return y[index.day_of_week < 5].between_time(first, last)


def design(model, y):
    seasons = find_seasons(model.seasonality, y)
    return pd.DataFrame(seasons.design(y.index, y.notna().to_numpy()), y.index, seasons.labels)


def test_a_few_bars_have_a_level_each_and_many_are_interpolated():
    table = design(BY_TIME, bars("h", "10:00"))
    assert list(table) == ["open", "11:00", "12:00", "13:00", "15:00", "16:00"]
    assert_array_equal(table[:7], np.delete(np.eye(7), 4, 1))
    table = design(BY_TIME, bars("5min"))
    assert table.shape[1] == 14
    assert_allclose(table.between_time("09:35", "11:00").sum(axis=1), 1)


def test_the_bar_that_holds_the_night_is_the_opening_one_in_any_zone_or_after_a_gap():
    y = bars("5min")
    y.iloc[78] = np.nan
    y = y.drop(y.index[3 * 78])
    first = y.dropna().groupby(y.dropna().index.date).head(1).index
    for zoned in (y, y.tz_convert("UTC")):
        opens = design(BY_TIME, zoned)["open"][y.notna().to_numpy()].iloc[1:]
        assert_array_equal(opens[opens > 0].index.tz_convert(y.index.tz), first[1:])


def test_weekdays_follow_the_trading_week(returns):
    assert list(design(BY_DAY, returns)) == ["Mon", "Tue", "Thu", "Fri"]
    assert_array_equal(design(BY_DAY, returns)["Mon"], returns.index.day_of_week == 0)


def test_series_with_no_such_seasons_are_refused(returns):
    monthly = returns.set_axis(pd.date_range("2000", periods=250, freq="MS"))
    for call, message in [
        (lambda: sv.fit(returns.to_numpy(), BY_DAY), "pandas Series with evenly spaced dates"),
        (lambda: sv.fit(returns, BY_TIME), "needs intraday bars"),
        (lambda: sv.fit(monthly, BY_DAY), "needs daily values"),
        (lambda: sv.fit(returns, BY_DAY, method="mixture"), "Use method='hmc'"),
        (lambda: sv.simulate(BY_DAY, {}, 10), "needs dates"),
        (lambda: sv.kernel(BY_DAY), "no dates"),
    ]:
        with pytest.raises(sv.InputError, match=message):
            call()


@pytest.mark.filterwarnings("error::jaxsv.DataWarning")
def test_a_daily_cycle_with_no_night_is_advised_too():
    index = pd.date_range("2024", periods=2400, freq="h")
    y = pd.Series(np.random.default_rng(0).normal(size=2400), index)
    make_problem(y, "sv", {}, True)
    y *= np.where(index.hour == 14, 4, 1)
    with pytest.warns(sv.DataWarning, match="hour from 14:00.*seasonality='time_of_day'"):
        make_problem(y, "sv", {}, True)
    make_problem(y, BY_TIME, {}, True)


@pytest.mark.parametrize(("freq", "between"), [("20min", False), ("15min", True), ("5min", True)])
def test_a_summary_says_interpolated_only_where_a_bar_has_no_level_of_its_own(freq, between):
    seasons = make_problem(bars(freq), BY_TIME, "default", False).regressors.seasons
    assert ("interpolated" in seasons.describe()) == between
