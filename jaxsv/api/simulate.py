"""`simulate`: series from a model with known parameters."""

from collections.abc import Mapping
from typing import Any

from jaxsv.analysis.forecast.simulation import Simulation
from jaxsv.api._design import Design
from jaxsv.core.model import AnyModel
from jaxsv.errors import check_count
from jaxsv.inputs.arguments import Inputs
from jaxsv.runner.seeds import as_seed


def simulate(
    model: AnyModel | str,
    params: Mapping[str, Any],
    n: int,
    *,
    seed: Any = 0,
    size: int | None = None,
    X: Any = None,
    Z: Any = None,
) -> Simulation:
    """Simulate a model at given parameters.

    An autoregressive log-variance starts from its stationary distribution.

    Args:
        model: Any model or short name. A `DensityModel` needs `sample=`.
        params: A value for every parameter, such as `{"mu": 0, "phi": 0.97, "sigma": 0.3}`. With
            `size`, a value may have a leading axis of that length, to differ between series; this
            is not so for a panel. Give the parameters of a measure to simulate one too. The name
            of a state sets its first value, which is otherwise drawn.
        n: The length of a series.
        seed: An integer or a JAX key.
        size: The number of series, on a leading axis. Raising it leaves the first ones unchanged.
        X, Z: Regressors of the mean and the log-variance, with coefficients `coef` and `vol_coef`.

    Returns:
        A `Simulation`, which unpacks as the series `y` and its log-variance `h`.

    Example:
        >>> y, h = sv.simulate("sv", {"mu": 0, "phi": 0.95, "sigma": 0.2}, 500, size=10)
        >>> y.shape
        (10, 500)
    """
    count = 1 if size is None else check_count("size", size, 1)
    design = Design(model, check_count("n", n, 1), count, Inputs(X, Z))
    return design.at_params(as_seed(seed), params).checked(size, "Lower mu, sigma or phi.")
