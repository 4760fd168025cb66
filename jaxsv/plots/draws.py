"""Plots of the draws, with a panel for each parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxsv._types import HostArray
from jaxsv.core.priors.prior import Prior
from jaxsv.plots import canvas, marks
from jaxsv.plots.canvas import BLUE, GREY, ORANGE, PALETTE
from jaxsv.plots.marginals import prior_density, support

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BINS = 40


class Trace(NamedTuple):
    """A scalar's draws, as (chain, draw), and its place in the prior."""

    label: str
    draws: HostArray
    free: bool
    place: int


def _panels(
    traces: list[Trace], title: str, columns: int
) -> tuple[Figure, list[tuple[Axes, int, HostArray]]]:
    """Open a panel for each scalar. Return the axes, place and draws of those that are free."""
    figure, axes = canvas.new_panels(len(traces), columns, height=1.9)
    canvas.title(figure, title)
    panels = []
    for ax, (label, draws, free, place) in zip(axes, traces, strict=True):
        canvas.title(ax, canvas.plain(label, 30))
        if free:
            panels.append((ax, place, draws))
        else:
            canvas.note(ax, f"fixed at {draws[0, 0]:.4g}")
    return figure, panels


def plot_trace(traces: list[Trace], title: str) -> Figure:
    """Plot each chain's draws in the order in which they were made."""
    figure, panels = _panels(traces, title, columns=2)
    entries = {}
    for ax, _, draws in panels:
        ax.margins(x=0.01)
        ax.locator_params("x", integer=True)
        for chain, values in enumerate(draws):
            color = PALETTE[chain % len(PALETTE)]
            drawn = marks.line(ax, np.arange(len(values)), values, color, linewidth=0.6, alpha=0.7)
            entries[f"chain {chain}"] = drawn
    if 1 < len(entries) <= len(PALETTE):
        canvas.legend(figure, entries)
    return figure


def plot_autocorrelation(traces: list[Trace], lags: int, title: str) -> Figure:
    """Plot the autocorrelation of the draws about their common mean, averaged over the chains."""
    figure, panels = _panels(traces, title, columns=3)
    for ax, _, draws in panels:
        if draws.shape[1] == 1 or np.ptp(draws) == 0:
            canvas.note(ax, "too few distinct draws")
            continue
        values = marks.autocorrelation(draws, lags)
        marks.stems(ax, np.arange(len(values)), values, BLUE)
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set(xlabel="lag", ylim=(min(values.min(), -0.1) - 0.05, 1.05))
        ax.locator_params("x", integer=True)
    return figure


def plot_prior(traces: list[Trace], prior: Prior, title: str) -> Figure:
    """Plot a histogram of each scalar's draws, with its prior density over the same range."""
    figure, panels = _panels(traces, title, columns=3)
    entries: dict[str, Artist] = {}
    name = "prior" if prior.joint is None else "prior, without its joint term"
    for ax, place, draws in panels:
        least, most = support(prior, place)
        low, high = np.quantile(draws, [0.002, 0.998], method="nearest")
        margin = 0.4 * ((high - low) or abs(prior.marginals.width[place]))
        left, right = max(low - margin, least), min(high + margin, most)
        edges = np.linspace(left, right, BINS + 1)
        heights = np.histogram(draws, edges)[0] / (draws.size * np.diff(edges))
        entries["posterior"] = ax.stairs(heights, edges, fill=True, color=BLUE, alpha=0.55)
        x = np.linspace(left, right, 202)[1:-1]
        density = prior_density(prior, place, x)
        entries[name] = marks.line(ax, x, density, ORANGE, linewidth=1.8)
        # A prior may be unbounded at an end of its range.
        top = np.clip(density.max(), heights.max(), 2 * heights.max())
        ax.set(xlim=(left, right), ylim=(0, 1.05 * top), yticks=[])
        ax.spines["left"].set_visible(False)
        ax.locator_params("x", nbins=5)
    if entries:
        canvas.legend(figure, entries)
    return figure
