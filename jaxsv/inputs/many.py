"""Taking a collection of series apart."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import InputError

FORMS = "an array (series, time), a DataFrame with a column for each series, or a list of series"


def split_series(Y: Any) -> tuple[pd.Index, list[Any]]:
    """The name and the unchecked values of each series."""
    names: Any = None
    if isinstance(Y, pd.DataFrame):
        names, found = Y.columns, [Y.iloc[:, i] for i in range(Y.shape[1])]
    elif isinstance(Y, Mapping) or hasattr(Y, "columns"):  # the latter for polars
        names = list(getattr(Y, "columns", Y))
        found = [Y[name] for name in names]
    elif hasattr(Y, "_fields"):
        raise InputError(f"Y must be {FORMS}. For the result of sv.simulate, pass its .y.")
    elif isinstance(Y, list | tuple) or len(getattr(Y, "shape", ())) == 2:
        found = list(Y if isinstance(Y, list | tuple | np.ndarray) else np.asarray(Y))
        titles = [getattr(series, "name", None) for series in found]
        if all(isinstance(t, str) and t for t in titles) and len(set(titles)) == len(titles):
            names = titles
    else:
        kind = f"of shape {Y.shape}" if hasattr(Y, "shape") else f"a {type(Y).__name__}"
        raise InputError(f"Y must be {FORMS}, not {kind}. For one series, use sv.fit.")
    if not found or all(np.isscalar(series) for series in found):
        raise InputError(f"Y holds no series. It must be {FORMS}. For one series, use sv.fit.")
    index = pd.RangeIndex(len(found)) if names is None else pd.Index(names, tupleize_cols=False)
    if index.has_duplicates:
        name = index[index.duplicated()][0]
        raise InputError(f"Y has two series named {name!r}. Give each a name of its own.")
    return index.to_flat_index().rename("series"), found


def split_measures(measure: Any, names: pd.Index) -> list[Any]:
    """The measure of each named series: by name where both have names, and else by position."""
    if measure is None:
        return [None] * len(names)
    try:
        own, found = split_series(measure)
    except InputError:
        raise InputError(f"measure must have one series for each of Y, as {FORMS}.") from None
    if not any(isinstance(index, pd.RangeIndex) for index in (own, names)):
        if len(absent := names.difference(own, sort=False)):
            raise InputError(f"measure has no series {absent[0]!r}. Give it the names of Y.")
        return [found[own.get_loc(name)] for name in names]
    if len(found) != len(names):
        raise InputError(
            f"measure has {len(found):,} series. Give one for each of Y's {len(names):,}."
        )
    return found
