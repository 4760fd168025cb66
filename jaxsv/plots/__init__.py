"""Plots of results. Matplotlib is imported only when one is made."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from jaxsv.errors import check_choice
from jaxsv.plots.comparison import plot_comparison
from jaxsv.plots.draws import plot_autocorrelation, plot_prior, plot_trace
from jaxsv.plots.paths import plot_log_squares, plot_outliers, plot_volatility
from jaxsv.plots.residuals import plot_residuals

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxsv.results.fit import Fit

__all__ = ["KINDS", "plot_comparison", "plot_fit"]

KINDS: dict[str, Callable[..., Figure]] = {
    "volatility": plot_volatility,
    "trace": plot_trace,
    "autocorrelation": plot_autocorrelation,
    "prior": plot_prior,
    "residuals": plot_residuals,
    "outliers": plot_outliers,
    "log_squares": plot_log_squares,
}


def plot_fit(fit: Fit, /, kind: str = "volatility", **options: Any) -> Figure:
    """One of the `KINDS` of plot. `docs/plots.md` lists the options of each."""
    return KINDS[check_choice("kind of plot", kind, KINDS)](fit, **options)
