"""The time axis, and the lines, stems and bands that run along it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsv._types import HostArray
from jaxsv.inputs.calendar import as_dates
from jaxsv.plots.canvas import BLUE, PALE, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection, LineCollection
    from matplotlib.lines import Line2D

MOST_POINTS = 10_000
"""A longer series is drawn by the extremes of runs of days, which looks the same."""


def _is_ordered(index: pd.Index) -> bool:
    return index.is_monotonic_increasing and index.is_unique and not index.hasnans


def _is_scale(index: pd.Index) -> bool:
    """Return whether numeric labels measure time, unlike codes such as 20200131, which leap."""
    if index.dtype.kind not in "iuf" or not _is_ordered(index):
        return False
    steps = np.diff(index.to_numpy(float))
    return not len(steps) or steps.max() < 50 * np.median(steps)


def _label(index: pd.Index, position: float) -> str:
    if position != int(position) or not 0 <= position < len(index):
        return ""
    label = index[int(position)]
    parts = label if isinstance(label, tuple) else (label,)
    return plain(", ".join(str(part).removesuffix(" 00:00:00") for part in parts), 24)


def time_axis(ax: Axes, index: pd.Index) -> HostArray:
    """Label the horizontal axis by an index, and return the place of each entry on it.

    Dates and numbers in rising order stand at their own values. Other labels are evenly spaced.
    """
    from matplotlib import dates, ticker

    ax.margins(x=0.01)
    days = as_dates(index)
    if days is not None and _is_ordered(days):
        stamps = pd.DatetimeIndex(days.to_timestamp() if isinstance(days, pd.PeriodIndex) else days)
        locator = dates.AutoDateLocator(stamps.tz, minticks=4, maxticks=11)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, stamps.tz))
        return (stamps if stamps.tz is None else stamps.tz_convert(None)).to_numpy()
    ax.set_xlabel(plain(", ".join(str(name) for name in index.names if name is not None)))
    if _is_scale(index):
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=index.dtype.kind != "f")
        )
        ax.xaxis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
        return index.to_numpy(float)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: _label(index, x)))
    return np.arange(len(index))


def _envelope(
    x: HostArray, low: ArrayLike, high: ArrayLike
) -> tuple[HostArray, HostArray, HostArray]:
    low, high = np.asarray(low, float), np.asarray(high, float)
    if len(x) <= MOST_POINTS:
        return x, low, high
    starts = np.linspace(0, len(x) - 1, MOST_POINTS // 2).astype(int)
    return x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def line(ax: Axes, x: HostArray, y: ArrayLike, color: str = BLUE, **style: float) -> Line2D:
    """Draw a line, which breaks at NaN. A single point is drawn as a dot."""
    places, low, high = _envelope(x, y, y)
    if len(places) < len(x):
        places, low = places.repeat(2), np.column_stack([low, high]).ravel()
    options: dict = {"linewidth": 1.3, "marker": "o" if len(x) == 1 else "", "markersize": 4}
    options.update(style)
    return ax.plot(places, low, color=color, **options)[0]


def stems(
    ax: Axes, x: HostArray, y: ArrayLike, color: str = PALE, base: float = 0.0
) -> LineCollection:
    """Draw a stroke from `base` to each value. Unlike a line, it shows one between two gaps."""
    places, low, high = _envelope(x, np.minimum(y, base), np.maximum(y, base))
    width = np.clip(300 / len(x), 0.6, 3)
    return ax.vlines(places, low, high, color=color, linewidth=width, zorder=1.8)


def band(
    ax: Axes, x: HostArray, low: ArrayLike, high: ArrayLike, color: str = BLUE, alpha: float = 0.22
) -> Collection:
    """Shade the area between two curves. At a single point it is a bar."""
    if len(x) == 1:
        return ax.vlines(x, low, high, color=color, alpha=alpha, linewidth=9)
    return ax.fill_between(
        *_envelope(x, low, high), color=color, alpha=alpha, linewidth=0, zorder=2
    )


def flags(
    ax: Axes, x: HostArray, y: ArrayLike, chosen: ArrayLike, color: str, ring: bool = False
) -> Line2D:
    """Mark the chosen values with dots, or with rings, which leave a dot in sight."""
    chosen = np.asarray(chosen, bool)
    style: dict = {"markersize": 9, "fillstyle": "none"} if ring else {"markersize": 4.5}
    return ax.plot(x[chosen], np.asarray(y)[chosen], "o", color=color, **style)[0]


def autocorrelation(series: HostArray, lags: int) -> HostArray:
    """Return the autocorrelations up to `lags`, pooled over the rows. NaN counts as the mean."""
    centred = np.nan_to_num(series - np.nanmean(series))
    spectrum = np.fft.rfft(centred / np.abs(centred).max(), 2 * series.shape[1])
    covariance = np.fft.irfft(np.abs(spectrum) ** 2).sum(0)[: min(lags + 1, series.shape[1])]
    return covariance / covariance[0]
