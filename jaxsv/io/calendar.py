"""Labels for the days that follow a series."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import InputError


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are dates, times or periods."""
    return index.inferred_type in ("datetime64", "datetime", "date", "period")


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
    return pd.DateOffset(months=months) if months and abs(days / 30.4 - months) < 0.1 else None


def future_dates(index: pd.Index, steps: int) -> pd.Index | None:
    """The next dates, if the index has a calendar. Holidays are not known."""
    if not is_dated(index) or index.hasnans or not index.is_monotonic_increasing:
        return None
    if isinstance(index, pd.PeriodIndex):
        return pd.period_range(index[-1] + 1, periods=steps, name=index.name)
    dates = pd.DatetimeIndex(index)
    if (frequency := _frequency(dates)) is None:
        return None
    ahead = pd.date_range(dates[-1], periods=steps + 1, freq=frequency, name=index.name)
    ahead = ahead[ahead > dates[-1]][:steps]
    return pd.Index(ahead.date, name=index.name) if index.inferred_type == "date" else ahead


def extend_index(old: pd.Index, new: pd.Index, labelled: bool) -> pd.Index:
    """The index of a series after new observations, which have labels of their own or none."""
    if old.inferred_type == "integer" and not is_dated(new):
        follows = labelled and new.inferred_type == "integer" and new[0] > old[-1]
        return old.append(new if follows else pd.RangeIndex(old[-1] + 1, old[-1] + 1 + len(new)))
    if not labelled:
        if (dates := future_dates(old, len(new))) is None:
            raise InputError(
                "The next labels of y cannot be guessed. Pass new_y as a pandas Series."
            )
        return old.append(dates)
    joined = old.append(new)
    if is_dated(old) != is_dated(new) or joined.dtype == object != old.dtype:
        raise InputError(
            f"new_y is labelled by {new.dtype}, but y by {old.dtype}. Give it the same kind of "
            f"index, or pass new_y.to_numpy()."
        )
    if is_dated(old) and not (new[0] > old[-1] and new.is_monotonic_increasing):
        raise InputError(
            f"new_y starts at {new[0]} and y ends at {old[-1]}. Pass only the observations after "
            f"that, oldest first."
        )
    return joined
