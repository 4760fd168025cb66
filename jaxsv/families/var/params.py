"""The parameters of a VAR: values that a user gives, and draws from the prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.core.parameters import check_value
from jaxsv.core.presets import PriorChoice
from jaxsv.core.priors.drawing import prior_quantiles
from jaxsv.core.scalars import Parameter
from jaxsv.errors import InputError, unknown_name
from jaxsv.families.var.checks import check_size
from jaxsv.families.var.dynamics import System, times
from jaxsv.families.var.model import RANGES, SHRINKAGE, VARModel
from jaxsv.families.var.priors import (
    Sizes,
    check_correlation,
    choose_var_priors,
    minnesota_sds,
    normal_entries,
)
from jaxsv.families.var.standardise import make_prior


def _long_run_mean(values: dict[str, HostArray], series: int) -> HostArray:
    """Return the mean of a stationary VAR with no regressors, and zero for any other."""
    system = System.of({name: x[None] for name, x in values.items()})
    if "ar" not in values or system.largest_roots()[0] > 1 - 1e-8:
        return np.zeros(series)
    return np.linalg.solve(np.eye(series) - values["ar"].sum(0), system.intercept[0])


def check_var_params(model: VARModel, params: Any, columns: int) -> dict[str, HostArray]:
    """Check a user's parameter values, and make arrays of them. One number serves a vector."""
    if not isinstance(params, Mapping) or np.ndim(np.array(params.get("mu"), dtype=object)) != 1:
        names = ", ".join(x for x in model.shapes(2, columns) if x not in SHRINKAGE)
        raise InputError(
            f"params must be a dictionary with {names}, whose 'mu' has an entry for each series."
        )
    check_size(model, 0, series := len(params["mu"]), columns)
    shapes = model.shapes(series, columns) | {"start": (model.lags, series)}
    for name in params.keys() - shapes.keys():
        raise unknown_name(f"parameter of {model}", name, shapes)
    if absent := [x for x in shapes if x not in (*params, *SHRINKAGE, "start")]:
        raise InputError(f"params has no {', '.join(absent)}. Add what {model} needs.")
    values = {}
    for name in params:
        given, bounds = np.array(params[name], dtype=object), Parameter(name, *RANGES.get(name, ()))
        shape = shapes[name]
        if given.shape not in ((), shape) and not (given.size == np.prod(shape) and 1 in shape):
            raise InputError(f"{name} has shape {given.shape}, but needs {shape}.")
        numbers = [check_value(bounds, x) for x in given.flat]
        values[name] = np.resize(numbers, shape)
    check_correlation(values["correlation"], series)
    if "start" not in values:
        values["start"] = np.tile(_long_run_mean(values, series), (model.lags, 1))
    return values


def _draw_covariance(rng: np.random.Generator, chosen: dict, count: int) -> dict[str, HostArray]:
    """Draw `mu` and `correlation` from the inverse Wishart, given any fixed correlation."""
    df, scale = chosen["covariance"].df, np.array(chosen["covariance"].scale)
    if "correlation" in chosen:
        rates = np.diag(scale) * np.diag(np.linalg.inv(chosen["correlation"]))
        mu = np.log(rates / rng.chisquare(df, (count, len(scale))))
        return {"mu": mu, "correlation": np.tile(chosen["correlation"], (count, 1, 1))}
    drawn = np.reshape(scipy.stats.invwishart(df, scale).rvs(count, rng), (count, *scale.shape))
    sds = np.sqrt(np.diagonal(drawn, 0, 1, 2))
    return {"mu": 2 * np.log(sds), "correlation": drawn / sds[:, None] / sds[..., None]}


def draw_var_params(
    rng: np.random.Generator, model: VARModel, priors: PriorChoice, sizes: Sizes, count: int
) -> tuple[dict[str, Any], dict[str, HostArray]]:
    """Return the priors for series of these sizes, and `count` draws from them by name."""
    chosen, series = choose_var_priors(model, priors, sizes), len(sizes.unit)
    make_prior(model, chosen, sizes.regressor_size)  # which refuses a distribution that cannot be
    draws, unit = _draw_covariance(rng, chosen, count), np.array(chosen["unit"])
    for name, shape in reversed(model.shapes(series, len(sizes.regressor_size)).items()):
        key = name if name in chosen else f"{name}2"
        if name in ("ar", "coef", "intercept"):
            mean, sd = normal_entries(name, chosen)
            if name == "ar":
                shrink = np.transpose([draws.get(x, np.zeros(count)) for x in SHRINKAGE])
                shrunk = np.tensordot(shrink, minnesota_sds(model.lags, series), 1)
                sd = np.where(np.isnan(sd), shrunk * unit[:, None] / unit, sd)
            draws[name] = mean + sd * rng.normal(size=(count, *shape))
        elif key in chosen and name != "correlation":
            bounds, dists = Parameter(name, *RANGES.get(name, ())), np.array(chosen[key], object)
            columns = [prior_quantiles(bounds, x, rng.uniform(size=count)) for x in dists.flat]
            draws[name] = np.transpose(columns).reshape(count, *shape) ** (
                1 if key == name else 0.5
            )
    centre, system = np.array(chosen.get("centre", 0 * unit)), System.of(draws)
    if model.intercept:
        lags, x = np.tile(centre, model.lags), np.array(chosen.get("centre_X", []))
        draws["intercept"] += centre - times(system.ar, lags) - system.coef @ x
    # The model conditions on the first rows, so they must say nothing of the parameters.
    return chosen, draws | {"start": centre + unit * rng.normal(size=(count, model.lags, series))}
