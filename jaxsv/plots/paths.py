"""Plots of a fit over time: its volatility, the paper's check of it, and unusual days."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import numpy as np
import pandas as pd
import scipy

from jaxsv._types import HostArray
from jaxsv.errors import check_count
from jaxsv.models.mean import adjusted_series, premium
from jaxsv.models.model import error_law, is_gaussian, label
from jaxsv.plots import canvas, marks
from jaxsv.plots.canvas import GREY, ORANGE, RED, checks_options, plain
from jaxsv.runner.seeds import make_key

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxsv.results.fit import Fit

LIKELY, SCALE_FACTOR, LARGE_RESIDUAL = 0.5, 2.0, 3.0


def heading(subject: str, fit: Fit) -> str:
    """A title that names the series and the model."""
    name = "" if fit.y.name is None else f"{plain(fit.y.name)}, "
    return f"{subject}: {name}{label(fit.model)}"


@checks_options
def plot_volatility(fit: Fit, *, ax: Axes | None = None) -> Figure:
    """The series, with the posterior median of exp(h/2) and its 95% band."""
    y, volatility = fit.y, fit.volatility()
    figure, ax = canvas.one_panel(ax)
    x = marks.time_axis(ax, y.index)
    entries = {
        "y": marks.stems(ax, x, y),
        "95% band": marks.band(ax, x, volatility["q2.5"], volatility["q97.5"]),
        "volatility": marks.line(ax, x, volatility["q50"]),
    }
    canvas.legend(ax, dict(reversed(entries.items())))
    canvas.title(ax, heading("Volatility", fit))
    return figure


def mean_log_square(shift: HostArray) -> HostArray:
    """E log (shift + ε)² for a standard normal ε. Its slope is a Dawson function."""
    nodes, weights = scipy.special.roots_sh_legendre(48)
    top = np.abs(shift) / np.sqrt(2)
    rise = 4 * top * (scipy.special.dawsn(top[..., None] * nodes) @ weights)
    return scipy.special.digamma(0.5) + np.log(2) + rise


def _noisy_path(fit: Fit, h: HostArray) -> HostArray:
    """h plus noise of mean zero: log y² less E log χ²(β²), as in Hiraki, Chib and Omori.

    Other terms of the mean come off y first, and heavy tails enter the expectation.
    """
    model, data = fit.model, fit._problem.padded(len(h)).data
    params: dict = {name: draws.mean((0, 1)) for name, draws in fit.draws.items()}
    with jax.enable_x64(True):
        y = np.asarray(adjusted_series(model, params, data, h))  # type: ignore[arg-type]
        if model.in_mean != "sd":
            y = y - np.asarray(premium(model, params, h))  # type: ignore[arg-type]
        scales = np.asarray(error_law(model).draw(make_key(()), params, (20_000,)))
    beta = params["beta"] if model.in_mean == "sd" else 0.0
    offset = np.mean(np.log(scales) + mean_log_square(beta / np.sqrt(scales)))
    squares = y**2 + np.asarray(data.blur)
    return (
        np.log(np.where((np.asarray(data.observed) > 0) & (squares > 0), squares, np.nan)) - offset
    )


@checks_options
def plot_log_squares(fit: Fit, *, window: int = 21, ax: Axes | None = None) -> Figure:
    """The posterior of h, beside a centred moving average of log y² that estimates it."""
    window, h = check_count("window", window, 1), 2 * np.log(fit.volatility())
    noisy = pd.Series(_noisy_path(fit, h["q50"].to_numpy()))
    span = min(window, len(noisy))
    average = noisy.rolling(span, center=True, min_periods=(span + 1) // 2).mean()
    figure, ax = canvas.one_panel(ax)
    x = marks.time_axis(ax, h.index)
    entries = {
        f"log y², recentred, averaged over {span}": marks.line(ax, x, average, ORANGE, linewidth=1),
        "95% band": marks.band(ax, x, h["q2.5"], h["q97.5"]),
        "h": marks.line(ax, x, h["q50"]),
    }
    canvas.legend(ax, dict(reversed(entries.items())))
    canvas.title(ax, heading("Log-variance", fit))
    return figure


def _signs(fit: Fit) -> list[tuple[str, str, pd.Series, float, float, str]]:
    """For each sign of an unusual day: its flag, title, values, base, threshold and colour."""
    if is_gaussian(fit.model):
        sizes = fit.residuals().abs()
        return [("outlier", "Size of the one-day residual", sizes, 0, LARGE_RESIDUAL, ORANGE)]
    table, signs = fit.outliers().mask(fit.y.isna(), axis=0), []
    if not error_law(fit.model).gaussian:
        scale = table["error_scale"]
        usual = float(scale.median())
        signs.append(("outlier", "Mean error scale λ", scale, usual, SCALE_FACTOR * usual, ORANGE))
    if fit.model.jumps:
        signs.append(("jump", "Probability of a jump", table["jump_prob"], 0, LIKELY, RED))
    return signs


@checks_options
def plot_outliers(fit: Fit) -> Figure:
    """The series with its jumps and outliers flagged, above the evidence for each flag."""
    y, signs = fit.y, _signs(fit)
    ratios = [2] + [1] * len(signs)
    figure, (top, *axes) = canvas.new_panels(len(ratios), height=1.8, height_ratios=ratios)
    x, entries = marks.time_axis(top, y.index), {}
    marks.stems(top, x, y)
    for ax, (flag, name, values, base, threshold, color) in zip(axes, signs, strict=True):
        chosen = values > threshold
        marker = marks.flags(top, x, y, chosen, color, ring=flag == "jump")
        entries[f"{flag} ({chosen.sum():,})"] = marker
        ax.sharex(top)
        marks.stems(ax, x, values, color, base)
        ax.axhline(threshold, color=GREY, linestyle="--", linewidth=0.8)
        canvas.title(ax, name)
    marks.time_axis(axes[-1], y.index)
    for ax in (top, *axes):
        ax.label_outer()
        ax.margins(x=0.01)
    canvas.legend(top, entries)
    canvas.title(top, heading("Unusual values", fit))
    return figure
