"""The kinds of model: all that the public calls do differently, and the one test of which."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxsv.analysis.evidence import likelihood
from jaxsv.analysis.forecast.simulation import Simulation, draw_panels
from jaxsv.core.data import make_data
from jaxsv.errors import InputError, check_count
from jaxsv.families.declared.fit import DensityFit
from jaxsv.families.declared.problem import check_custom_options, make_density_problem
from jaxsv.families.density.model import DensityModel, TracedModel
from jaxsv.families.factor.checks import as_table
from jaxsv.families.factor.fit import PanelFit
from jaxsv.families.factor.likelihood import common_scores
from jaxsv.families.factor.model import CommonVolatilityModel, PanelModel
from jaxsv.families.factor.problem import (
    check_panel_options,
    check_panel_params,
    classify_panel,
    make_panel_problem,
    panel_data,
)
from jaxsv.families.returns.methods import choose_method
from jaxsv.families.returns.model import as_model
from jaxsv.families.state_space.fit import StateSpaceFit
from jaxsv.families.state_space.forms import is_state_space
from jaxsv.families.state_space.problem import make_state_space_problem
from jaxsv.inputs.checks import check_order
from jaxsv.inputs.params import (
    at_params,
    draw_checked,
    has_measure,
    resolve_model,
    rows_of_params,
    split_states,
    within_trace,
)
from jaxsv.inputs.problem import make_problem
from jaxsv.inputs.regressors import as_regressors
from jaxsv.inputs.seasons import find_seasons
from jaxsv.inputs.zero_returns import check_zeros
from jaxsv.results.fit import Fit
from jaxsv.results.likelihood import Double
from jaxsv.runner.seeds import Seed

TRACED_SIZE = 256


class Kind(NamedTuple):
    """The steps of the public calls that depend on the kind of model."""

    method: Callable[..., str]
    """The sampler's name, from the model, the user's choice, and the series beside y."""
    single_precision: tuple[str, ...]
    """The samplers that run in float32."""
    problem: Callable[..., Any]
    result: Callable[..., Any]
    simulate: Callable[..., Simulation]
    log_likelihood: Callable[..., Any]


def _method(model: Any, method: Any, X: Any, Z: Any, measure: Any) -> str:
    beside = "regressors" * (X is not None or Z is not None) or "a measure" * (measure is not None)
    return choose_method(method, as_model(model), beside)


def _simulate(
    model: Any, params: Any, length: int, count: int, seed: Seed, X: Any, Z: Any
) -> Simulation:
    model = resolve_model(model, X, Z)
    find_seasons(model, None)  # which refuses them
    regressors = as_regressors(X, Z, pd.RangeIndex(length), labelled=False)
    extras = regressors.extras()._replace(measured=has_measure(model, params))
    frame = make_data(np.zeros(length), model.ar, regressors=regressors.arrays())
    params, frame = split_states(model, params, frame)
    return draw_checked(seed, model, rows_of_params(model, params, extras, count), frame)


def _likelihood(
    y: Any, model: Any, params: Any, X: Any, Z: Any, measure: Any, zeros: str, grid_size: int | None
) -> Any:
    traced = within_trace(y, params, X, Z, measure)
    model = resolve_model(model, X, Z, measure, x64=not traced)
    likelihood.require_grid(model, "sv.filter(..., method='particle')")
    values, data, _ = at_params(y, model, params, X, Z, measure, zeros)
    size = TRACED_SIZE if grid_size is None else check_count("grid_size", grid_size, 8)
    if traced:
        return likelihood.on_fixed_grid(model, size, values, data)
    with jax.enable_x64(True):
        if grid_size is not None:
            return Double(likelihood.on_fixed_grid(model, size, values, data))
        return Double(likelihood.on_grid(model, values, data)[0])


def _simulate_panels(
    model: Any, params: Any, length: int, count: int, seed: Seed, X: Any, Z: Any
) -> Simulation:
    check_panel_options("auto", X, Z)
    values: Any = check_panel_params(model, params)
    return draw_panels(seed, values, length, count)


def _common_likelihood(
    Y: Any, model: Any, params: Any, X: Any, Z: Any, measure: Any, zeros: str, grid_size: int | None
) -> np.float64:
    if not isinstance(model, CommonVolatilityModel):
        raise InputError("A factor model has no exact likelihood. Use PanelFit.log_predictive.")
    check_panel_options("auto", X, Z, measure)
    if grid_size is not None or within_trace(Y, params):
        raise InputError(
            "For several series, call this outside jit, grad and vmap, with no grid_size."
        )
    table, values = as_table(Y), check_panel_params(model, params)
    check_order(table.index)
    if len(values["mu"]) != table.shape[1]:
        raise InputError(f"Y has {table.shape[1]} series. Give mu an entry for each.")
    data = panel_data(table.to_numpy(), classify_panel(table, check_zeros(zeros)))
    with jax.enable_x64(True):
        return Double(float(common_scores(model, values, data).sum()))  # type: ignore[arg-type]


ONE = Kind(_method, ("hmc",), make_problem, Fit, _simulate, _likelihood)
CUSTOM = ONE._replace(
    method=lambda model, method, X, *beside: check_custom_options(model, method, *beside),
    single_precision=(),
    problem=make_density_problem,
    result=DensityFit,
)
STATE_SPACE = CUSTOM._replace(problem=make_state_space_problem, result=StateSpaceFit)
SEVERAL = Kind(
    method=lambda model, *options: check_panel_options(*options),
    single_precision=(),
    problem=lambda Y, model, priors, check, *_, zeros, **__: make_panel_problem(
        Y, model, priors, check, zeros
    ),
    result=PanelFit,
    simulate=_simulate_panels,
    log_likelihood=_common_likelihood,
)


def series_kind(model: Any) -> Kind:
    """Anything that is no model of one series goes to `ONE`, which refuses it."""
    if is_state_space(model):
        return STATE_SPACE
    return CUSTOM if isinstance(model, DensityModel | TracedModel) else ONE


def kind_of(model: Any) -> Kind:
    """That of any model."""
    return SEVERAL if isinstance(model, PanelModel) else series_kind(model)
