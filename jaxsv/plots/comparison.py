"""The plot of a comparison of models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsv.errors import InputError
from jaxsv.plots import canvas
from jaxsv.plots.canvas import BLUE, GREY, checks_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EVIDENCE_COLUMNS = ["log_bayes_factor", "se", "probability"]
BACKTEST_COLUMNS = ["difference", "se", "log_score"]


@checks_options
def plot_comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """Plot each model's log Bayes factor against the best, with two standard errors either way.

    For backtests it plots the mean log score less the best.

    Args:
        table: The result of `sv.compare`, or some of its rows.
        ax: Matplotlib axes to draw on. By default it makes a new figure.

    Returns:
        The Matplotlib figure.

    Example:
        >>> sv.plot_comparison(sv.compare({name: sv.fit(y, name) for name in ["sv", "svml"]}))
    """
    of_backtests = "log_score" in getattr(table, "columns", ())
    columns = BACKTEST_COLUMNS if of_backtests else EVIDENCE_COLUMNS
    try:
        differences, errors, scores = table[columns].to_numpy(float).T
    except (AttributeError, IndexError, KeyError, TypeError, ValueError):
        differences = errors = scores = np.empty(0)
    if not np.size(differences) or not isinstance(table, pd.DataFrame):
        raise InputError(
            f"plot_comparison takes a table with a row for each model and the numeric columns "
            f"{', '.join(EVIDENCE_COLUMNS)}. Pass sv.compare(fits)."
        )
    figure, panel = canvas.one_panel(ax, height=0.7 + 0.4 * len(table))
    rows = np.arange(len(table))
    if ax is None:
        panel.spines["left"].set_visible(False)
    panel.axvline(0, color=GREY, linewidth=0.8)
    panel.hlines(rows, differences, 0, color=BLUE, alpha=0.25, linewidth=7)
    panel.errorbar(differences, rows, xerr=2 * np.abs(errors), fmt="o", color=BLUE, markersize=5)
    panel.set_yticks(rows, [canvas.plain(name, 40) for name in table.index])
    axis_label = "log score less the best" if of_backtests else "log Bayes factor against the best"
    panel.set(ylim=(len(table) - 0.5, -0.5), xlabel=axis_label)
    panel.tick_params("y", length=0, labelsize="medium")
    for row, score in enumerate(scores):
        text = f"{score:.4f}" if of_backtests else "<0.1%" if score < 0.001 else f"{score:.1%}"
        panel.text(
            1.01, row, text, transform=panel.get_yaxis_transform(), va="center", size="small"
        )
    evidence = "Evidence for each model, and its posterior probability"
    canvas.title(panel, "The log score of each model's forecasts" if of_backtests else evidence)
    return figure
