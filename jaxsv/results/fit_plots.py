"""The kinds of `Fit.plot`: their options, and the tables that each is drawn from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from jaxsv.errors import InputError, check_count, unknown_name
from jaxsv.families.returns.log_squares import noisy_path
from jaxsv.families.returns.model import Model, error_dist, is_mixture, label
from jaxsv.plots import draws, paths, residuals
from jaxsv.plots.canvas import checks_options, plain
from jaxsv.plots.paths import Sign

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Fit: TypeAlias = Any
"""That class imports this module."""
Names = str | Sequence[str] | None
LIKELY, SCALE_FACTOR, LARGE_RESIDUAL = 0.5, 2.0, 3.0


def heading(subject: str, fit: Fit) -> str:
    """A title that names the series and the model."""
    name = "" if fit.y.name is None else f"{plain(fit.y.name)}, "
    return f"{subject}: {name}{plain(label(fit._problem.model))}"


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


def _traces(fit: Fit, parameters: Names) -> list[draws.Trace]:
    scalars = fit._problem.scalars
    chosen = ((place, scalars[place]) for place in _choose(fit, parameters))
    return [draws.Trace(x.label, fit.draws[x.name][..., *x.place], x.free, i) for i, x in chosen]


def _signs(fit: Fit) -> list[Sign]:
    if not (isinstance(fit.model, Model) and is_mixture(fit.model)):
        sizes = fit.residuals().abs()
        return [Sign("outlier", "Size of the one-day residual", sizes, 0, LARGE_RESIDUAL)]
    table, signs = fit.outliers().mask(fit.y.isna(), axis=0), []
    if not error_dist(fit.model).unscaled:
        scale = table["error_scale"]
        usual = float(scale.median())
        signs.append(Sign("outlier", "Mean error scale λ", scale, usual, SCALE_FACTOR * usual))
    if fit.model.jumps:
        signs.append(Sign("jump", "Probability of a jump", table["jump_prob"], 0, LIKELY))
    return signs


@checks_options
def _volatility(fit: Fit, *, ax: Axes | None = None) -> Figure:
    return paths.plot_volatility(fit.y, fit.volatility(), heading("Volatility", fit), ax)


@checks_options
def _trace(fit: Fit, *, parameters: Names = None) -> Figure:
    return draws.plot_trace(_traces(fit, parameters), heading("Draws", fit))


@checks_options
def _autocorrelation(fit: Fit, *, parameters: Names = None, lags: int = 30) -> Figure:
    lags, title = check_count("lags", lags, 1), heading("Autocorrelation of the draws", fit)
    return draws.plot_autocorrelation(_traces(fit, parameters), lags, title)


@checks_options
def _prior(fit: Fit, *, parameters: Names = None) -> Figure:
    title = heading("Prior and posterior", fit)
    return draws.plot_prior(_traces(fit, parameters), fit._problem.posterior.prior, title)


@checks_options
def _residuals(fit: Fit, *, lags: int = 20) -> Figure:
    lags, title = check_count("lags", lags, 1), heading("One-day residuals", fit)
    return residuals.plot_residuals(fit.residuals().to_numpy(), lags, title)


@checks_options
def _outliers(fit: Fit) -> Figure:
    return paths.plot_outliers(fit.y, _signs(fit), heading("Unusual values", fit))


@checks_options
def _log_squares(fit: Fit, *, window: int = 21, ax: Axes | None = None) -> Figure:
    window, h = check_count("window", window, 1), 2 * np.log(fit.volatility())
    means = {name: rows.mean((0, 1)) for name, rows in fit.draws.items()}
    noisy = noisy_path(fit.model, means, fit._problem.padded(len(h)).data, h["q50"].to_numpy())
    return paths.plot_log_squares(h, pd.Series(noisy), window, heading("Log-variance", fit), ax)


KINDS: dict[str, Callable[..., Figure]] = {
    "volatility": _volatility,
    "trace": _trace,
    "autocorrelation": _autocorrelation,
    "prior": _prior,
    "residuals": _residuals,
    "outliers": _outliers,
    "log_squares": _log_squares,
}
