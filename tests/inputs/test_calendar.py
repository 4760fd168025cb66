"""Dates in any container, and the days that follow them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_index_equal

import jaxsv as sv
from jaxsv.inputs.calendar import extend_index, find_day, future_dates

DAYS = pd.bdate_range("2024-01-01", periods=63, name="day")
HELD = {
    "timestamp": DAYS.astype("timestamp[us][pyarrow]"),
    "zone": DAYS.tz_localize("Asia/Tokyo").astype("timestamp[s, tz=Asia/Tokyo][pyarrow]"),
    "date32": pd.Index(DAYS.date, dtype="date32[pyarrow]", name="day"),
    "date64": pd.Index(DAYS.date, dtype="date64[pyarrow]", name="day"),
}
OTHERS = {
    "categories": pd.CategoricalIndex(DAYS),
    "offsets": DAYS.shift(30).tz_localize("Europe/London").astype(str),
    "gap": HELD["zone"].insert(3, None)[:-1],
}


@pytest.mark.parametrize("index", (HELD | OTHERS).values(), ids=HELD | OTHERS)
def test_newest_first_is_refused_in_any_container(index):
    prices = pd.Series(np.linspace(1, 2, len(index)), index)
    assert (sv.log_returns(prices) > 0).all()
    with pytest.raises(sv.InputError, match=r"dates of prices (run newest|are out of order)"):
        sv.log_returns(prices[::-1])


@pytest.mark.parametrize("index", HELD.values(), ids=HELD)
def test_arrow_dates_go_on_in_their_own_type(index):
    assert_index_equal(extend_index(index[:-4], pd.RangeIndex(4), False), index, exact=True)
    assert find_day(index, "2024-01-06") == 5
    with pytest.raises(sv.InputError, match="only the observations after"):
        extend_index(index[:-4], index[-4:][::-1], True)


@given(
    week=st.sampled_from(["1111100", "1111001", "1111110", "1111011", "1110011", "1111111"]),
    hour=st.sampled_from([0, 16, 22]),
    zone=st.sampled_from([None, "UTC", "Asia/Riyadh", "America/New_York"]),
    length=st.integers(60, 300),
    holidays=st.lists(st.integers(0, 58), max_size=3),
)
def test_forecasts_keep_the_trading_week(week, hour, zone, length, holidays):
    days = pd.bdate_range("2023-01-01", periods=length + 9, freq="C", weekmask=week)
    days = pd.DatetimeIndex(days.to_numpy() + np.timedelta64(hour, "h")).tz_localize(zone)
    assert list(future_dates(days[:length].delete(holidays), 9)) == list(days[length:])


def test_a_former_week_and_a_special_session_are_not_followed():
    former = pd.bdate_range("2020", "2021-12-30", freq="C", weekmask="Sun Mon Tue Wed Thu")
    days = former.union(pd.bdate_range("2022-01-03", "2022-03-18")).union(
        pd.to_datetime(["2022-03-19"])
    )
    assert list(future_dates(days, 6)) == list(pd.bdate_range("2022-03-21", periods=6))


def test_stamps_that_summer_time_moves_over_midnight_keep_five_days():
    days = pd.bdate_range("2024-01-01", "2024-05-10", tz="Europe/London").tz_convert("UTC")
    assert list(future_dates(days[:-10].delete(3), 10)) == list(days[-10:])


@pytest.mark.parametrize("frequency", ["D", "B", "W-FRI", "W-SUN"])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Africa/Cairo", "2024-04-26"),
        ("America/Havana", "2023-11-05"),
        ("America/Santiago", "2023-09-03"),
    ],
)
def test_clocks_may_change_at_midnight(zone, change, frequency):
    days = pd.date_range(end=change, periods=40, freq=frequency)
    days = pd.date_range(days[0], periods=45, freq=frequency)
    hours = pd.date_range(days[0] - pd.Timedelta(days=1), days[-1] + pd.Timedelta(days=1), freq="h")
    hours = hours.tz_localize("UTC").tz_convert(zone)
    starts = hours[hours.tz_localize(None).searchsorted(days)]
    for known in (38, 40, 41):
        assert list(future_dates(starts[:known], 4)) == list(starts[known : known + 4])
    assert find_day(starts, str(days[39].date())) == 39


def test_hours_run_on_through_a_clock_change():
    hours = pd.date_range("2024-04-25", periods=30, freq="h", tz="Africa/Cairo")
    assert list(future_dates(hours[:20].delete(0), 10)) == list(hours[20:])


def sessions(hours, minutes, zone=None):
    """Bars for nine weeks, across a change of the clocks. `hours` has those of each weekday."""
    clock = pd.date_range("2024-01-15", "2024-03-24", freq=f"{minutes}min")
    hour = clock.hour + clock.minute / 60
    wanted = [
        any(a <= h < b for a, b in hours[d]) for d, h in zip(clock.day_of_week, hour, strict=True)
    ]
    return clock[wanted].tz_localize(zone)


MARKETS = {
    "shares": [[(9.5, 16)]] * 5 + [[]] * 2,
    "lunch": [[(9, 11.5), (12.5, 15)]] * 5 + [[]] * 2,
    "gulf": [[(10, 15)]] * 4 + [[], [], [(10, 15)]],
    "currencies": [[(0, 24)]] * 4 + [[(0, 17)], [], [(17, 24)]],
}


@given(
    market=st.sampled_from(list(MARKETS)),
    minutes=st.sampled_from([15, 30, 60]),
    zone=st.sampled_from([None, "America/New_York"]),
    share=st.floats(0.35, 0.8),
    lost=st.lists(st.integers(0, 60), max_size=3),
)
def test_intraday_forecasts_keep_the_markets_hours_and_days(market, minutes, zone, share, lost):
    bars = sessions(MARKETS[market], minutes, zone)
    known, steps = int(share * len(bars)), len(bars) // 6
    assert list(future_dates(bars[:known].delete(lost), steps)) == list(bars[known:][:steps])


def test_a_half_day_and_a_holiday_do_not_change_the_hours():
    bars = sessions(MARKETS["shares"], 30)
    past = bars[bars < "2024-03-14"]
    closed = past.normalize() == "2024-03-04"
    past = past[~closed & ~((past.normalize() == "2024-03-08") & (past.hour >= 13))]
    ahead = bars[bars > "2024-03-14"][:50]
    assert list(future_dates(past, 50)) == list(ahead)
    assert list(future_dates(past.to_period("min"), 50)) == list(ahead.to_period("min"))
    assert list(future_dates(past.astype(str), 50)) == list(ahead.astype(str))


def test_two_days_of_bars_show_the_night():
    bars = sessions(MARKETS["shares"], 30)
    assert list(future_dates(bars[1:26], 20)) == list(bars[26:46])


@pytest.mark.parametrize("step", ["100ms", "7s", "1min", "5min", "13min", "4h"])
def test_a_market_that_never_closes_keeps_its_step_past_a_lost_bar(step):
    bars = pd.date_range("2024-01-01 00:00", periods=60, freq=step)
    assert list(future_dates(bars[:50].delete(47), 10)) == list(bars[50:])


@pytest.mark.parametrize("form", ["{}Q{}", "{}-Q{}", "{} q{}", "{}:Q{}"])
def test_quarters_as_text_are_dates(form):
    index = pd.Index([form.format(2024, quarter) for quarter in (2, 3, 4)])
    assert future_dates(index, 2).tolist() == ["2025Q1", "2025Q2"]
    assert extend_index(index, pd.RangeIndex(1), labelled=False)[-1] == "2025Q1"
    assert find_day(index, "2024-08-01") == 1
