"""From each way of naming a state-space model to its traced form."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import jax

from jaxsv.families.state_space.model import StateSpaceModel, TracedStateSpace, trace_state_space
from jaxsv.families.state_space.trend import (
    TREND_NAMES,
    TrendModel,
    as_state_space,
    season_columns,
    trend_label,
)


def is_state_space(model: Any) -> bool:
    """Whether it is such a model, or the short name of one."""
    named = isinstance(model, str) and model.lower() in TREND_NAMES
    return named or isinstance(model, StateSpaceModel | TrendModel | TracedStateSpace)


def traced_form(model: Any, columns: int) -> TracedStateSpace:
    """For so many regressors, in the present precision."""
    if isinstance(model, TracedStateSpace):
        return model
    if isinstance(model, StateSpaceModel):
        return trace_state_space(model, columns)
    trend = TREND_NAMES[model.lower()] if isinstance(model, str) else model
    return _traced_trend(trend, columns, jax.config.jax_enable_x64)


@lru_cache(maxsize=64)
def _traced_trend(trend: TrendModel, columns: int, x64: bool) -> TracedStateSpace:
    traced = trace_state_space(as_state_space(trend, columns), columns + season_columns(trend))
    return replace(traced, name=trend_label(trend), trend=trend)
