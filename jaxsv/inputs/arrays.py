"""Turning whatever container a user has into floats, with no silent change."""

import decimal
import numbers
from collections.abc import Sized
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError

LONGEST = 5_000_000


def check_length(name: str, length: int) -> None:
    """Refuse a series that is longer than the limit."""
    if length > LONGEST:
        raise InputError(
            f"{name} has {length:,} values, and the limit is {LONGEST:,}. Pass a part of it, or "
            f"sum it over longer periods."
        )


def place(index: pd.Index, position: int) -> str:
    """Where an observation stands, for a message."""
    if index.equals(pd.RangeIndex(len(index))):
        return f"position {position}"
    return f"position {position} ({str(index[position]).removesuffix(' 00:00:00')})"


def _is_number(value: Any) -> bool:
    if getattr(value, "shape", None) == ():
        value = value.item()
    return isinstance(value, numbers.Real | decimal.Decimal) and not isinstance(value, bool)


def _as_array(name: str, values: Any) -> HostArray:
    if shape := getattr(values, "shape", None):  # before anything is copied
        check_length(name, shape[0])
    elif shape is None and isinstance(values, Sized):
        check_length(name, len(values))
    if isinstance(values, np.ma.MaskedArray):
        return np.array(values.tolist(), dtype=object)
    if isinstance(values, list | tuple):
        return np.asarray(values, dtype=object)  # so that one string does not make all strings
    array = np.asarray(values)
    if array.ndim == 0:
        raise InputError(
            f"{name} must be an array, a list or a Series of numbers, not a "
            f"{type(values).__name__}."
        )
    return array


def as_series(name: str, values: Any) -> pd.Series:
    """A copy of one column of numbers as float64, NaN where missing, with its index and name."""
    array = _as_array(name, values)
    if array.size == 0:
        raise InputError(f"{name} is empty. Pass a series with observations in it.")
    if array.shape[1:] not in ((), (1,)):
        raise InputError(
            f"{name} has shape {array.shape}, but must be one-dimensional. Pass one column, such "
            f"as {name}['close'] or {name}[:, 0]."
        )
    array = array.ravel()
    index = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    index = pd.RangeIndex(len(array)) if index is None else index
    if array.dtype.kind not in "iuf":
        cells = array if array.dtype == object else pd.Series(array).to_numpy(object)
        missing = pd.isna(cells)
        for position in np.flatnonzero(~missing).tolist():
            if not _is_number(cells[position]):
                raise InputError(
                    f"{name} is not numeric: it has {cells[position]!r} at "
                    f"{place(index, position)}. Convert it to real numbers, as pd.to_numeric "
                    f"does, with NaN for missing values."
                )
        array = np.where(missing, np.nan, cells)
    array = array.astype(float)
    if len(infinite := np.flatnonzero(np.isinf(array))):
        raise InputError(
            f"{name} has {len(infinite)} infinite value(s), the first at "
            f"{place(index, infinite[0])}. A price of zero can cause this. Correct them, or set "
            f"them to NaN to treat them as missing."
        )
    title = values.columns[0] if hasattr(values, "columns") else getattr(values, "name", None)
    return pd.Series(
        array, index=index, name=None if isinstance(title, str) and not title else title
    )
