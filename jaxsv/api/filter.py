"""`filter`: what is known each day, at given parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.analysis.evidence import likelihood
from jaxsv.errors import InputError, check_choice, check_count
from jaxsv.families.density.model import DensityModel, TracedModel
from jaxsv.families.returns.model import Model
from jaxsv.families.state_space.model import StateSpaceModel
from jaxsv.families.state_space.trend import TrendModel
from jaxsv.inputs.params import at_params, resolve_model
from jaxsv.results.likelihood import Filter
from jaxsv.runner.seeds import as_seed, make_key


def filter(
    y: Any,
    model: Model | DensityModel | StateSpaceModel | TrendModel | str,
    params: Mapping[str, Any],
    *,
    method: str = "auto",
    particles: int = likelihood.PARTICLES,
    seed: Any = 0,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
) -> Filter:
    """Filter a series at known parameters, so that each day's result uses no later day.

    Args:
        y: The series, as for `sv.fit`.
        model: A model of one series, or a short name.
        params: A value for every parameter, by name.
        method: `"grid"`, `"particle"`, or `"auto"` for the grid wherever it is accurate.
        particles: The number of particles of the particle filter.
        seed, X, Z, zeros: As for `sv.fit`.
        measure: A measure of each day's variance. The densities are then those of y and the log of
            the measure together.

    Returns:
        A `Filter`, with the log likelihood and each day's volatility and forecast.

    Example:
        >>> filtered = sv.filter(y, "sv", {"mu": 0, "phi": 0.95, "sigma": 0.3})
        >>> filtered.method
        'grid'
    """
    resolved = resolve_model(model, X, Z, measure)
    method = check_choice("method", method, ("auto", "grid", "particle"))
    values, data, index = at_params(y, resolved, params, X, Z, measure, zeros)
    count, key = check_count("particles", particles, 2), make_key(as_seed(seed))
    if method == "grid":
        filtered = likelihood.on_grid(resolved, values, data, by_day=True)[0]
    elif method == "particle":
        filtered = likelihood.by_particles(key, resolved, values, data, count, by_day=True)
    else:
        filtered, method = likelihood.best_filter(key, resolved, values, data, count, by_day=True)
    if not np.isfinite(total := filtered.log_predictive.sum()):
        raise InputError("y is impossible under these parameters. Check mu and the unit of y.")
    names = ("log_predictive", "pit", "volatility")
    pairs = zip(names, likelihood.unpad(filtered, data), strict=True)
    columns: dict = {name: pd.Series(values, index, name=name) for name, values in pairs}
    if isinstance(resolved, TracedModel) and not (resolved.cdf or resolved.sample):
        columns["pit"] = None
    return Filter(float(total), method=method, **columns)
