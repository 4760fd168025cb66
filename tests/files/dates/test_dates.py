"""A guess at the dates is borne out by the whole column, or refused with advice that works."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsv as sv
from tests.samples import advised, assert_reads, refusal, write

WEEKDAYS = pd.bdate_range("2023-02-06", periods=60)
SUNDAY_WEEK = pd.bdate_range("2023-01-01", periods=40, freq="C", weekmask="Sun Mon Tue Wed Thu")
EVERY_DAY = pd.date_range("2021-03-01", periods=30)
HOURS = pd.date_range("2021-03-14", periods=30, freq="h")
MONTHS = pd.date_range("1990-01-01", periods=30, freq="MS")
QUARTERS = pd.date_range("1995-01-01", periods=24, freq="QS")
YEARS = pd.date_range("1961-01-01", periods=40, freq="YS")
STARTS = {"1900": "1899-12-30", "1904": "1904-01-01", "1960": "1960-01-01", "1970": "1970-01-01"}


def counted(dates, start):
    return list((dates - pd.Timestamp(STARTS[start])).days)


def unix(dates, *units):
    seconds = dates.as_unit("s").asi8.tolist()
    return [s * units[n * len(units) // len(dates)] for n, s in enumerate(seconds)]


def prices(dates):
    return 100.5 + np.arange(len(dates)) % 7


FORMS = {
    "years": ("Year", YEARS, YEARS.year),
    "years under any name": ("Vuosi", YEARS, YEARS.year),
    "years as floats": ("", YEARS, YEARS.year + 0.0),
    "decimal years": ("time", MONTHS, np.round(MONTHS.year + (MONTHS.month - 1) / 12, 3)),
    "yyyyq": ("obs", QUARTERS, 10 * QUARTERS.year + QUARTERS.quarter),
    "yyyy.q": ("Date", QUARTERS, [f"{d.year}.{d.quarter}" for d in QUARTERS]),
    "yyyymm": ("", MONTHS, MONTHS.strftime("%Y%m")),
    "yyyy.mm": ("Date", MONTHS, MONTHS.strftime("%Y.%m")),
    "October as .1": ("Date", MONTHS, [m.rstrip("0") for m in MONTHS.strftime("%Y.%m")]),
    "yymmdd": ("Date", WEEKDAYS, WEEKDAYS.strftime("%y%m%d")),
    "yyyymmddhh": ("Date", HOURS, HOURS.strftime("%Y%m%d%H")),
    "yyyymmddhhmm": ("Date", HOURS, HOURS.strftime("%Y%m%d%H%M")),
    **{f"days from {start}": ("Date", WEEKDAYS, counted(WEEKDAYS, start)) for start in STARTS},
    "thousands marked": ("Date", WEEKDAYS, [f'"{n:,}"' for n in counted(WEEKDAYS, "1900")]),
    "a Sunday week": ("Date", SUNDAY_WEEK, counted(SUNDAY_WEEK, "1900")),
    "every day": ("Date", EVERY_DAY, counted(EVERY_DAY, "1900")),
    "months in days": ("Date", MONTHS, counted(MONTHS, "1970")),
    "three units": ("open_time", WEEKDAYS, unix(WEEKDAYS, 1, 10**3, 10**6)),
    "hours alone": ("Date", HOURS, HOURS.strftime("%Y-%m-%d %I-%p")),
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("name", FORMS)
def test_forms_that_the_column_bears_out(tmp_path, name, step):
    heading, dates, cells = FORMS[name]
    path = write(tmp_path, f"{heading},X", cells[::step], prices(dates)[::step])
    assert_reads(sv.read_series(path), dates, prices(dates))


def test_unix_times_through_1970(tmp_path):
    dates = pd.bdate_range("1969-11-03", "1975-01-01")
    path = write(tmp_path, "time,X", unix(dates, 1000), prices(dates))
    assert_reads(sv.read_series(path), dates, prices(dates))


def follow(path, message, dates):
    """Pass the format that the message offers for the true span."""
    form = re.search(rf"date_format='([\w.]+)' for {dates[0]:%F} to {dates[-1]:%F}", message)[1]
    return sv.read_series(path, date_format=form)


@pytest.mark.parametrize(
    ("dates", "start"),
    [
        (EVERY_DAY, "1960"),
        (pd.date_range("2020-01-03", periods=20, freq="7D"), "1970"),
        (MONTHS, "1960"),
        (WEEKDAYS + pd.Timedelta(days=3), "1900"),
    ],
)
def test_a_doubt_is_refused_and_the_advice_is_right(tmp_path, dates, start):
    path = write(tmp_path, "date,X", counted(dates, start), prices(dates))
    assert_reads(follow(path, refusal(path, "do not settle"), dates), dates, prices(dates))


def test_numbers_out_of_order_are_not_taken_for_dates(tmp_path):
    order, values = np.random.default_rng(0).permutation(30), prices(EVERY_DAY)
    path = write(tmp_path, "date,X", np.array(counted(EVERY_DAY, "1900"))[order], values[order])
    assert_reads(follow(path, refusal(path, "do not settle"), EVERY_DAY), EVERY_DAY, values)


def test_a_counter_is_not_taken_for_dates(tmp_path):
    values = prices(range(40))
    path = write(tmp_path, "day,Close", range(5001, 5041), values)
    series = sv.read_series(path, **advised(refusal(path, "do not settle"), "date_column"))
    assert series.to_dict() == dict(enumerate(values))
    for heading, rows in [
        ("day", range(1901, 1941)),
        ("time", range(3500)),
        ("", range(1700, 2000)),
    ]:
        path = write(tmp_path, f"{heading},Close", rows, prices(rows))
        assert sv.read_series(path).to_dict() == dict(enumerate(prices(rows)))


def test_a_row_for_every_day_is_dated_if_its_values_skip_weekends(tmp_path):
    days = pd.date_range("2023-02-06", periods=40)
    values = np.where(days.day_of_week < 5, prices(days), np.nan)
    assert_reads(sv.read_series(write(tmp_path, ",X", counted(days, "1900"), values)), days, values)
    path = write(tmp_path, ",X", counted(days, "1900"), prices(days))
    assert sv.read_series(path).attrs["date_column"] is None


def test_months_with_no_leading_zero_are_refused(tmp_path):
    path = write(tmp_path, "Date,X", [f"{d.year}.{d.month}" for d in MONTHS], prices(MONTHS))
    refusal(path, "'1990.1' on line 2, which is not a date")


def test_a_period_needs_its_letter(tmp_path):
    path = write(tmp_path, "year,period,X", [2020, 2020, 2021, 2021], [1, 2] * 2, prices(range(4)))
    refusal(path, "on line 2, which is not a date")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("dates")


@settings(max_examples=60)
@given(
    st.dates(dt.date(1985, 1, 1), dt.date(2022, 1, 1)),
    st.sampled_from(["1900", "1960", "1970"]),
    st.sampled_from(["B", "D", "W-FRI"]),
    st.integers(20, 60),
    st.sets(st.integers(1, 18), max_size=2),
)
def test_day_numbers_are_right_or_refused(folder, first, start, step, count, holidays):
    dates = pd.date_range(first, periods=count, freq=step).delete(list(holidays))
    path = write(folder, "date,X", counted(dates, start), prices(dates))
    try:
        series = sv.read_series(path)
    except sv.InputError as error:
        series = follow(path, str(error), dates)
    assert_reads(series, dates, prices(dates))


def test_bad_counts_are_refused_by_line(tmp_path):
    path = write(tmp_path, "time,X", [0, *unix(WEEKDAYS, 1)[1:]], prices(WEEKDAYS))
    refusal(path, "'0' on line 2, which is not a date")
    refusal(path, "on line 2, which does not suit", date_format="yyyyq")
    refusal(path, "Unknown date_format", date_format="%Y")


@pytest.mark.parametrize(
    ("zone", "dates"),
    [
        ("Europe/Athens", WEEKDAYS),
        ("Asia/Kolkata", WEEKDAYS),
        ("Asia/Shanghai", WEEKDAYS),
        ("America/New_York", WEEKDAYS),
        ("Asia/Jerusalem", SUNDAY_WEEK),
    ],
)
def test_local_midnight_in_utc_is_the_local_day(tmp_path, zone, dates):
    stamps = dates.tz_localize(zone).tz_convert("UTC")
    for cells in (unix(stamps, 1), stamps):
        path = write(tmp_path, "time,X", cells, prices(dates))
        assert_reads(sv.read_series(path), dates, prices(dates))


def test_stamps_on_both_sides_of_midnight_keep_their_times(tmp_path):
    stamps = WEEKDAYS.tz_localize("Europe/London").tz_convert("UTC")
    path = write(tmp_path, "time,X", stamps, prices(stamps))
    assert_reads(sv.read_series(path), stamps, prices(stamps))


@pytest.mark.parametrize(("dates", "hour"), [(WEEKDAYS, 22), (SUNDAY_WEEK, 7)])
def test_bars_stamped_on_their_own_day_stay(tmp_path, dates, hour):
    path = write(tmp_path, "time,X", unix(dates + pd.Timedelta(hours=hour), 1), prices(dates))
    assert_reads(sv.read_series(path), dates, prices(dates))


@pytest.mark.parametrize(("dates", "hour"), [(SUNDAY_WEEK, 15), (EVERY_DAY, 23)])
def test_bars_whose_day_is_in_doubt_keep_their_times(tmp_path, dates, hour):
    """15:00 UTC from Sunday to Thursday is both midnight in Tokyo and the close in Tel Aviv."""
    stamps = dates + pd.Timedelta(hours=hour)
    series = sv.read_series(write(tmp_path, "time,X", unix(stamps, 1), prices(dates)))
    assert_reads(series, stamps, prices(dates))
    assert "may belong to the next day" in series.attrs["notes"][-1]


@pytest.mark.parametrize("form", ["%I-%p", "%H:%M", "%H%M%S"])
def test_times_beside_dates(tmp_path, form):
    days = HOURS.strftime("%Y%m%d" if form == "%H%M%S" else "%F 00:00:00")
    path = write(tmp_path, "Date,Time,X", days, HOURS.strftime(form), prices(HOURS))
    assert_reads(sv.read_series(path), HOURS, prices(HOURS))


@pytest.mark.parametrize("times", [100 * HOURS.hour, HOURS.hour / 24])
def test_times_as_plain_numbers_are_refused(tmp_path, times):
    path = write(tmp_path, "Date,Time,Close", HOURS.strftime("%F"), times, prices(HOURS))
    refusal(path, "2021-03-14 has different values on lines 2 and 3")


def test_years_beside_quarters(tmp_path):
    path = write(tmp_path, "Year,Qtr,X", QUARTERS.year, QUARTERS.quarter, prices(QUARTERS))
    assert_reads(sv.read_series(path), QUARTERS, prices(QUARTERS))


@pytest.mark.parametrize("header", ["Date,A,Date,B", "A date,A,B date,B", ",A,,B"])
def test_each_ticker_keeps_its_own_dates(tmp_path, header):
    short, long = (
        pd.bdate_range("2020-01-06", periods=320),
        pd.bdate_range("2019-06-03", periods=350),
    )
    a, b = (list(d.strftime("%F")) for d in (short, long))
    pad = [""] * 30
    path = write(tmp_path, header, a + pad, [*prices(short), *pad], b, prices(long) + 9)
    assert_reads(sv.read_series(path, "B"), long, prices(long) + 9)
    frame = sv.read_table(path)
    assert list(frame) == ["A", "B"]
    assert_reads(frame["A"].dropna(), short, prices(short))
    assert_reads(frame["B"].dropna(), long, prices(long) + 9)
    a, b = counted(short, "1900"), counted(long, "1900")
    path = write(tmp_path, header, a + pad, [*prices(short), *pad], b, prices(long) + 9)
    refusal(path, "Several columns hold dates", column="B")


def test_own_dates_on_the_right_must_be_named(tmp_path):
    a, b, values = WEEKDAYS[:-1], WEEKDAYS[1:], prices(WEEKDAYS[1:])
    path = write(tmp_path, "A,Date,B,Date", values, a, values + 9, b)
    refusal(path, "Several columns hold dates", column="B")
    assert_reads(sv.read_series(path, "B", date_column=3), b, values + 9)


def test_another_kind_of_date_does_not_date_the_next_column(tmp_path):
    days, values = WEEKDAYS.strftime("%F"), prices(WEEKDAYS)
    path = write(
        tmp_path, "Date,Open,Settlement date,Close", days[:-2], values[2:], days[2:], values[:-2]
    )
    assert_reads(sv.read_series(path), WEEKDAYS[:-2], values[:-2])
