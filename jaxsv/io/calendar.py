"""Labels for the days that follow a series."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import InputError


def as_dates(index: pd.Index) -> pd.Index | None:
    """The labels as timestamps or periods, if they are dates. Text counts only in ISO form."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return index
    if isinstance(index, pd.MultiIndex) or index.inferred_type not in (
        "date",
        "datetime",
        "string",
    ):
        return None
    for utc in (False, True):  # UTC serves mixed offsets
        with contextlib.suppress(ValueError, TypeError):
            return pd.to_datetime(index, format="ISO8601", utc=utc)
    return None


def find_day(index: pd.Index, label: Any) -> int | None:
    """The position of the first date on or after `label`; None if either is not a date."""
    if (dates := as_dates(index)) is None:
        return None
    try:
        if isinstance(dates, pd.PeriodIndex):
            return int(dates.slice_locs(label)[0])
        stamp, zone = pd.Timestamp(label), pd.DatetimeIndex(dates).tz
        return int((dates < (stamp if stamp.tz else stamp.tz_localize(zone))).sum())
    except (TypeError, ValueError, KeyError):
        return None


def _frequency(dates: pd.DatetimeIndex) -> Any:
    """The step of the dates. Where it is irregular, the usual one that is nearest."""
    if found := dates.freq or pd.DatetimeIndex(dates[-50:], freq="infer").freq:
        return found
    days = np.median(np.diff(dates.tz_localize(None)) / np.timedelta64(1, "D"))
    if days == 1:
        return "B" if (dates.day_of_week < 5).all() else "D"
    if days == 7:
        return pd.DateOffset(weeks=1)
    months = round(days / 30.4)
    if not months or abs(days / 30.4 - months) > 0.1:
        return None
    if (dates.days_in_month - dates.day).max() < 5:
        return f"{months}ME" if dates.is_month_end.all() else f"{months}BME"
    return pd.DateOffset(months=months)


def future_dates(index: pd.Index, steps: int) -> pd.Index | None:
    """The next dates, if the index has a calendar. Holidays are not known."""
    dates = as_dates(index)
    if dates is None or dates.hasnans or not dates.is_monotonic_increasing:
        return None
    if isinstance(dates, pd.PeriodIndex):
        days = future_dates(dates.to_timestamp(), steps) if dates.freqstr == "D" else None
        periods = pd.period_range(dates[-1] + 1, periods=steps, name=index.name)
        return periods if days is None else pd.PeriodIndex(days, freq="D")
    if (frequency := _frequency(pd.DatetimeIndex(dates))) is None:
        return None
    last = dates[-1]
    if str(frequency).endswith("BME"):  # a holiday may have moved the month's last day
        last = pd.offsets.BMonthEnd().rollforward(last.replace(day=20))
    ahead = pd.date_range(last, periods=steps + 1, freq=frequency, name=index.name)
    ahead = ahead[ahead > last][:steps]
    if index.inferred_type == "string":
        return ahead.astype(str)
    return pd.Index(ahead.date, name=index.name) if index.inferred_type == "date" else ahead


def extend_index(old: pd.Index, new: pd.Index, labelled: bool) -> pd.Index:
    """The index of a series after new observations, which have labels of their own or none."""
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
            f"that, oldest first, or new_y.to_numpy() if its labels mean nothing."
        )
    return joined
