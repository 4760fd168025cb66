"""Whether the one-day residuals look like independent standard normals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.plots import canvas, marks
from jaxsv.plots.canvas import BLUE, GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

TAILS = np.array([0.025, 0.975])
MOST_DOTS = 2000


def _uniform_histogram(ax: Axes, values: HostArray) -> None:
    """Draw a histogram on (0, 1), over the range that holds 95% of the bars of uniform values."""
    bins = int(np.clip(len(values) // 25, 5, 20))
    counts, edges = np.histogram(values, bins, (0, 1))
    chances = scipy.special.bdtr(np.arange(len(values) + 1), len(values), 1 / bins)
    ax.axhspan(*np.searchsorted(chances, TAILS), color=GREY, alpha=0.25, linewidth=0)
    ax.bar(edges[:-1] + 0.5 / bins, counts, 0.92 / bins, color=BLUE, alpha=0.5)
    ax.set(xlim=(0, 1), ylabel="count")


def _quantiles(ax: Axes, values: HostArray) -> None:
    count = len(values)
    ranks = np.arange(count)
    if count > MOST_DOTS:  # even steps in the normal score keep every point of the far tails
        ranks = np.unique((scipy.special.ndtr(np.linspace(-6, 6, MOST_DOTS)) * count).astype(int))
    expected = scipy.special.ndtri((ranks + 0.5) / count)
    # The order statistics of a uniform sample are beta.
    low, high = scipy.special.ndtri(
        scipy.special.betaincinv(ranks + 1, count - ranks, TAILS[:, None])
    )
    marks.band(ax, expected, low, high, color=GREY, alpha=0.25)
    ax.plot(expected, np.sort(values)[ranks], "o", color=BLUE, markersize=2.5)
    ax.set(xlabel="standard normal", ylabel="residual")


def _correlogram(ax: Axes, values: HostArray, lags: int) -> None:
    if np.nanmin(values) == np.nanmax(values):
        canvas.note(ax, "the values do not vary")
        return
    correlations = marks.autocorrelation(values[None], lags)[1:]
    ax.axhspan(
        *scipy.special.ndtri(TAILS) / np.isfinite(values).sum() ** 0.5,
        color=GREY,
        alpha=0.25,
        linewidth=0,
    )
    marks.stems(ax, np.arange(len(correlations)) + 1, correlations, BLUE)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.locator_params("x", integer=True)
    ax.set_xlabel("lag")


def plot_residuals(residuals: HostArray, lags: int, title: str) -> Figure:
    """Plot four checks of the residuals, each over its pointwise 95% range under a right model."""
    scored = residuals[np.isfinite(residuals)]
    figure, axes = canvas.new_panels(4, columns=2, height=2.6)
    _uniform_histogram(axes[0], scipy.special.ndtr(scored))
    _quantiles(axes[1], scored)
    _correlogram(axes[2], residuals, lags)
    _correlogram(axes[3], residuals**2, lags)
    names = (
        "Probability integral transform",
        "Normal quantiles",
        "Autocorrelation",
        "Autocorrelation of squares",
    )
    for ax, name in zip(axes, names, strict=True):
        canvas.title(ax, name)
    canvas.title(figure, title)
    return figure
