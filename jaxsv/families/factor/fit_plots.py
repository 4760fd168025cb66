"""The kinds of `PanelFit.plot`: their options, and the tables that each is drawn from."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from jaxsv.analysis.diagnostics.summary import QUANTILES
from jaxsv.errors import InputError
from jaxsv.families.factor import plots as panel
from jaxsv.families.factor.checks import find_date, find_series
from jaxsv.families.factor.forecast import comovement
from jaxsv.families.factor.model import log_variances
from jaxsv.plots.canvas import checks_options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PanelFit: TypeAlias = Any
"""That class imports this module."""
MOST_PANELS = 12


def _places(fit: PanelFit, series: Any) -> list[int]:
    listed = series if isinstance(series, list | tuple | pd.Index) else [series]
    if not len(listed):
        raise InputError("No series is named. Pass one name, or a list of them.")
    return [find_series(fit._problem.y.columns, name) for name in listed]


@checks_options
def _volatility(fit: PanelFit, *, series: Any = None) -> Figure:
    """Each named series, or the first twelve, with its volatility."""
    y = fit._problem.y
    places = list(range(y.shape[1]))[:MOST_PANELS] if series is None else _places(fit, series)
    sds = [np.sqrt(comovement.total_variance(fit._through([i]))[..., 0]) for i in places]
    part = f": {len(places)} of {y.shape[1]} series" * (len(places) < y.shape[1])
    return panel.plot_over_time(f"Volatility{part}", y.iloc[:, places], sds, "y")


@checks_options
def _factors(fit: PanelFit) -> Figure:
    """Each factor's posterior mean, with its volatility."""
    factors, h = fit.factors(), fit._kept[1].swapaxes(1, 2)
    h = log_variances(fit.draws, h)[..., fit._problem.y.shape[1] :]
    return panel.plot_over_time(
        "Factors", factors, list(np.exp(h / 2).transpose(2, 0, 1)), "factor"
    )


@checks_options
def _loadings(fit: PanelFit) -> Figure:
    return panel.plot_loadings([fit.loadings(name) for name in QUANTILES], fit._problem.leaders)


@checks_options
def _correlation(
    fit: PanelFit, *, date: Any = None, between: Any = None, ax: Axes | None = None
) -> Figure:
    """The correlation matrix of one day, or the correlation `between` two series on all days."""
    y = fit._problem.y
    if between is None:
        return panel.plot_matrix(fit.correlation(date), y.index[find_date(y.index, date)], ax)
    if date is not None:
        raise InputError("between shows all days, and date shows all series. Pass one of them.")
    if len(places := _places(fit, between)) != 2 or places[0] == places[1]:
        raise InputError(f"between must name two different series, not {between!r}.")
    draws = comovement.correlation(comovement.covariance(fit._through(places)))[..., 0, 1]
    return panel.plot_pair(draws, y.iloc[:, places], ax)


KINDS: dict[str, Callable[..., Figure]] = {
    "volatility": _volatility,
    "factors": _factors,
    "loadings": _loadings,
    "correlation": _correlation,
}
