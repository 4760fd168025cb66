"""From prices and interest rates to the series that models are fitted to."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import DataWarning, InputError, check_count, check_flag, warn
from jaxsv.inputs.arrays import as_series, place
from jaxsv.inputs.calendar import as_dates


def _in_time_order(name: str, values: Any) -> pd.Series:
    series = as_series(name, values)
    if (dates := as_dates(series.index)) is None:
        return series
    known = np.flatnonzero(dates.notna())
    if len(back := known[1:][dates[known][1:] < dates[known][:-1]]):
        order = "run newest first" if dates.is_monotonic_decreasing else "are out of order"
        raise InputError(
            f"The dates of {name} {order}: they step back at {place(series.index, back[0])}. "
            f"Sort them with .sort_index()."
        )
    return series


def _log_changes(name: str, prices: Any) -> pd.Series:
    """On the index of the prices, with NaN for the first and for each that is missing."""
    series = _in_time_order(name, prices)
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


def excess_holding_yield(short: Any, long: Any, periods: int = 2) -> pd.Series:
    """The excess holding yield of Hiraki, Chib and Omori (2025, section 6.1), in percent.

    With R = 1 + long / 100, r = 1 + short / 100 and n periods, it is
    100 (R[t]^n / (r[t+1] ... r[t+n-1]) - r[t]). The last n - 1 dates have no row, and a missing
    rate makes NaN of each yield that needs it.

    Args:
        short: The one-period rate in percent a year, with one row for each such period.
        long: The rate for `periods` periods, on the same dates.
        periods: 2 for 3- and 6-month bills by quarter; 3 for 1- and 3-month bills by month.
    """
    periods = check_count("periods", periods, 2)
    labelled = all(isinstance(rates, pd.Series | pd.DataFrame) for rates in (short, long))
    rates = {"short": _in_time_order("short", short), "long": _in_time_order("long", long)}
    index = rates["short" if isinstance(short, pd.Series | pd.DataFrame) else "long"].index
    if len(short) != len(long) or (labelled and not index.equals(rates["long"].index)):
        raise InputError(
            f"short and long, with {len(short):,} and {len(long):,} rows, are not on the same "
            f"dates. Align them with short.align(long)."
        )
    if len(index) < periods:
        raise InputError(f"The rates have {len(index)} row(s), and one yield needs {periods}.")
    for name, series in rates.items():
        if len(bad := np.flatnonzero(series <= -100)):
            raise InputError(
                f"{name} is {series.iloc[bad[0]]:g} at {place(index, bad[0])}, but a rate in "
                f"percent is above -100. Set any code for a missing value to NaN."
            )
    dates = as_dates(index)
    if isinstance(dates, pd.DatetimeIndex) and dates.to_series().diff().median().days < 5:
        warn(
            "The rates are daily, but a row must be one term of the short rate. Take the first of "
            "each, as .resample('QS').first() does for 3-month bills.",
            DataWarning,
        )
    one, many = (1 + series.to_numpy() / 100 for series in rates.values())
    rolled = np.lib.stride_tricks.sliding_window_view(one[1:], periods - 1).prod(1)
    count = len(rolled)
    excess = many[:count] ** periods / rolled - one[:count]
    return pd.Series(100 * excess, index[:count], name="excess_holding_yield")
