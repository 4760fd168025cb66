"""`log_likelihood`: the density of the data at given parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsv._types import Scalar
from jaxsv.api._kinds import kind_of
from jaxsv.models.custom.model import DensityModel
from jaxsv.models.model import Model
from jaxsv.models.panel import CommonVolatilityModel


def log_likelihood(
    y: Any,
    model: Model | DensityModel | CommonVolatilityModel | str,
    params: Mapping[str, Any],
    *,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
    grid_size: int | None = None,
) -> Scalar | np.float64:
    """log p(y | params), with the path integrated out on a grid.

    Called directly, it chooses its own grid and returns a NumPy float64, since a JAX scalar would
    fall to float32 at its first arithmetic. Under `jit`, `grad` or `vmap` it follows the caller's
    precision, has `grid_size` points (256 by default), and warns when they are too few. A
    `CommonVolatilityModel` takes a panel, and can only be called directly.
    """
    return kind_of(model).log_likelihood(y, model, params, X, Z, measure, zeros, grid_size)
