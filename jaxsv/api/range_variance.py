"""`range_variance`: each day's variance, from its high and its low."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import DataWarning, InputError, check_flag, warn
from jaxsv.inputs.arrays import as_series, place


def range_variance(high: Any, low: Any, percent: bool = True) -> pd.Series:
    """Parkinson's (1980) measure, log(high / low)² / (4 log 2), for `measure=`.

    It is NaN where a price is missing, and zero, which a fit takes as missing, if they are equal.
    A day whose prices are crossed, or at or below zero, is NaN too, and a warning counts them.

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
    top, bottom = (series.to_numpy() for series in prices.values())
    unpriced = np.fmin(top, bottom) <= 0
    crossed = top < bottom
    sound = (bottom > 0) & (top >= bottom)
    faults = {
        "high or low is at or below zero": (unpriced, "Pass prices"),
        "high is below low": (crossed & ~unpriced, "Swap the two"),
    }
    for fault, (days, remedy) in faults.items():
        if not days.any():
            continue
        found = f"{fault} on {days.sum():,} day(s), first at {place(index, int(days.argmax()))}."
        if days.sum() > (sound & (top > bottom)).sum():
            raise InputError(f"{found} {remedy}.")
        warn(f"{found} Those days have no measure. Correct their prices to use them.", DataWarning)
    ratio = np.divide(top, bottom, out=np.full(len(top), np.nan), where=sound)
    return pd.Series((unit * np.log(ratio)) ** 2 / (4 * np.log(2)), index, name="range")
