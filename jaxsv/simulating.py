"""`simulate`: series from a model with known parameters."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsv._types import HostArray, Key, Params
from jaxsv.errors import InputError, check_count
from jaxsv.models.model import Model, as_model
from jaxsv.models.parameters import check_params
from jaxsv.models.simulation import simulate_path, stationary_origin
from jaxsv.runner.seeds import as_seed, make_key


class Simulation(NamedTuple):
    """A series and its log-variance, each (time,) or (size, time)."""

    y: HostArray
    h: HostArray


@partial(jax.jit, static_argnums=(1, 3, 4))
def _simulate(key: Key, model: Model, params: Params, length: int, size: int) -> tuple:
    def one(number: jax.Array) -> tuple:
        origin = stationary_origin(model, params)
        return simulate_path(jax.random.fold_in(key, number), model, params, origin, length)

    return jax.vmap(one)(jnp.arange(size))


def simulate(
    model: Model | str, params: Mapping[str, Any], n: int, *, seed: Any = 0, size: int | None = None
) -> Simulation:
    """Draw `n` observations, starting from the stationary law of the log-variance.

    Args:
        model: A `Model` or a short name.
        params: A value for every parameter, such as `{"mu": 0, "phi": 0.97, "sigma": 0.3}`.
        n: The length of a series.
        seed: An integer or a JAX key.
        size: The number of series, on a leading axis. A series does not depend on how many follow.
    """
    model, length = as_model(model), check_count("n", n, 1)
    values, count = check_params(model, params), 1 if size is None else check_count("size", size, 1)
    with jax.enable_x64(True):
        y, h = map(np.array, _simulate(make_key(as_seed(seed)), model, values, length, count))
    if not np.isfinite(y).all():
        raise InputError(f"The series overflowed: h reached {h.max():.0f}. Lower mu, sigma or phi.")
    return Simulation(y[0], h[0]) if size is None else Simulation(y, h)
