"""Plots of a fit of several series."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv.analysis import comovement
from jaxsv.analysis.summary import QUANTILES, describe
from jaxsv.errors import InputError, check_choice
from jaxsv.inputs.panels import find_date, find_series
from jaxsv.plots import canvas, marks
from jaxsv.plots.canvas import BLUE, GREY, ORANGE, checks_options, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxsv.results.panel_fit import PanelFit

MOST_PANELS, MOST_TICKS = 12, 40


def _places(fit: PanelFit, series: Any) -> list[int]:
    listed = series if isinstance(series, list | tuple | pd.Index) else [series]
    if not len(listed):
        raise InputError("No series is named. Pass one name, or a list of them.")
    return [find_series(fit._problem.y.columns, name) for name in listed]


def _over_time(title: str, values: pd.DataFrame, sds: list, shown: str) -> Figure:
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


@checks_options
def plot_volatility(fit: PanelFit, *, series: Any = None) -> Figure:
    """Each named series, or the first twelve, with its volatility."""
    y = fit._problem.y
    places = list(range(y.shape[1]))[:MOST_PANELS] if series is None else _places(fit, series)
    sds = [np.sqrt(comovement.total_variance(fit._through([i]))[..., 0]) for i in places]
    part = f": {len(places)} of {y.shape[1]} series" * (len(places) < y.shape[1])
    return _over_time(f"Volatility{part}", y.iloc[:, places], sds, "y")


@checks_options
def plot_factors(fit: PanelFit) -> Figure:
    """Each factor's posterior mean, with its volatility."""
    factors, h = fit.factors(), fit._kept[1][:, fit._problem.y.shape[1] :]
    return _over_time("Factors", factors, list(np.exp(h / 2).swapaxes(0, 1)), "factor")


def _name_ticks(axis: Any, names: pd.Index, **style: Any) -> None:
    step = -(-len(names) // MOST_TICKS)
    axis.set_ticks(range(0, len(names), step), [plain(x, 20) for x in names[::step]], **style)


@checks_options
def plot_loadings(fit: PanelFit) -> Figure:
    """The median and 95% interval of each loading, with the leader's marked."""
    low, middle, high = (fit.loadings(name) for name in QUANTILES)
    rows, count = np.arange(len(low)), low.shape[1]
    height = 1 + 0.19 * min(len(rows), MOST_TICKS)
    figure, axes = canvas.new_panels(count, min(count, 4), height=height, sharey=True)
    for ax, factor, leader in zip(axes, low, fit._problem.leaders, strict=True):
        ax.axvline(0, color=GREY, linewidth=0.8)
        entries = {
            "median": marks.flags(ax, middle[factor].to_numpy(), rows, rows != leader, BLUE),
            "95% interval": ax.hlines(rows, low[factor], high[factor], color=BLUE),
            "leader": marks.flags(ax, middle[factor].to_numpy(), rows, rows == leader, ORANGE),
        }
        canvas.title(ax, str(factor))
    _name_ticks(axes[0].yaxis, low.index)
    axes[0].invert_yaxis()
    canvas.legend(figure, entries)
    canvas.title(figure, "Loadings")
    return figure


def _plot_pair(fit: PanelFit, between: Any, ax: Axes | None) -> Figure:
    y, places = fit._problem.y, _places(fit, between)
    if len(places) != 2 or places[0] == places[1]:
        raise InputError(f"between must name two different series, not {between!r}.")
    draws = comovement.correlation(comovement.covariance(fit._through(places)))[..., 0, 1]
    (figure, ax), found = canvas.one_panel(ax), describe(draws)
    x = marks.time_axis(ax, y.index)
    entries = {
        "median": marks.line(ax, x, found["q50"]),
        "95% band": marks.band(ax, x, found["q2.5"], found["q97.5"]),
    }
    canvas.legend(ax, entries)
    canvas.title(ax, "Correlation: " + " and ".join(plain(y.columns[i], 30) for i in places))
    return figure


@checks_options
def plot_correlation(
    fit: PanelFit, *, date: Any = None, between: Any = None, ax: Axes | None = None
) -> Figure:
    """The correlation matrix of one day, or the correlation `between` two series on all days."""
    if between is not None:
        if date is not None:
            raise InputError("between shows all days, and date shows all series. Pass one of them.")
        return _plot_pair(fit, between, ax)
    table, index = fit.correlation(date), fit._problem.y.index
    figure, ax = canvas.one_panel(ax, height=3.5 + 0.1 * min(len(table), MOST_TICKS))
    figure.colorbar(ax.imshow(table, cmap="RdBu", vmin=-1, vmax=1), ax=ax, shrink=0.8)
    ax.grid(False)
    _name_ticks(ax.xaxis, table.columns, rotation=90)
    _name_ticks(ax.yaxis, table.index)
    day = str(index[find_date(index, date)]).removesuffix(" 00:00:00")
    canvas.title(ax, f"Correlation on {plain(day)}")
    return figure


KINDS: dict[str, Callable[..., Figure]] = {
    "volatility": plot_volatility,
    "factors": plot_factors,
    "loadings": plot_loadings,
    "correlation": plot_correlation,
}


def plot_panel(fit: PanelFit, /, kind: str, **options: Any) -> Figure:
    """One of the `KINDS` of plot."""
    return KINDS[check_choice("kind of plot", kind, KINDS)](fit, **options)
