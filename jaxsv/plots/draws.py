"""Plots of the draws, with a panel for each parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxsv._types import HostArray
from jaxsv.errors import InputError, check_count, unknown_name
from jaxsv.plots import canvas, marks
from jaxsv.plots.canvas import BLUE, GREY, ORANGE, PALETTE, checks_options
from jaxsv.plots.marginals import prior_density, support
from jaxsv.plots.paths import heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxsv.results.fit import Fit

Names = str | Sequence[str] | None
BINS = 40


class Panel(NamedTuple):
    """A free scalar: its axes, its place in the prior, and its draws as (chain, draw)."""

    ax: Axes
    place: int
    draws: HostArray


def _choose(fit: Fit, parameters: Names) -> list[int]:
    """The places of the named scalars. The name of a vector stands for all of its entries."""
    labels, layout = fit._problem.labels, fit._problem.posterior.prior.layout
    if parameters is None:
        return list(range(len(labels)))
    names = [parameters] if isinstance(parameters, str) else parameters
    if not np.iterable(names) or not (names := list(names)):
        raise InputError(f"parameters must be names, such as ['phi', 'sigma'], not {parameters!r}.")
    known = dict.fromkeys([*fit.draws, *labels])
    for name in names:
        if not isinstance(name, str) or name not in known:
            raise unknown_name("parameter", name, known)
    return [i for name in names for i, (key, _) in enumerate(layout) if name in (key, labels[i])]


def _panels(fit: Fit, parameters: Names, subject: str, columns: int) -> tuple[Figure, list[Panel]]:
    """A titled panel for each scalar. Those of fixed ones are finished, and the rest returned."""
    places, prior = _choose(fit, parameters), fit._problem.posterior.prior
    figure, axes = canvas.new_panels(len(places), columns, height=1.9)
    canvas.title(figure, heading(subject, fit))
    panels = []
    for ax, place in zip(axes, places, strict=True):
        name, entry = prior.layout[place]
        draws = fit.draws[name] if entry is None else fit.draws[name][..., entry]
        canvas.title(ax, canvas.plain(fit._problem.labels[place], 30))
        if prior.marginals.free[place]:
            panels.append(Panel(ax, place, draws))
        else:
            canvas.note(ax, f"fixed at {draws[0, 0]:.4g}")
    return figure, panels


@checks_options
def plot_trace(fit: Fit, *, parameters: Names = None) -> Figure:
    """Each chain's draws in order."""
    figure, panels = _panels(fit, parameters, "Draws", columns=2)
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


@checks_options
def plot_autocorrelation(fit: Fit, *, parameters: Names = None, lags: int = 30) -> Figure:
    """The autocorrelation of the draws about their common mean, averaged over the chains."""
    lags = check_count("lags", lags, 1)
    figure, panels = _panels(fit, parameters, "Autocorrelation of the draws", columns=3)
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


@checks_options
def plot_prior(fit: Fit, *, parameters: Names = None) -> Figure:
    """A histogram of the draws under the prior density, where the posterior lies."""
    figure, panels = _panels(fit, parameters, "Prior and posterior", columns=3)
    prior, entries = fit._problem.posterior.prior, dict[str, Any]()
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
