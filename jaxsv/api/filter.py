"""The likelihood at given parameters: `log_likelihood`, `filter` and `maximum_likelihood`."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsv._types import Params, Scalar
from jaxsv.analysis import likelihood
from jaxsv.analysis.holdout import common_scores
from jaxsv.analysis.optimum import maximise
from jaxsv.errors import ConvergenceWarning, InputError, check_choice, check_count, warn
from jaxsv.filters import grid
from jaxsv.inputs.arrays import as_series
from jaxsv.inputs.checks import check_order
from jaxsv.inputs.panel_problem import check_panel_options, check_panel_params, panel_data
from jaxsv.inputs.panels import as_table
from jaxsv.inputs.problem import approximation, make_problem
from jaxsv.inputs.regressors import as_regressors
from jaxsv.inputs.stillness import find_stillness
from jaxsv.models.data import Data, Stillness, is_traced, make_data, padded_length
from jaxsv.models.model import Model, as_model
from jaxsv.models.panel import CommonVolatilityModel
from jaxsv.models.parameters import check_params
from jaxsv.runner.seeds import as_seed, make_key

TRACED_SIZE = 256


class Filter(NamedTuple):
    """What is known each day from that day and the earlier ones. Series keep the index of `y`."""

    log_likelihood: float
    log_predictive: pd.Series
    """The log density of y[t] given the past; NaN where y[t] does not enter the likelihood."""
    volatility: pd.Series
    """The mean of exp(h[t]/2) given y[t] and the past."""
    pit: pd.Series
    """The chance, given the past, of a value below y[t]. Uniform if the model is right."""
    method: str
    """`"grid"`, or `"particle"`, whose results are Monte Carlo estimates."""


class MaximumLikelihood(NamedTuple):
    """The estimates, their asymptotic standard errors, and the log likelihood there."""

    params: dict[str, Any]
    standard_errors: dict[str, Any]
    log_likelihood: float


class Double(np.float64):
    """A number that stays in double precision, and may be waited for as a JAX scalar is."""

    def block_until_ready(self) -> "Double":
        return self


def _stillness(values: Any) -> Stillness:
    """Traced values are judged on the host too, so that `jit` changes no result."""
    if not is_traced(values):
        return find_stillness(values)

    def judge(values: Any) -> Stillness:
        blur, untraded = find_stillness(np.asarray(values, float))
        return Stillness(blur.astype(np.float32), untraded)  # the host's thread may lack float64

    shapes = Stillness._make(jax.ShapeDtypeStruct(values.shape, x) for x in (np.float32, bool))
    found = jax.pure_callback(
        judge, shapes, jax.lax.stop_gradient(values), vmap_method="sequential"
    )
    return found._replace(blur=found.blur.astype(values.dtype))


def _prepare(y: Any, model: Model, params: Any, X: Any, Z: Any) -> tuple[Params, Data, pd.Index]:
    values: Any
    index: pd.Index
    if is_traced(y):
        if jnp.ndim(y) != 1:
            raise InputError(f"y has shape {jnp.shape(y)}. Use jax.vmap for several series.")
        values, index = jnp.asarray(y, float), pd.RangeIndex(len(y))
    else:
        series = as_series("y", y)
        values, index = series.to_numpy(), series.index
        check_order(index)
    regressors = as_regressors(X, Z, index, isinstance(y, pd.Series | pd.DataFrame))
    size = padded_length(len(values))
    data = make_data(values, model.ar, size, _stillness(values), regressors.arrays())
    return check_params(model, params, regressors.extras()), data, index


def _warn_of_grid(size: int, inaccurate: Any) -> None:
    if np.any(inaccurate):
        warn(
            f"A grid of {size} points is not accurate at these parameters. Raise grid_size, or "
            f"call log_likelihood outside jit, grad and vmap, where it chooses its own.",
            ConvergenceWarning,
        )


@partial(jax.jit, static_argnums=(0, 1))
def _on_fixed_grid(model: Model, size: int, params: Params, data: Data) -> Scalar:
    filtered, leak = grid.grid_filter(model, size, params, data)
    tolerance = max(10 * likelihood.LEAK, 1e3 * float(jnp.finfo(leak.dtype).eps))
    accurate = (leak < tolerance) & (grid.SPACING * grid.points_needed(params, data) < size)
    jax.debug.callback(partial(_warn_of_grid, size), ~accurate)
    return filtered.log_predictive.sum()


def _common_likelihood(
    Y: Any, model: CommonVolatilityModel, params: Any, X: Any, Z: Any, grid_size: int | None
) -> np.float64:
    check_panel_options("auto", X, Z)
    if grid_size is not None or is_traced(Y, params, jnp.zeros(()) + 0):
        raise InputError(
            "For several series, call this outside jit, grad and vmap, with no grid_size."
        )
    table, values = as_table(Y), check_panel_params(model, params)
    check_order(table.index)
    if len(values["mu"]) != table.shape[1]:
        raise InputError(f"Y has {table.shape[1]} series. Give mu an entry for each.")
    with jax.enable_x64(True):
        return Double(common_scores(model, values, panel_data(table.to_numpy())).sum())  # type: ignore[arg-type]


def log_likelihood(
    y: Any,
    model: Model | CommonVolatilityModel | str,
    params: Mapping[str, Any],
    *,
    X: Any = None,
    Z: Any = None,
    grid_size: int | None = None,
) -> Scalar | np.float64:
    """log p(y | params), with the path integrated out on a grid.

    Called directly, it chooses its own grid and returns a NumPy float64, since a JAX scalar would
    fall to float32 at its first arithmetic. Under `jit`, `grad` or `vmap` it follows the caller's
    precision, has `grid_size` points (256 by default), and warns when they are too few. A
    `CommonVolatilityModel` takes a panel, and can only be called directly.
    """
    if isinstance(model, CommonVolatilityModel):
        return _common_likelihood(y, model, params, X, Z, grid_size)
    model = as_model(model)
    likelihood.require_grid(model, "sv.filter(..., method='particle')")
    values, data, _ = _prepare(y, model, params, X, Z)
    size = TRACED_SIZE if grid_size is None else check_count("grid_size", grid_size, 8)
    if is_traced(values, data) or is_traced(jnp.zeros(()) + 0):  # the second is so within a jit
        return _on_fixed_grid(model, size, values, data)
    with jax.enable_x64(True):
        if grid_size is not None:
            return Double(_on_fixed_grid(model, size, values, data))
        return Double(likelihood.on_grid(model, values, data)[0])


def filter(
    y: Any,
    model: Model | str,
    params: Mapping[str, Any],
    *,
    method: str = "auto",
    particles: int = likelihood.PARTICLES,
    seed: Any = 0,
    X: Any = None,
    Z: Any = None,
) -> Filter:
    """Filter a series at known parameters.

    `method` is `"grid"`, `"particle"`, or `"auto"` for the grid wherever it is accurate.
    """
    model, method = as_model(model), check_choice("method", method, ("auto", "grid", "particle"))
    values, data, index = _prepare(y, model, params, X, Z)
    count, key = check_count("particles", particles, 2), make_key(as_seed(seed))
    if method == "grid":
        filtered = likelihood.on_grid(model, values, data, whole=True)[0]
    elif method == "particle":
        filtered = likelihood.by_particles(key, model, values, data, count, whole=True)
    else:
        filtered, method = likelihood.best_filter(key, model, values, data, count, whole=True)
    if not np.isfinite(total := filtered.log_predictive.sum()):
        raise InputError("y is impossible under these parameters. Check mu and the unit of y.")
    names = ("log_predictive", "pit", "volatility")
    columns = zip(names, likelihood.unpad(filtered, data), strict=True)
    return Filter(
        float(total), method=method, **{k: pd.Series(v, index, name=k) for k, v in columns}
    )


def maximum_likelihood(
    y: Any, model: Model | str = "sv", *, X: Any = None, Z: Any = None, check: bool = True
) -> MaximumLikelihood:
    """Maximise the grid likelihood. Standard errors come from its Hessian, by autodiff."""
    likelihood.require_grid(as_model(model), "sv.fit")
    posterior = make_problem(y, model, "default", check, X, Z).posterior
    top = maximise(posterior, approximation(posterior), with_prior=False)
    errors = np.full(len(top.values), np.nan)
    if top.converged:
        errors = np.sqrt(np.diag(top.jacobian @ np.linalg.solve(top.information, top.jacobian.T)))
    else:
        warn(
            "The likelihood has no clear maximum inside the parameters' range, so the standard "
            "errors are NaN. Use a simpler model, or sv.fit, whose priors settle it.",
            ConvergenceWarning,
        )
    params, standard_errors = (
        {name: x if x.ndim else float(x) for name, x in posterior.prior.by_name(vector).items()}
        for vector in (top.values, errors)
    )
    return MaximumLikelihood(params, standard_errors, float(top.value))
