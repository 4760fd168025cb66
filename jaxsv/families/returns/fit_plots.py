"""The kinds of plot that a `ReturnsFit` has beyond those of any fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsv.errors import check_count
from jaxsv.families.returns.log_squares import noisy_path
from jaxsv.families.returns.model import error_dist, is_mixture
from jaxsv.plots import paths
from jaxsv.plots.canvas import checks_options
from jaxsv.plots.paths import Sign
from jaxsv.results import fit_plots
from jaxsv.results.fit_plots import heading

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from jaxsv.families.returns.fit import ReturnsFit

LIKELY, SCALE_FACTOR = 0.5, 2.0


@checks_options
def _outliers(fit: ReturnsFit) -> Figure:
    if not is_mixture(fit.model):
        return fit_plots.KINDS["outliers"](fit)
    table, signs = fit.outliers().mask(fit.y.isna(), axis=0), []
    if not error_dist(fit.model).unscaled:
        scale = table["error_scale"]
        usual = float(scale.median())
        signs.append(Sign("outlier", "Mean error scale λ", scale, usual, SCALE_FACTOR * usual))
    if fit.model.jumps:
        signs.append(Sign("jump", "Probability of a jump", table["jump_prob"], 0, LIKELY))
    return paths.plot_outliers(fit.y, signs, heading("Unusual values", fit))


@checks_options
def _log_squares(fit: ReturnsFit, *, window: int = 21, ax: Axes | None = None) -> Figure:
    window, h = check_count("window", window, 1), 2 * np.log(fit.volatility())
    noisy = noisy_path(fit.model, fit._means, fit._problem.data(), h["q50"].to_numpy())
    return paths.plot_log_squares(h, pd.Series(noisy), window, heading("Log-variance", fit), ax)


KINDS = fit_plots.KINDS | {"outliers": _outliers, "log_squares": _log_squares}
