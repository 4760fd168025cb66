"""The parameters of a panel: values that a user gives, and draws from the prior."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.core.parameters import check_value
from jaxsv.core.presets import PriorChoice
from jaxsv.core.priors.drawing import prior_quantiles
from jaxsv.core.scalars import Parameter
from jaxsv.errors import InputError, unknown_name
from jaxsv.families.factor.checks import find_leaders
from jaxsv.families.factor.model import FactorModel, PanelModel, parameter_shapes
from jaxsv.families.factor.priors import choose_panel_priors, make_panel_prior

RANGES = dict.fromkeys(["phi", "rho", "phi_common"], (-1.0, 1.0)) | {"nu": (2.0, np.inf)}
RANGES |= dict.fromkeys(["sigma", "sigma_common", "sigma_burst", "loading_sd"], (0.0, np.inf))


def _in_order_of(series: pd.Index, name: str, value: Any) -> Any:
    """Put labelled rows in the order of the series, with any rows of the factors after them."""
    if not isinstance(value, pd.Series | pd.DataFrame) or value.index.equals(
        pd.RangeIndex(len(value))
    ):
        return value
    if len(absent := series.difference(value.index, sort=False)):
        raise InputError(
            f"{name} has no row for {absent[0]!r}. Label its rows as the columns of Y, or pass "
            f"{name}.to_numpy() to go by position."
        )
    return pd.concat([value.loc[series], value.drop(series)])


def _by_column(columns: pd.Index, coef: Any) -> Any:
    """Put a table of coefficients in the order of the columns of X, if it has their names."""
    if not isinstance(coef, pd.DataFrame):
        return coef
    named = coef.rename(columns=str)
    names = list(map(str, columns))
    return named[names] if sorted(named.columns) == sorted(names) else coef


def check_panel_params(
    model: PanelModel, params: Any, columns: pd.Index, series: pd.Index | None = None
) -> dict[str, HostArray]:
    """Check a user's parameter values, and make arrays of them. One number serves a vector.

    `columns` are those of X. Where they or the `series` have names, labelled values go by those.
    """
    lead = "loadings" if isinstance(model, FactorModel) else "mu"
    if not isinstance(params, Mapping) or not np.ndim(np.array(params.get(lead), dtype=object)):
        names = ", ".join(
            name for name in parameter_shapes(model, 1, len(columns)) if name != "loading_sd"
        )
        raise InputError(
            f"params must be a dictionary with {names}, whose {lead!r} has a row for each series."
        )
    shapes = parameter_shapes(model, len(params[lead]), len(columns))
    if "coef" in params and "coef" not in shapes:
        raise InputError("params has coef, which needs regressors. Pass X, or leave coef out.")
    for name in params.keys() - shapes.keys():
        raise unknown_name(f"parameter of {model}", name, shapes)
    shapes.pop("loading_sd", None)  # which y does not depend on
    if absent := [name for name in shapes if name not in params]:
        raise InputError(f"params has no {', '.join(absent)}. Add what {model} needs.")
    checked = {}
    for name, shape in shapes.items():
        by_series = series is not None and shape and (name, lead) != ("beta", "loadings")
        value = _in_order_of(series, name, params[name]) if by_series else params[name]
        value = _by_column(columns, value) if name == "coef" else value
        given, bounds = np.array(value, dtype=object), Parameter(name, *RANGES.get(name, ()))
        given = given[:, None] if given.shape == shape[:1] and shape[1:] == (1,) else given
        if given.shape not in ((), shape):
            order = " The series come first, and then the factors." * (lead == "loadings")
            order = (
                " It has a row for each series, and a column for each of X."
                if name == "coef"
                else order
            )
            raise InputError(f"{name} has shape {given.shape}, but needs {shape}.{order}")
        checked[name] = np.reshape([check_value(bounds, x) for x in given.flat], given.shape)
    return {name: np.broadcast_to(checked[name], shape) for name, shape in shapes.items()}


def draw_panel_params(
    rng: np.random.Generator,
    model: PanelModel,
    priors: PriorChoice,
    series: int,
    sizes: Sequence[float],
    count: int,
) -> tuple[dict[str, Any], dict[str, HostArray]]:
    """Return the priors for series of scale 1, and `count` draws from them by name.

    `sizes` has the root mean square of each column of X.
    """
    leaders = find_leaders(model, pd.RangeIndex(series))
    if len(leaders) > series:
        raise InputError(
            f"{len(leaders)} factors need as many leaders. Raise series from {series}."
        )
    units = np.outer(np.ones(series), [1 / (size or 1) for size in sizes])
    chosen = choose_panel_priors(model, priors, np.ones(series), leaders, units)
    shapes, draws = parameter_shapes(model, *units.shape), {}
    path_scales = np.ones(shapes["phi"] or 1)  # the common volatility model has one path
    normal = make_panel_prior(model, chosen, path_scales, leaders).normal
    for name, shape in shapes.items():
        key = name if name in chosen else f"{name}2"
        bounds, dists = Parameter(name, *RANGES.get(name, ())), np.array(chosen[key], object).flat
        columns = [prior_quantiles(bounds, dist, rng.uniform(size=count)) for dist in dists]
        draws[name] = np.transpose(columns).reshape(count, *shape) ** (1 if key == name else 0.5)
    if "loadings" in draws:  # the leaders fix some, and free ones are in units of loading_sd
        loadings = np.where(normal.sd > 0, draws["loadings"], normal.mean)
        draws["loadings"] = loadings * draws.get("loading_sd", np.ones((1, 1)))[:, None]
    elif "beta" in draws:  # its prior is in units of each series' sd
        draws["beta"] = draws["beta"] * np.exp(draws["mu"] / 2)
    return chosen, draws
