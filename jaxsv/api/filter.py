"""`filter`: what is known each day, at given parameters."""

from collections.abc import Mapping
from typing import Any

from jaxsv.analysis.evidence import likelihood
from jaxsv.core.model import AnyModel
from jaxsv.errors import check_choice, check_count
from jaxsv.families.registry import look_up
from jaxsv.inputs.arguments import make_inputs
from jaxsv.results.likelihood import Filter, Filtering
from jaxsv.runner.seeds import as_seed


def filter(
    y: Any,
    model: AnyModel | str,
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
        y: The series or the panel, as for `sv.fit`.
        model: Any model or short name. The filter of a `FactorModel` is an approximation.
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
    family, model = look_up(model, inputs := make_inputs(X, Z, measure, zeros))
    method = check_choice("method", method, ("auto", "grid", "particle"))
    how = Filtering(method, check_count("particles", particles, 2), as_seed(seed))
    return family.filter(y, model, params, inputs, how)
