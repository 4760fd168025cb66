"""`range_variance`: each day's variance, from its high and its low."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import DataWarning, InputError, check_flag, warn
from jaxsv.inputs.arrays import as_series, place


def range_variance(high: Any, low: Any, percent: bool = True) -> pd.Series:
    """Estimate each day's variance from its range, as log(high / low)² / (4 log 2).

    This is Parkinson's (1980) estimator, for the `measure=` of `sv.fit`.

    Args:
        high, low: Each day's highest and lowest price, on the same days.
        percent: Whether it is for returns in percent, as `sv.log_returns` gives by default.

    Returns:
        A Series. It is NaN where a price is missing. It is also NaN, with a warning, where the
        high is below the low or a price is not positive. Equal prices give zero, which a fit takes
        as missing.

    Example:
        >>> sv.range_variance([102, 103], [100, 102]).round(2).tolist()
        [1.41, 0.34]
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
        message = f"{fault} on {days.sum():,} day(s), first at {place(index, int(days.argmax()))}."
        if days.sum() > (sound & (top > bottom)).sum():
            raise InputError(f"{message} {remedy}.")
        warn(
            f"{message} Those days have no measure. Correct their prices to use them.", DataWarning
        )
    ratio = np.divide(top, bottom, out=np.full(len(top), np.nan), where=sound)
    return pd.Series((unit * np.log(ratio)) ** 2 / (4 * np.log(2)), index, name="range")
