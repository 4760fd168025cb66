"""Dates in any container, their usual step, and the dates that follow a series."""

import contextlib
import datetime as dt
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError

DAY, LONGEST_HOLIDAY = pd.Timedelta(days=1), pd.Timedelta(weeks=2)
QUARTER = r"[12]\d{3}[-: ]?[Qq][1-4]"
RECENT = pd.Timedelta(weeks=8)
"""The span that shows a trading week. It is short, since markets have changed theirs."""
RECENT_SESSIONS = 15
"""The days that show a market's hours."""


def decategorize(index: pd.Index) -> pd.Index:
    """Replace the categories of an index by the values that they stand for."""
    return pd.Index(list(index), name=index.name) if index.dtype == "category" else index


def as_dates(index: pd.Index) -> pd.Index | None:
    """Convert labels to timestamps or periods, or return None.

    Text counts only in ISO form, or as quarters such as `2025Q4`.
    """
    if isinstance(index := decategorize(index), pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if index.dtype.kind == "M":  # Arrow's timestamps and dates
        return pd.DatetimeIndex(index.to_numpy(object, na_value=pd.NaT), name=index.name)
    if index.inferred_type not in ("date", "datetime", "string"):
        return None
    if index.inferred_type == "string" and len(index) and index.str.fullmatch(QUARTER).all():
        return pd.PeriodIndex(index.str.replace("[-: ]", "", regex=True), freq="Q")
    for utc in (False, True):  # UTC serves mixed offsets, of which pandas 2 only warns
        with contextlib.suppress(ValueError, TypeError, FutureWarning), warnings.catch_warnings():
            warnings.simplefilter("error", FutureWarning)
            return pd.to_datetime(index, format="ISO8601", utc=utc)
    return None


def as_timestamps(index: pd.Index) -> pd.DatetimeIndex | None:
    """Return the moment at which each label starts, or None unless all are dates in order."""
    dates = as_dates(index)
    if dates is None or dates.hasnans or not dates.is_monotonic_increasing:
        return None
    try:
        return dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    except pd.errors.OutOfBoundsDatetime:
        return None


def days_between(dates: pd.DatetimeIndex) -> HostArray:
    """Return the wait from each date to the next, in days."""
    return np.asarray((dates[1:] - dates[:-1]) / DAY)


def usual_step(waits: HostArray) -> float | None:
    """Return the commonest wait, give or take an eighth, or None if under a third have it."""
    ordered = np.sort(waits[waits > 0])
    if not len(sizes := np.unique(ordered)):
        return None
    starts, ends = ordered.searchsorted(sizes * 0.875), ordered.searchsorted(sizes * 1.125)
    best = (ends - starts).argmax()
    alike = ordered[starts[best] : ends[best]]
    return float(alike[len(alike) // 2]) if 3 * len(alike) >= len(ordered) else None


def periods_a_year(index: pd.Index) -> float | None:
    """Return the number of rows in a year, or None if the labels are not dates."""
    if (dates := as_timestamps(index)) is None or len(dates) < 2 or dates[0] == dates[-1]:
        return None
    return 365.25 / days_between(dates).mean()


def _in_zone(clock: pd.DatetimeIndex, zone: dt.tzinfo | None) -> pd.DatetimeIndex:
    """Return the first moment at which a zone's clock has reached each time."""
    if zone is None:
        return clock
    return clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward")


def find_day(index: pd.Index, label: Any) -> int | None:
    """Return the position of the first date on or after `label`, or None if either is no date."""
    if (dates := as_dates(index)) is None:
        return None
    try:
        if isinstance(dates, pd.PeriodIndex):
            return int(dates.slice_locs(label)[0])
        stamp = pd.DatetimeIndex([pd.Timestamp(label)])
        return int((dates < (stamp if stamp.tz else _in_zone(stamp, dates.tz))[0]).sum())
    except (TypeError, ValueError, KeyError):
        return None


def _trading_week(clock: pd.DatetimeIndex) -> str | pd.DateOffset:
    """Return a frequency over the days of the week on which daily stamps have lately been usual."""
    recent = clock[min(clock.searchsorted(clock[-1] - RECENT), max(len(clock) - 20, 0)) :]
    # Summer time can move a stamp over midnight, as from 00:00 UTC on Monday to 23:00 on Sunday.
    hours = np.asarray(recent.hour) - recent[-1].hour
    weekdays = (np.asarray(recent.day_of_week) + np.sign(hours) * (np.abs(hours) >= 22)) % 7
    counts = np.bincount(weekdays, minlength=7)
    traded = 3 * counts >= counts.max()
    if len(recent) < 15 and not counts[5:].any():  # too few to tell a holiday from a weekend
        return "B"
    if len(recent) < 7 or traded.all():
        return "D"
    mask = "".join(str(int(day)) for day in traded)
    return "B" if mask == "1111100" else pd.offsets.CustomBusinessDay(weekmask=mask)


def _frequency(dates: pd.DatetimeIndex, clock: pd.DatetimeIndex) -> str | pd.DateOffset | None:
    """Return the frequency of the dates, or the nearest usual one where they are irregular."""
    if dates.freq or len(dates) < 2:
        return dates.freq
    days = np.median((clock[1:] - clock[:-1]) / DAY)
    if abs(days - 1) < 0.05:
        return _trading_week(clock)
    if inferred := pd.DatetimeIndex(clock[-50:], freq="infer").freq:
        return inferred
    if days == 7:
        return pd.DateOffset(weeks=1)
    months = round(days / 30.4)
    if not months or abs(days / 30.4 - months) > 0.1:
        return None
    if (clock.days_in_month - clock.day).max() < 5:
        return f"{months}ME" if clock.is_month_end.all() else f"{months}BME"
    return pd.DateOffset(months=months)


def _clock(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the local times, with 00:00 for the start of a day whose midnight was skipped."""
    clock = dates.tz_localize(None)
    midnights = clock.normalize()
    return midnights if (_in_zone(midnights, dates.tz) == dates).all() else clock


def _next_sessions(clock: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex | None:
    """Return the next bars, at the times that have lately been usual on each day of the week."""
    days = clock.normalize().unique()
    week, clock = _trading_week(days), clock[clock >= days[-RECENT_SESSIONS:][0]]
    times = pd.Series(clock - clock.normalize(), clock.normalize())
    counts, sessions = times.value_counts().sort_index(), times.groupby(level=0)
    usual = counts.index[3 * counts >= sessions.ngroups]
    # The sample may cut its first and last days short, and a holiday may cut any day short.
    opens, closes = sessions.min().iloc[1:], sessions.max().iloc[:-1]
    hours = []
    for weekday in range(7):
        first = opens[opens.index.day_of_week == weekday].min()
        last = closes[closes.index.day_of_week == weekday].max()
        hours.append(usual[~((usual < first) | (usual > last))])
    day, step, ahead, count = days[-1], pd.tseries.frequencies.to_offset(week), [], 0
    if not any(len(hours[date.day_of_week]) for date in pd.date_range(day, periods=7, freq=step)):
        return None
    while count < steps:
        bars = day + hours[day.day_of_week]
        ahead.append(bars[bars > clock[-1]])
        day, count = day + step, count + len(ahead[-1])
    return ahead[0].append(ahead[1:])[:steps]


def _next_bars(dates: pd.DatetimeIndex, step: float, steps: int) -> pd.DatetimeIndex | None:
    """Return the intraday bars ahead, within the market's hours if it has been seen to close."""
    clock, waits = dates.tz_localize(None), days_between(dates)
    if (waits[days_between(clock.normalize()) > 0] > 1.5 * step).any():
        ahead = _next_sessions(clock, steps)
        return None if ahead is None else _in_zone(ahead, dates.tz)
    bar = int(np.argmax(waits == step))  # the step as it stands in the dates, with no rounding
    return pd.date_range(dates[-1], periods=steps + 1, freq=dates[bar + 1] - dates[bar])[1:]


def _following(dates: pd.DatetimeIndex, steps: int) -> pd.DatetimeIndex | None:
    if dates.freq is None and (step := usual_step(days_between(dates))) and step < 0.85:
        return _next_bars(dates, step, steps)
    clock = _clock(dates)
    if (frequency := _frequency(dates, clock)) is None:
        return None
    if isinstance(frequency, pd.offsets.Tick) and not isinstance(frequency, pd.offsets.Day):
        return pd.date_range(dates[-1], periods=steps + 1, freq=frequency)[1:]
    last = clock[-1]
    if str(frequency).endswith("BME"):  # a holiday may have moved the month's last day
        last = pd.offsets.BMonthEnd().rollforward(last.replace(day=20))
    ahead = pd.date_range(last, periods=steps + 1, freq=frequency)
    return _in_zone(ahead[ahead > last][:steps], dates.tz)


def labelled_like(index: pd.Index, dates: pd.Index) -> pd.Index:
    """Convert timestamps or periods to labels of the kind that a dated `index` has."""
    template: pd.Index = as_dates(index := decategorize(index))
    stamps = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    if isinstance(template, pd.PeriodIndex):
        periods = stamps.tz_localize(None).to_period(template.freq).rename(index.name)
        return periods.astype(str) if index.inferred_type == "string" else periods
    if template.tz and stamps.tz:
        stamps = stamps.tz_convert(template.tz)
    elif template.tz or stamps.tz:
        stamps = _in_zone(stamps.tz_localize(None), template.tz)
    if index.inferred_type == "string":
        stamps = stamps.astype(str)
    elif index.inferred_type == "date":
        stamps = pd.Index(stamps.date)
    if isinstance(index.dtype, pd.ArrowDtype):
        stamps = stamps.astype(index.dtype)
    return stamps.rename(index.name)


def future_dates(index: pd.Index, steps: int) -> pd.Index | None:
    """Guess the next dates, with no regard to holidays. Return None if there is no calendar."""
    dates = as_dates(index)
    if dates is None or dates.hasnans or not dates.is_monotonic_increasing:
        return None
    if not isinstance(dates, pd.PeriodIndex):
        ahead = _following(dates, steps)
        return None if ahead is None else labelled_like(index, ahead)
    may_close = dates.freqstr == "D" or isinstance(dates.freq, pd.offsets.Tick)
    if may_close and (ahead := _following(dates.to_timestamp(), steps)) is not None:
        return labelled_like(index, ahead)
    periods = pd.period_range(dates[-1] + 1, periods=steps, name=index.name)
    return periods.astype(str) if index.inferred_type == "string" else periods


def time_since(past: pd.Index, later: pd.Index) -> pd.TimedeltaIndex | None:
    """Return the time from the end of `past` to each of `later`, or None unless both are dates."""
    before, after = as_dates(past[-1:]), as_dates(later)
    if before is None or after is None:
        return None
    if isinstance(before, pd.PeriodIndex):
        before = before.to_timestamp(how="end")
    if isinstance(after, pd.PeriodIndex):
        after = after.to_timestamp()
    if before.tz is None or after.tz is None:
        before, after = before.tz_localize(None), after.tz_localize(None)
    return after - before[0]


def extend_index(old: pd.Index, new: pd.Index, labelled: bool) -> pd.Index:
    """Append the labels of new observations, or guess them if they are not `labelled`."""
    if not labelled:
        following = future_dates(old, len(new))
        if old.inferred_type == "integer":
            following = pd.RangeIndex(old[-1] + 1, old[-1] + 1 + len(new))
        if following is None:
            raise InputError("The next labels of y cannot be guessed. Pass new_y as a Series.")
        return old.append(following)
    joined = old.append(new)
    if old.inferred_type != new.inferred_type or joined.dtype == object != old.dtype:
        raise InputError(
            f"new_y is labelled by {new.dtype}, but y by {old.dtype}. Give it the same kind of "
            f"index, or pass new_y.to_numpy()."
        )
    order = joined if old.inferred_type == "integer" else as_dates(joined)
    later = order is None or order[len(old) - 1 :].is_monotonic_increasing
    if not later or new.isin(old).any():
        raise InputError(
            f"new_y starts at {new[0]} and y ends at {old[-1]}. Pass only the observations after "
            f"that, oldest first, or new_y.to_numpy() if its labels mean nothing. To revise a "
            f"past value, make a new fit."
        )
    return joined
