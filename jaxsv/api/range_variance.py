"""`range_variance`: each day's variance, from its high and its low."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import InputError, check_flag
from jaxsv.inputs.arrays import as_series, place


def range_variance(high: Any, low: Any, percent: bool = True) -> pd.Series:
    """Parkinson's (1980) measure, log(high / low)² / (4 log 2), for `measure=`.

    It is NaN where a price is missing, and zero, which a fit takes as missing, if they are equal.

    Args:
        high, low: Each day's highest and lowest price, on the same days.
        percent: Whether it is for returns in percent, as `sv.log_returns` gives by default.
    """
    unit = 100 if check_flag("percent", percent) else 1
    prices = {"high": as_series("high", high), "low": as_series("low", low)}
    indexes = [x.index for x in (high, low) if isinstance(x, pd.Series | pd.DataFrame)]
    index = indexes[0] if indexes else prices["high"].index
    if len(high) != len(low) or not all(map(index.equals, indexes)):
        raise InputError(
            f"high and low, with {len(high):,} and {len(low):,} rows, are not on the same days. "
            f"Align them with high.align(low)."
        )
    for name, series in prices.items():
        if len(bad := np.flatnonzero(series <= 0)):
            raise InputError(
                f"{name} has {len(bad):,} value(s) at or below zero, the first at "
                f"{place(index, bad[0])}. Set bad prices to NaN."
            )
    top, bottom = (series.to_numpy() for series in prices.values())
    if len(bad := np.flatnonzero(top < bottom)):
        swapped = len(bad) > (top > bottom).sum()
        raise InputError(
            f"high is below low on {len(bad):,} day(s), first at {place(index, bad[0])}. "
            f"{'Swap the two' if swapped else 'Set bad prices to NaN'}."
        )
    return pd.Series((unit * np.log(top / bottom)) ** 2 / (4 * np.log(2)), index, name="range")
