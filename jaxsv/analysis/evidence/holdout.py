"""Scores of a panel's later days, at given parameters."""

import jax
import numpy as np

from jaxsv._types import HostArray, Key, Params
from jaxsv.analysis.evidence.likelihood import on_grid
from jaxsv.filters.factor import factor_filter
from jaxsv.models.panel import PanelData, PanelModel, path_model, pool, pooled_params
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.statespace.markov import Moments

_factor_filter = cached_jit(1)(factor_filter)


def common_scores(model: PanelModel, params: Params, data: PanelData) -> HostArray:
    """The log density of each day given the earlier ones, by the grid filter."""
    with jax.enable_x64(True):
        series, rest = cached_jit()(pool)(params, data)
        filtered = on_grid(path_model(model), pooled_params(params), series, by_day=True)[0]
    return (filtered.log_predictive + np.asarray(rest))[: data.length]


def factor_scores(
    model: PanelModel, key: Key, params: Params, data: PanelData, scale: HostArray, first: HostArray
) -> HostArray:
    """The same by the approximate filter, from draws of h on the first day."""
    with jax.enable_x64(True):
        moments = Moments(first.mean(0), np.maximum(first.var(0), params["sigma"] ** 2))  # type: ignore[arg-type]
        return np.asarray(_factor_filter(model, key, params, data, scale, moments))[: data.length]
