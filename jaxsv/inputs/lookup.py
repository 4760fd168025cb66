"""Finding the series and the dates of a table that a user names."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import InputError, unknown_name
from jaxsv.inputs.calendar import as_dates


def find_series(names: pd.Index, key: Any) -> int:
    """Return the position of a series that is given by name or, failing that, by position."""
    if isinstance(key, str | int | tuple | np.generic) and key in names:
        return int(names.get_loc(key))
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= key < len(names):
        return int(key)
    raise unknown_name("series", key, map(str, names))


def find_date(index: pd.Index, date: Any) -> int:
    """Return the position of one day. An integer is a label where the index has integers."""
    days, dates, date = np.arange(len(index)), as_dates(index), -1 if date is None else date
    counted = isinstance(date, int | np.integer) and not isinstance(date, bool)
    try:
        if counted and (date < 0 or index.inferred_type != "integer"):
            place = date
        else:
            place = index.get_loc(date) if dates is None else dates.get_loc(str(date))
        matches = np.atleast_1d(days[place])
    except (LookupError, TypeError, ValueError, pd.errors.InvalidIndexError):
        matches = days[:0]
    if len(matches) != 1:
        raise InputError(
            f"date={date!r} matches {len(matches)} rows of Y, which runs from {index[0]} to "
            f"{index[-1]}. Pass one label of its index."
        )
    return int(matches[0])


def find_several(names: pd.Index, keys: Any) -> list[int]:
    """Return the positions of one named series, or of a list of them."""
    listed = keys if isinstance(keys, list | tuple | pd.Index) else [keys]
    if not len(listed):
        raise InputError("No series is named. Pass one name, or a list of them.")
    return [find_series(names, key) for key in listed]
