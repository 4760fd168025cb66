"""`simulate`: series from a model with known parameters."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsv._types import HostArray, Key, Params
from jaxsv.errors import InputError, check_count
from jaxsv.io.regressors import as_regressors
from jaxsv.models.data import Data, make_data
from jaxsv.models.model import Model, as_model
from jaxsv.models.parameters import check_params
from jaxsv.models.simulation import first_outlook, simulate_path
from jaxsv.runner.seeds import as_seed, make_key


class Simulation(NamedTuple):
    """A series and its log-variance, each (time,) or (size, time)."""

    y: HostArray
    h: HostArray


@partial(jax.jit, static_argnums=(1, 4))
def _simulate(key: Key, model: Model, params: Params, frame: Data, size: int) -> tuple:
    if model.ar:  # y was at rest before the first day
        rest = params.get("intercept", 0.0) / (1 - params["ar"].sum())
        frame = frame._replace(lags=jnp.full_like(frame.lags, rest))

    def one(number: jax.Array) -> tuple:
        outlook = first_outlook(model, params)
        return simulate_path(jax.random.fold_in(key, number), model, params, outlook, frame)[0][:2]

    return jax.vmap(one)(jnp.arange(size))


def simulate(
    model: Model | str,
    params: Mapping[str, Any],
    n: int,
    *,
    seed: Any = 0,
    size: int | None = None,
    X: Any = None,
    Z: Any = None,
) -> Simulation:
    """Draw `n` observations, starting from the stationary law of the log-variance.

    Args:
        model: A `Model` or a short name.
        params: A value for every parameter, such as `{"mu": 0, "phi": 0.97, "sigma": 0.3}`.
        n: The length of a series.
        seed: An integer or a JAX key.
        size: The number of series, on a leading axis. A series does not depend on how many follow.
        X, Z: Regressors of the mean and the log-variance, with coefficients `coef` and `vol_coef`.
    """
    model, length = as_model(model), check_count("n", n, 1)
    regressors = as_regressors(X, Z, pd.RangeIndex(length), labelled=False)
    values = check_params(model, params, regressors.extras())
    count = 1 if size is None else check_count("size", size, 1)
    frame = make_data(np.zeros(length), model.ar, regressors=regressors.arrays())
    with jax.enable_x64(True):
        y, h = map(np.array, _simulate(make_key(as_seed(seed)), model, values, frame, count))
    if not np.isfinite(y).all():
        raise InputError(f"The series overflowed: h reached {h.max():.0f}. Lower mu, sigma or phi.")
    return Simulation(y[0], h[0]) if size is None else Simulation(y, h)
