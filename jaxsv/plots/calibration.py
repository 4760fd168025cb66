"""The plots of a simulation study."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from jaxsv.analysis.diagnostics.ranks import RANKED_DRAWS
from jaxsv.plots import canvas
from jaxsv.plots.canvas import BLUE, GREY, RED

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_ranks(ranks: pd.DataFrame, p_values: pd.Series) -> Figure:
    """Plot each parameter's ranks, over the band that holds 99% of the bars of uniform ranks."""
    figure, panels = canvas.new_panels(ranks.shape[1], 3)
    bins = 20 if len(ranks) >= 400 else 10 if len(ranks) >= 100 else 5
    edges = np.linspace(0, RANKED_DRAWS + 1, bins + 1).tolist()
    for ax, name in zip(panels, ranks, strict=True):
        ax.axhspan(
            *scipy.stats.binom.interval(0.99, len(ranks), 1 / bins),
            color=GREY,
            alpha=0.25,
            linewidth=0,
        )
        ax.hist(ranks[name], edges, color=BLUE, alpha=0.75, rwidth=0.9)
        ax.set_xlabel("rank of the true value")
        canvas.title(ax, f"{canvas.plain(name)}: p = {p_values[name]:.2g}")
    canvas.title(figure, f"Ranks over {len(ranks):,} datasets, and the 99% band of uniform ones")
    return figure


def plot_estimates(means: pd.DataFrame, truth: pd.Series) -> Figure:
    """Plot each parameter's posterior means over the datasets, beside its true value."""
    figure, panels = canvas.new_panels(means.shape[1], 3)
    for ax, name in zip(panels, means, strict=True):
        ax.hist(means[name], "auto", color=BLUE, alpha=0.75, rwidth=0.9)
        ax.axvline(truth[name], color=RED)
        canvas.title(ax, canvas.plain(name))
    canvas.title(figure, f"Posterior means over {len(means):,} datasets, and the truth in red")
    return figure
