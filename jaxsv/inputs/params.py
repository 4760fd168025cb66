"""Parameter values that a user gives, and the series that they are to explain."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsv._types import Params
from jaxsv.analysis.forecast.simulation import Simulation, draw_series
from jaxsv.core.data import Data, ZeroReturns, make_data, padded_length
from jaxsv.core.parameters import AnyModel, Extras, check_params, parameters
from jaxsv.core.scalars import value_shape
from jaxsv.core.special import is_traced
from jaxsv.errors import InputError
from jaxsv.families.declared.problem import check_custom_options
from jaxsv.families.density.model import DensityModel, TracedModel, trace_model
from jaxsv.families.returns.measure import NAMES
from jaxsv.families.returns.model import Model, as_model
from jaxsv.families.returns.shared_programs import shared_length
from jaxsv.families.state_space.checks import check_covariances, check_matrices
from jaxsv.families.state_space.forms import is_state_space, traced_form
from jaxsv.families.state_space.model import TracedStateSpace
from jaxsv.families.state_space.priors import first_state, with_presets
from jaxsv.inputs.arrays import as_series
from jaxsv.inputs.checks import check_order
from jaxsv.inputs.measure import as_measure, check_model
from jaxsv.inputs.regressors import as_regressors
from jaxsv.inputs.seasons import find_seasons
from jaxsv.inputs.zero_returns import NO_RULES, check_zeros, classify
from jaxsv.runner.seeds import Seed


def _zero_returns(values: Any, index: pd.Index, zeros: str) -> ZeroReturns:
    """Traced values are judged on the host too, so that `jit` changes no result."""
    if not is_traced(values):
        return classify(pd.Series(values, index), zeros)

    def judge(values: Any) -> ZeroReturns:
        rounding_variance, unscored = classify(pd.Series(np.asarray(values, float)), zeros)
        return ZeroReturns(
            rounding_variance.astype(np.float32), unscored
        )  # the host's thread may lack float64

    shapes = ZeroReturns._make(jax.ShapeDtypeStruct(values.shape, x) for x in (np.float32, bool))
    found = jax.pure_callback(
        judge, shapes, jax.lax.stop_gradient(values), vmap_method="sequential"
    )
    return found._replace(rounding_variance=found.rounding_variance.astype(values.dtype))


def within_trace(*arguments: Any) -> bool:
    """Whether a call with these arguments stands under `jit`, `grad` or `vmap`."""
    return is_traced(*arguments, jnp.zeros(()) + 0)  # the last is traced within any jit


def resolve_model(
    model: Any, X: Any = None, Z: Any = None, measure: Any = None, x64: bool = True
) -> AnyModel:
    """The model that a name stands for, or a user's model with its functions traced for `X`."""
    if not (is_state_space(model) or isinstance(model, DensityModel | TracedModel)):
        return as_model(model)
    check_custom_options(model, "auto", Z, measure)
    columns = 0 if X is None else math.prod(np.shape(X)[1:])
    with jax.enable_x64(x64 or jax.config.jax_enable_x64):
        return (traced_form if is_state_space(model) else trace_model)(model, columns)


def split_states(
    model: AnyModel, given: Any, data: Data, observed: bool = False
) -> tuple[Any, Data]:
    """Parameters or priors without the states that they name, and the data with those as its start.

    The others keep their default, which follows y if that is `observed`.
    """
    if not isinstance(model, TracedStateSpace) or not hasattr(given, "keys"):
        return given, data
    named = {name: x for name, x in dict(given).items() if name in model.source.states}
    y = np.where(data.observed, data.y, np.nan) if observed else None
    X = np.asarray(data.regressors).T[: data.length]
    first = first_state(model, with_presets(model, named, y, X), y, X)
    rest = {name: x for name, x in dict(given).items() if name not in named}
    return rest, data._replace(first_state=first)


def at_params(
    y: Any, model: AnyModel, params: Any, X: Any, Z: Any, measure: Any, zeros: str
) -> tuple[Params, Data, pd.Index]:
    """The checked parameters and series, either of which may be traced, and the index."""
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
    labelled = isinstance(y, pd.Series | pd.DataFrame)
    dated = pd.Series(0.0 if is_traced(y) else values, index)
    regressors = as_regressors(X, Z, index, labelled).on(dated, find_seasons(model, dated))
    zeros = check_zeros(zeros)
    if isinstance(model, Model):
        measure = as_measure(measure, index, labelled, model)
    else:
        zeros = NO_RULES
    size = shared_length(len(values)) or padded_length(len(values))
    zero_returns = _zero_returns(values, index, zeros)
    data = make_data(values, model.ar, size, zero_returns, regressors.arrays(), measure)
    extras = regressors.extras()._replace(measured=measure is not None)
    params, data = split_states(model, params, data, observed=True)
    values = check_params(model, params, extras)
    if isinstance(model, TracedStateSpace):
        check_matrices(model, values, data, index)
    return values, data, index


def draw_checked(seed: Seed, model: AnyModel, values: Params, frame: Data) -> Simulation:
    """As `draw_series`, which would make NaN or zero of a covariance that is not one."""
    if isinstance(model, TracedStateSpace):
        points = np.arange(max(len(frame.y), count := len(next(iter(values.values())))))
        params = {name: rows[points % count] for name, rows in values.items()}
        levels = np.column_stack([part["mu"] for part in model.parts(params)])
        check_covariances(
            model, params, levels, np.asarray(frame.regressors).T[points % len(frame.y)]
        )
    return draw_series(seed, model, values, frame)


def has_measure(model: AnyModel, params: Any) -> bool:
    """Whether the parameters are those of a model with a measure."""
    if not isinstance(model, Model):
        return False
    if found := model.measure_drift or (
        hasattr(params, "keys") and any(name in NAMES for name in dict(params))
    ):
        check_model(model)
    return found


def rows_of_params(model: AnyModel, params: Any, extras: Extras, count: int) -> dict[str, Any]:
    """Checked parameters with a leading axis of `count`, whether or not they came with one."""
    if not hasattr(params, "keys"):
        return check_params(model, params, extras)  # which refuses it
    wanted = parameters(model, extras._replace(named=params.keys()))
    sizes = {p.name: math.prod(value_shape(p.entry)) for p in wanted}
    given = {name: np.asarray(value, dtype=object) for name, value in dict(params).items()}
    varying = {
        name: rows
        for name, rows in given.items()
        if count > 1 and rows.shape[:1] == (count,) and rows.size == count * sizes.get(name, 0)
    }
    checked = []
    for i in range(count if varying else 1):
        try:
            checked.append(
                check_params(model, given | {n: x[i] for n, x in varying.items()}, extras)
            )
        except InputError as error:
            raise InputError(f"For series {i}: {error}" if varying else str(error)) from None
    return {
        name: np.repeat([row[name] for row in checked], count // len(checked), 0)
        for name in checked[0]
    }
