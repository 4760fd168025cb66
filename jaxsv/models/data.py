"""A series in the form that compiled code takes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxsv._types import HostArray, Path


class Data(NamedTuple):
    """A series with no NaN in it, padded at the end with missing observations."""

    y: Path
    observed: Path
    """One where y[t] enters the likelihood, else zero."""
    blur: Path
    """The variance of the value that an exact zero stands for; zero elsewhere."""
    lags: Float[Array, "ar time"]
    length: Int[Array, ""]
    """The length before padding."""


def padded_length(length: int) -> int:
    """Round up a little, so that series of like length share compiled code.

    The extra 32 keeps arrays from lying a whole number of pages apart, where they would compete
    for the same cache lines.
    """
    step = max(256, 2 ** (length.bit_length() - 5))
    return max(-(-(length - 32) // step), 1) * step + 32


def resolution(values: HostArray) -> float:
    """The size below which a value was recorded as zero: half the smallest other size."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(sizes.min() / 2) if sizes.size else 0.0


def robust_scale(values: HostArray) -> float:
    """An estimate of the standard deviation about zero, which outliers and zeros leave alone."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes) / 0.6745)  # the median size of a standard normal


def make_data(
    values: HostArray, ar: int = 0, size: int | None = None, zero_bound: float | None = None
) -> Data:
    """Prepare `values`, where NaN is missing, for a model with `ar` lags.

    An observation with a missing lag is conditioned on, like the first `ar` of the series.
    An exact zero stands for a value spread evenly within `zero_bound` of zero.
    """
    length = len(values)
    size = length if size is None else size
    zero_bound = resolution(values) if zero_bound is None else zero_bound
    padded = np.concatenate([np.full(ar, np.nan), values, np.full(size - length, np.nan)])
    window = np.stack([padded[ar - lag : ar - lag + size] for lag in range(ar + 1)])
    observed = np.isfinite(window).all(axis=0)
    window = np.nan_to_num(window)
    blur = np.where(observed & (window[0] == 0), zero_bound**2 / 3, 0.0)
    arrays: tuple = (window[0], observed.astype(float), blur, window[1:], np.int32(length))
    return Data(*arrays)
