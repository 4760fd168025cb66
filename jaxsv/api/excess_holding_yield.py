"""`excess_holding_yield`: what a long bill earns over short ones."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import DataWarning, InputError, check_count, warn
from jaxsv.inputs.arrays import place
from jaxsv.inputs.calendar import as_dates
from jaxsv.inputs.checks import in_time_order


def excess_holding_yield(short: Any, long: Any, periods: int = 2) -> pd.Series:
    """Compute what a long bill earns beyond a run of short ones (Hiraki, Chib and Omori 2025).

    With R = 1 + long / 100, r = 1 + short / 100 and n periods, the excess holding yield is
    100 (R[t]^n / (r[t+1] ... r[t+n-1]) - r[t]).

    Args:
        short: The one-period rate in percent a year, with one row for each such period. For daily
            rates of 3-month bills, take `short.resample("QS").first()`.
        long: The rate for `periods` periods, on the same dates.
        periods: 2 for 3- and 6-month bills by quarter, or 3 for 1- and 3-month bills by month.

    Returns:
        A Series in percent. The last n - 1 dates have no row, and a yield that needs a missing
        rate is NaN.

    Example:
        >>> sv.excess_holding_yield([4.0, 4.2, 4.1], [4.3, 4.4, 4.2]).round(2).tolist()
        [0.4, 0.5]
    """
    periods = check_count("periods", periods, 2)
    labelled = all(isinstance(rates, pd.Series | pd.DataFrame) for rates in (short, long))
    rates = {"short": in_time_order("short", short), "long": in_time_order("long", long)}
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
