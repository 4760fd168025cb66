"""Scores of the days of the common volatility model, at given parameters."""

import jax
import numpy as np

from jaxsv._types import HostArray, Params
from jaxsv.analysis.evidence.likelihood import on_grid
from jaxsv.families.factor.model import PanelData, PanelModel, path_model, pool, pooled_params
from jaxsv.runner.compiling.programs import cached_jit


def common_scores(model: PanelModel, params: Params, data: PanelData) -> HostArray:
    """The log density of each day given the earlier ones, by the grid filter."""
    with jax.enable_x64(True):
        series, rest = cached_jit()(pool)(params, data)
        filtered = on_grid(path_model(model), pooled_params(params), series, by_day=True)[0]
    return (filtered.log_predictive + np.asarray(rest))[: data.length]
