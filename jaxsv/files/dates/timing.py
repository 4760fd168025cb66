"""Times as seconds since 1970: how far they look like a market's, and the index that they make."""

from enum import IntEnum

import numpy as np
import pandas as pd

from jaxsv._types import HostArray

HOUR, DAY = 3600, 86_400
WEEKEND = {5, 6}
OTHER_DAYS_OFF = ({4, 5}, {4}, {5}, {6})


class Score(IntEnum):
    AGAINST = -1
    NEUTRAL = 0
    FOR = 1


def days_since_1970(year: HostArray, month: HostArray, day: HostArray) -> HostArray:
    """NaN where there is no such date."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (days.astype(months.dtype) == months) & (month >= 1) & (month <= 12)
    return np.where(real & (year >= 1678) & (year <= 2261), days.astype(int), np.nan)


def _days(seconds: HostArray) -> HostArray:
    return np.unique(seconds // DAY).astype(int)


def score_calendar(seconds: HostArray) -> Score:
    """Daily dates rest on a market's days off, and monthly ones stand at an end of the month."""
    days = _days(seconds)
    if len(days) < 3:
        return Score.NEUTRAL
    counts = np.bincount((days + 3) % 7, minlength=7)
    off = set(np.flatnonzero(counts <= 0.15 * counts.max()).tolist())
    if np.median(np.diff(days)) >= 28:
        dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
        reach = 1 if counts[5:].any() or len(days) < 12 else 4  # the nearest day of trade
        edge = (dates.day <= reach).all() or (dates.days_in_month - dates.day < reach).all()
        return Score.FOR if edge else Score.NEUTRAL
    if len(off) not in (1, 2) or np.ptp(days) < 7:
        return Score.NEUTRAL
    if off == WEEKEND:
        return Score.FOR
    # Under three weeks, a holiday or two can pass for a day off.
    return Score.NEUTRAL if off in OTHER_DAYS_OFF or len(days) < 15 else Score.AGAINST


def score_spacing(seconds: HostArray) -> Score:
    """Months, quarters and years follow each other evenly, across the turn of the year too."""
    steps = np.diff(_days(seconds).astype("datetime64[D]").astype("datetime64[M]").astype(int))
    return Score.FOR if len(steps) >= 4 and np.mean(steps == steps.min()) >= 0.9 else Score.NEUTRAL


def score_gaps(seconds: HostArray) -> Score:
    """A time in too small a unit, or a zero, lands early in 1970 and far from the rest."""
    times = np.unique(seconds)
    steps = np.diff(times)
    after_1970 = steps[np.abs(times[:-1]) < 60 * DAY]
    return Score.AGAINST if (after_1970 > 400 * DAY).any() else Score.NEUTRAL


def mostly_monotonic(values: HostArray) -> bool:
    """Whether nearly all steps go one way, as they also do through series that are stacked."""
    signs = np.sign(np.diff(values))
    return bool(abs(signs.sum()) >= 0.6 * np.abs(signs).sum())


def _trading_days(seconds: HostArray, utc: bool, notes: list[str]) -> HostArray | None:
    """The day that each daily bar belongs to. None for finer data, or if the day is in doubt."""
    days, clock = np.divmod(seconds, DAY)
    count = len(np.unique(seconds))
    nearest = DAY * (days + (clock >= DAY / 2))
    if np.ptp(clock) >= DAY / 2:  # summer time can move midnight into the day before
        if np.ptp(seconds - nearest) > HOUR or len(np.unique(nearest)) < count:
            return None
    elif len(np.unique(days)) < count:
        return None
    else:
        same, later = score_calendar(seconds), score_calendar(seconds + DAY)
        hour = np.median(clock) / HOUR if np.median(clock % 900) == 0 else 0  # bars open on time
        # Markets that trade on Sundays close by the second hour; days begin from the first.
        may_open, surely_opens = (11, 16) if utc else (17, 18)
        if not (later > same and hour >= surely_opens):
            if (later > same and hour >= may_open) or (utc and later == same and hour >= 22):
                notes.append("times kept, since each bar may belong to the next day")
                return None
            notes += ["times of day dropped"] * bool(clock.any())
            return DAY * days
    notes.append("bars stamped the evening before moved to their trading day")
    return nearest


def as_index(seconds: HostArray, offsets: HostArray, utc: bool, notes: list[str]) -> pd.Index:
    """Daily data get plain dates. Finer data keep their times, in UTC if they have offsets."""
    zone = None
    if (days := _trading_days(seconds, utc or not offsets.any(), notes)) is not None:
        seconds = days
    elif not np.isnan(offsets).any():
        seconds, zone = seconds - offsets, "UTC"
    times = np.round(1e6 * seconds).astype(int).astype("datetime64[us]")
    return pd.DatetimeIndex(times, tz=zone, name="date")
