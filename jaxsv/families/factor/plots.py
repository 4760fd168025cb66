"""Plots of a fit of several series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.summary import describe
from jaxsv.plots import canvas, marks
from jaxsv.plots.canvas import BLUE, GREY, ORANGE, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_TICKS = 40


def plot_over_time(title: str, values: pd.DataFrame, sds: list, shown: str) -> Figure:
    """A panel for each column, with the band of its draws of the volatility."""
    count = values.shape[1]
    figure, axes = canvas.new_panels(count, 1 + (count > 4), height=1.7)
    for ax, (name, column), draws in zip(axes, values.items(), sds, strict=True):
        x, found = marks.time_axis(ax, values.index), describe(draws)
        entries = {
            "volatility": marks.line(ax, x, found["q50"], linewidth=1.0),
            "95% band": marks.band(ax, x, found["q2.5"], found["q97.5"]),
            shown: marks.stems(ax, x, column),
        }
        canvas.title(ax, plain(name, 40))
    canvas.legend(figure, entries)
    canvas.title(figure, title)
    return figure


def _name_ticks(axis: Any, names: pd.Index, **style: Any) -> None:
    step = -(-len(names) // MOST_TICKS)
    axis.set_ticks(range(0, len(names), step), [plain(x, 20) for x in names[::step]], **style)


def plot_loadings(quantiles: list[pd.DataFrame], leaders: tuple[int, ...]) -> Figure:
    """The median and 95% interval of each loading, with the leader's marked."""
    low, middle, high = quantiles
    rows, count = np.arange(len(low)), low.shape[1]
    height = 1 + 0.19 * min(len(rows), MOST_TICKS)
    figure, axes = canvas.new_panels(count, min(count, 4), height=height, sharey=True)
    for ax, factor, leader in zip(axes, low, leaders or [-1] * count, strict=True):
        ax.axvline(0, color=GREY, linewidth=0.8)
        entries = {
            "median": marks.flags(ax, middle[factor].to_numpy(), rows, rows != leader, BLUE),
            "95% interval": ax.hlines(rows, low[factor], high[factor], color=BLUE),
        }
        if leaders:
            entries["leader"] = marks.flags(
                ax, middle[factor].to_numpy(), rows, rows == leader, ORANGE
            )
        canvas.title(ax, str(factor))
    _name_ticks(axes[0].yaxis, low.index)
    axes[0].invert_yaxis()
    canvas.legend(figure, entries)
    canvas.title(figure, "Loadings")
    return figure


def plot_pair(draws: HostArray, y: pd.DataFrame, ax: Axes | None) -> Figure:
    """The correlation of the two series of `y`, from its draws as (draw, time)."""
    (figure, ax), found = canvas.one_panel(ax), describe(draws)
    x = marks.time_axis(ax, y.index)
    entries = {
        "median": marks.line(ax, x, found["q50"]),
        "95% band": marks.band(ax, x, found["q2.5"], found["q97.5"]),
    }
    canvas.legend(ax, entries)
    canvas.title(ax, "Correlation: " + " and ".join(plain(name, 30) for name in y.columns))
    return figure


def plot_matrix(table: pd.DataFrame, date: object, ax: Axes | None) -> Figure:
    """The correlation matrix of one day."""
    figure, ax = canvas.one_panel(ax, height=3.5 + 0.1 * min(len(table), MOST_TICKS))
    figure.colorbar(ax.imshow(table, cmap="RdBu", vmin=-1, vmax=1), ax=ax, shrink=0.8)
    ax.grid(False)
    _name_ticks(ax.xaxis, table.columns, rotation=90)
    _name_ticks(ax.yaxis, table.index)
    day = str(date).removesuffix(" 00:00:00")
    canvas.title(ax, f"Correlation on {plain(day)}")
    return figure
