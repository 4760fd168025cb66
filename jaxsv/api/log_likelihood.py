"""`log_likelihood`: the density of the data at given parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsv._types import Scalar
from jaxsv.core.model import AnyModel
from jaxsv.families.registry import look_up
from jaxsv.inputs.arguments import make_inputs


def log_likelihood(
    y: Any,
    model: AnyModel | str,
    params: Mapping[str, Any],
    *,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
    grid_size: int | None = None,
) -> Scalar | np.float64:
    """Compute log p(y | params), with the path integrated out on a grid.

    Args:
        y: The series, or a panel for a `CommonVolatilityModel`. The panel's likelihood cannot be
            computed under `jit`, `grad` or `vmap`.
        model: A model with one path, or a short name.
        params: A value for every parameter, by name.
        X, Z, measure, zeros: As for `sv.fit`.
        grid_size: The number of points. A direct call chooses it. Under `jit`, `grad` or `vmap` it
            is 256 by default, and a warning says when that is too few.

    Returns:
        A NumPy float64 from a direct call. Under `jit`, `grad` or `vmap`, a JAX scalar in the
        caller's precision.

    Example:
        >>> sv.log_likelihood(y, "sv", {"mu": 0, "phi": 0.95, "sigma": 0.3})
    """
    family, model = look_up(model, inputs := make_inputs(X, Z, measure, zeros))
    return family.log_likelihood(y, model, params, inputs, grid_size)
