"""Turning whatever container a user has into series of floats, with no silent change."""

import decimal
import numbers
from collections.abc import Mapping, Sized
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError

LONGEST = 5_000_000
TABLE = "a DataFrame with a column for each series, or an array (time, series)"
SEVERAL = " To fit several series together, use sv.VARModel or sv.FactorModel."
FORMS = "an array (series, time), a DataFrame with a column for each series, or a list of series"


def check_length(name: str, length: int) -> None:
    """Refuse a series that is longer than the limit."""
    if length > LONGEST:
        raise InputError(
            f"{name} has {length:,} values, and the limit is {LONGEST:,}. Pass a part of it, or "
            f"sum it over longer periods."
        )


def place(index: pd.Index, position: int | np.integer) -> str:
    """Name an observation in a message, by its position and any label."""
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
    """Copy one column of numbers as float64, with NaN where missing. Keep its index and name."""
    array = _as_array(name, values)
    if array.size == 0:
        raise InputError(f"{name} is empty. Pass a series with observations in it.")
    if array.shape[1:] not in ((), (1,)):
        raise InputError(
            f"{name} has shape {array.shape}, but must be one-dimensional. Pass one column, such "
            f"as {name}['close'] or {name}[:, 0].{SEVERAL * (name == 'y')}"
        )
    array = array.ravel()
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    index = values.index if labelled else pd.RangeIndex(len(array))
    if array.dtype.kind not in "iuf":
        cells = array if array.dtype == object else pd.Series(array).to_numpy(object)
        missing = pd.isna(cells)
        for position in np.flatnonzero(~missing).tolist():
            if not _is_number(cells[position]):
                raise InputError(
                    f"{name} is not numeric: it has {cells[position]!r} at "
                    f"{place(index, position)}. Convert it to real numbers, as pd.to_numeric "
                    f"does, with NaN for missing values. Dates belong in the index: use set_index."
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
    return pd.Series(array, index, name=None if isinstance(title, str) and not title else title)


def split_series(Y: Any) -> tuple[pd.Index, list[Any]]:
    """Return the name and the unchecked values of each series in a container of several."""
    names: list | pd.Index | None = None
    if isinstance(Y, pd.DataFrame):
        names, columns = Y.columns, [Y.iloc[:, i] for i in range(Y.shape[1])]
    elif isinstance(Y, Mapping) or hasattr(Y, "columns"):  # the latter for polars
        names = list(getattr(Y, "columns", Y))
        columns = [Y[name] for name in names]
    elif hasattr(Y, "_fields"):
        raise InputError(f"Y must be {FORMS}. For the result of sv.simulate, pass its .y.")
    elif isinstance(Y, list | tuple) or len(getattr(Y, "shape", ())) in (2, 3):
        columns = list(Y if isinstance(Y, list | tuple | np.ndarray) else np.asarray(Y))
        titles = [getattr(series, "name", None) for series in columns]
        if all(isinstance(t, str) and t for t in titles) and len(set(titles)) == len(titles):
            names = titles
    else:
        kind = f"of shape {Y.shape}" if hasattr(Y, "shape") else f"a {type(Y).__name__}"
        raise InputError(f"Y must be {FORMS}, not {kind}. For one series, use sv.fit.")
    if not columns or all(np.isscalar(series) for series in columns):
        raise InputError(f"Y holds no series. It must be {FORMS}. For one series, use sv.fit.")
    index = pd.RangeIndex(len(columns)) if names is None else pd.Index(names, tupleize_cols=False)
    if index.has_duplicates:
        name = index[index.duplicated()][0]
        raise InputError(f"Y has two series named {name!r}. Give each a name of its own.")
    return index.to_flat_index().rename("series"), columns


def split_measures(measure: Any, names: pd.Index) -> list[Any]:
    """Match a measure to each series: by name where both have names, and else by position."""
    if measure is None:
        return [None] * len(names)
    try:
        measure_names, measures = split_series(measure)
    except InputError:
        raise InputError(f"measure must have one series for each of Y, as {FORMS}.") from None
    if not any(isinstance(index, pd.RangeIndex) for index in (measure_names, names)):
        if len(absent := names.difference(measure_names, sort=False)):
            raise InputError(f"measure has no series {absent[0]!r}. Give it the names of Y.")
        return [measures[measure_names.get_loc(name)] for name in names]
    if len(measures) != len(names):
        raise InputError(
            f"measure has {len(measures):,} series. Give one for each of Y's {len(names):,}."
        )
    return measures


def table_like(y: pd.DataFrame, new_Y: Any) -> pd.DataFrame:
    """Check further rows of a table, and return them with its columns, in its order."""
    names, new = y.columns, as_table(new_Y, "new_Y")
    if hasattr(new_Y, "columns") and set(new.columns) == set(names):
        new = new[names]
    elif hasattr(new_Y, "columns") or new.shape[1] != len(names):
        raise InputError(
            f"new_Y must have the {len(names)} columns of Y, and no others. Give a series that has "
            f"no new value NaN, and fit again to add one."
        )
    return new.set_axis(names, axis=1)


def as_table(Y: Any, name: str = "Y") -> pd.DataFrame:
    """Copy a panel as floats, with NaN where a cell is missing."""
    if not hasattr(Y, "columns"):
        masked = isinstance(Y, np.ma.MaskedArray)
        array = np.asarray(Y) if hasattr(Y, "shape") else np.array(Y, dtype=object)
        if array.ndim != 2:
            raise InputError(f"{name} has shape {array.shape}, but this model takes {TABLE}.")
        Y = pd.DataFrame(Y.astype(object).filled(np.nan) if masked else array)
    if not Y.shape[0] * Y.shape[1]:
        raise InputError(f"{name} is empty. Pass {TABLE}.")
    check_length(name, Y.shape[0] * Y.shape[1])
    names, columns = split_series(Y)
    checked = [as_series(f"{name}[{n!r}]", x) for n, x in zip(names, columns, strict=True)]
    return pd.DataFrame(np.column_stack(checked), checked[0].index, names)
