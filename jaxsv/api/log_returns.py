"""`log_returns`: from prices to the series that models are fitted to."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import InputError, check_flag
from jaxsv.inputs.arrays import place
from jaxsv.inputs.checks import in_time_order


def _log_changes(name: str, prices: Any) -> pd.Series:
    """On the index of the prices, with NaN for the first and for each that is missing."""
    series = in_time_order(name, prices)
    values = series.to_numpy()
    if len(bad := np.flatnonzero(values <= 0)):
        raise InputError(
            f"{name} has {len(bad):,} value(s) at or below zero, the first {values[bad[0]]:g} at "
            f"{place(series.index, bad[0])}, so it has no log returns. Set bad prices to NaN. If "
            f"these are returns already, fit them as they are."
        )
    if len(known := np.flatnonzero(~np.isnan(values))) < 2:
        raise InputError(f"{name} has {len(known)} value(s), and a return needs two prices.")
    changes = np.full(len(values), np.nan)
    changes[known[1:]] = np.diff(np.log(values[known]))
    return pd.Series(changes, series.index, name=series.name)


def log_returns(prices: Any, percent: bool = True) -> Any:
    """The log return to each price from the last known one, labelled by the later of the two.

    A day with no price has no row, and the next return spans the gap. In a table, that day is NaN
    if another column has a return on it.

    Args:
        prices: Oldest first. One column gives a Series, and a table with a column for each series
            gives a DataFrame.
        percent: Whether to multiply by 100.
    """
    unit = 100 if check_flag("percent", percent) else 1
    if hasattr(prices, "columns") and not isinstance(prices, pd.DataFrame):
        prices = pd.DataFrame({name: np.asarray(prices[name]) for name in prices.columns})
    elif getattr(prices, "ndim", 1) == 2:
        prices = pd.DataFrame(prices if isinstance(prices, pd.DataFrame) else np.asanyarray(prices))
    if not isinstance(prices, pd.DataFrame) or prices.empty:
        return unit * _log_changes("prices", prices).dropna()
    changes = [_log_changes(f"prices[{name!r}]", column) for name, column in prices.items()]
    table = pd.DataFrame(np.column_stack(changes), prices.index, prices.columns)
    return unit * table.dropna(how="all")
