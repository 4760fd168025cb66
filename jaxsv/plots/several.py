"""Plots of several series: fans, responses, bands over time, and stacked parts."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.summary import check_levels
from jaxsv.errors import InputError, check_count
from jaxsv.plots import canvas, marks
from jaxsv.plots.canvas import BLUE, GREY, PALE, PALETTE, plain

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FAN_LEVELS = (0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95)
BAND_LEVELS = (0.05, 0.16, 0.5, 0.84, 0.95)
COLORS = (*PALETTE, "#8c6d31", "#e377c2", "#393b79")
INK = "#202124"


def _panels(title: str, names: Sequence, columns: int) -> tuple[Figure, list[Axes]]:
    figure, axes = canvas.new_panels(len(names), columns, 3.0 if len(names) == 1 else 2.0)
    canvas.title(figure, plain(title, 200))
    for ax, name in zip(axes, names, strict=True):
        canvas.title(ax, plain(name, 90 // columns))
    return figure, axes


def _columns(count: int) -> int:
    return 1 if count < 3 else 2 if count < 9 else 3


def _bands(ax: Axes, x: HostArray, draws: HostArray, levels: Sequence[float]) -> dict[str, Artist]:
    """Draw the median of (draw, time), and bands between the levels, paired from outside."""
    entries: dict[str, Artist] = {"median": marks.line(ax, x, np.median(draws, 0), BLUE, zorder=3)}
    edges = np.quantile(draws, levels, axis=0)
    for i in range(len(levels) // 2):
        band = marks.band(ax, x, edges[i], edges[-1 - i], alpha=0.14 + 0.06 * i)
        entries[f"{100 * levels[i]:g}% to {100 * levels[-1 - i]:g}%"] = band
    return entries


def plot_fans(
    title: str, draws: HostArray, ahead: pd.Index, past: pd.DataFrame, shown: int, quantiles: Any
) -> Figure:
    """Plot draws of (draw, step, series) after the last `shown` rows of the past."""
    levels = sorted(check_levels(quantiles))
    past = past.iloc[max(len(past) - check_count("past", shown, 0), 0) :]
    if isinstance(ahead, pd.RangeIndex):
        index: pd.Index = pd.RangeIndex(1 - len(past), len(ahead) + 1, name=ahead.name)
    else:
        index = past.index.append(ahead) if len(past) else ahead
    figure, axes = _panels(title, past.columns, _columns(past.shape[1]))
    for ax, values, paths in zip(axes, past.to_numpy().T, np.moveaxis(draws, 2, 0), strict=True):
        x = marks.time_axis(ax, index)
        joined = int(np.isfinite(values[-1:]).sum())  # the fan opens from the last value
        paths = np.hstack([np.tile(values[len(values) - joined :], (len(paths), 1)), paths])
        entries = _bands(ax, x[len(past) - joined :], paths, levels)
        if len(past):
            entries["data"] = marks.line(ax, x[: len(past)], values, INK)
    canvas.legend(figure, entries)
    return figure


def plot_responses(
    title: str, draws: HostArray, series: pd.Index, shocks: pd.Index, quantiles: Any
) -> Figure:
    """Plot draws of (draw, step, series, shock), with a column for each of several shocks."""
    levels, single = sorted(check_levels(quantiles)), len(shocks) == 1
    if single:
        figure, axes = _panels(title, [f"{shocks[0]} → {x}" for x in series], min(len(series), 3))
    else:
        figure, axes = canvas.new_panels(len(series) * len(shocks), len(shocks), 1.3)
        canvas.title(figure, plain(title, 200))
        for ax, shock in zip(axes, shocks, strict=False):
            canvas.title(ax, plain(shock, 90 // len(shocks)))
        for ax, name in zip(axes[:: len(shocks)], series, strict=True):
            ax.set_ylabel(plain(name, 14))
    for ax, at in zip(axes, np.ndindex(draws.shape[2:]), strict=True):
        ax.axhline(0, color=GREY, linewidth=0.8)
        x = marks.time_axis(ax, pd.RangeIndex(draws.shape[1]))
        entries = _bands(ax, x, draws[:, :, *at], levels)
    canvas.legend(figure, entries)
    return figure


def plot_bands(
    title: str, draws: HostArray, index: pd.Index, names: Sequence, log: bool = False
) -> Figure:
    """Plot draws of (draw, time, series) over their dates."""
    from matplotlib import ticker

    figure, axes = _panels(title, names, _columns(len(names)))
    for ax, paths in zip(axes, np.moveaxis(draws, 2, 0), strict=True):
        entries = _bands(ax, marks.time_axis(ax, index), paths, BAND_LEVELS)
        if log:
            ax.set_yscale("log")
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=6))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    canvas.legend(figure, entries)
    return figure


def plot_stacks(
    title: str, tables: Mapping[Hashable, pd.DataFrame], columns: int = 1, with_total: bool = False
) -> Figure:
    """Stack each table's columns about zero. Beyond the colours, the smallest are merged."""
    if not len(first := next(iter(tables.values()))):
        raise InputError("No date lies between start and end. Widen them.")
    shares = sum((x := np.abs(table.to_numpy()).sum(0)) / x.sum() for table in tables.values())
    order = np.argsort(-shares, kind="stable")
    kept, rest = np.sort(order[: len(COLORS)]), order[len(COLORS) :]
    labels = [*map(str, first.columns[kept]), *["the rest"] * bool(len(rest))]
    figure, axes = _panels(title, list(tables), min(columns, len(tables)))
    for ax, table in zip(axes, tables.values(), strict=True):
        x, values = marks.time_axis(ax, table.index), table.to_numpy()
        entries: dict[str, Artist] = {}
        parts = np.column_stack([values[:, kept], values[:, rest].sum(1)])
        for side in (np.maximum(parts, 0), np.minimum(parts, 0)):
            tops = side.cumsum(1)
            for label, color, top, part in zip(
                labels, (*COLORS, PALE), tops.T, side.T, strict=False
            ):
                entries[label] = marks.band(ax, x, top - part, top, color, alpha=0.85)
        if with_total:
            entries["total"] = marks.line(ax, x, values.sum(1), INK, linewidth=0.9, zorder=3)
    canvas.legend(figure, entries)
    return figure


def plot_lines(title: str, tables: Mapping[Hashable, pd.DataFrame]) -> Figure:
    """Plot each table's outcome `y`, with its forecast's `mean` and two `sd` about that."""
    figure, axes = _panels(title, list(tables), _columns(len(tables)))
    for ax, table in zip(axes, tables.values(), strict=True):
        x, mean, width = marks.time_axis(ax, table.index), table["mean"], 2 * table["sd"]
        entries: dict[str, Artist] = {
            "outcome": marks.line(ax, x, table["y"], INK, linewidth=0.9, zorder=3),
            "forecast": marks.line(ax, x, mean),
            "two standard deviations": marks.band(ax, x, mean - width, mean + width),
        }
    canvas.legend(figure, entries)
    return figure
