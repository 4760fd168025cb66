"""`simulate`: series from a model with known parameters."""

from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxsv._types import HostArray, Key, Params
from jaxsv.errors import InputError, check_count
from jaxsv.inputs.panel_problem import check_panel_options, check_panel_params
from jaxsv.inputs.regressors import as_regressors
from jaxsv.models.data import Data, make_data
from jaxsv.models.model import Model, as_model
from jaxsv.models.panel import PanelModel, simulate_panel
from jaxsv.models.parameters import Extras, check_params, parameters
from jaxsv.models.simulation import first_outlook, simulate_path
from jaxsv.runner.seeds import Seed, as_seed, make_key

MOST_CELLS = 10**8


class Simulation(NamedTuple):
    """A series and its log-variance, each (time,), or (time, series) and (time, path).

    With `size`, they have a leading axis.
    """

    y: HostArray
    h: HostArray


@partial(jax.jit, static_argnums=1)
def _simulate(key: Key, model: Model, params: Params, frame: Data) -> tuple:
    def one(number: jax.Array, params: Params) -> tuple:
        start = frame
        if model.ar:  # y was at rest before the first day
            rest = params.get("intercept", 0.0) / (1 - params["ar"].sum())
            start = frame._replace(lags=jnp.full_like(frame.lags, rest))
        outlook = first_outlook(model, params)
        return simulate_path(jax.random.fold_in(key, number), model, params, outlook, start)[0][:2]

    return jax.vmap(one)(jnp.arange(len(params["mu"])), params)


@partial(jax.jit, static_argnums=(2, 3))
def _simulate_panels(key: Key, params: Params, length: int, count: int) -> tuple:
    keys = jax.vmap(partial(jax.random.fold_in, key))(jnp.arange(count))
    return jax.vmap(lambda key: simulate_panel(key, params, length))(keys)


def draw_series(seed: Seed, model: Model, params: Params, frame: Data) -> Simulation:
    """A series for each row of checked parameters. One that overflows is not finite."""
    check_cells(len(params["mu"]) * len(frame.y))
    with jax.enable_x64(True):
        return Simulation(*map(np.array, _simulate(make_key(seed), model, params, frame)))


def check_cells(count: int) -> None:
    """Refuse a simulation that is too large."""
    if count > MOST_CELLS:
        raise InputError(
            f"That is {count:,} values, and the limit is {MOST_CELLS:,}. Simulate fewer or shorter "
            f"series at a time, with a seed for each part."
        )


def rows_of_params(model: Model, params: Any, extras: Extras, count: int) -> dict[str, Any]:
    """Checked parameters with a leading axis of `count`, whether or not they came with one."""
    if not hasattr(params, "keys"):
        return check_params(model, params, extras)  # which refuses it
    sizes = Counter(p.name for p in parameters(model, extras._replace(named=params.keys())))
    given = {name: np.asarray(value, dtype=object) for name, value in dict(params).items()}
    varying = {
        name: rows
        for name, rows in given.items()
        if count > 1 and rows.shape[:1] == (count,) and rows.size == count * sizes[name]
    }
    checked = []
    for i in range(count if varying else 1):
        try:
            checked.append(
                check_params(model, given | {n: x[i] for n, x in varying.items()}, extras)
            )
        except InputError as error:
            raise InputError(f"For series {i}: {error}" if varying else str(error)) from None
    return {
        name: np.repeat([row[name] for row in checked], count // len(checked), 0)
        for name in checked[0]
    }


def simulate(
    model: Model | PanelModel | str,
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
        model: A `Model` or a short name; or a model of several series, whose datasets all share
            their `params`.
        params: A value for every parameter, such as `{"mu": 0, "phi": 0.97, "sigma": 0.3}`.
            With `size`, a value may have a leading axis of that length, to differ by series.
        n: The length of a series.
        seed: An integer or a JAX key.
        size: The number of series, on a leading axis. A series does not depend on how many follow.
        X, Z: Regressors of the mean and the log-variance, with coefficients `coef` and `vol_coef`.
    """
    length = check_count("n", n, 1)
    count = 1 if size is None else check_count("size", size, 1)
    check_cells(count * length)
    if isinstance(model, PanelModel):
        check_panel_options("auto", X, Z)
        values: Any = check_panel_params(model, params)
        check_cells(count * length * len(values["mu"]))
        with jax.enable_x64(True):
            y, h = map(np.array, _simulate_panels(make_key(as_seed(seed)), values, length, count))
    else:
        model = as_model(model)
        regressors = as_regressors(X, Z, pd.RangeIndex(length), labelled=False)
        values = rows_of_params(model, params, regressors.extras(), count)
        frame = make_data(np.zeros(length), model.ar, regressors=regressors.arrays())
        y, h = draw_series(as_seed(seed), model, values, frame)
    if not np.isfinite(y).all():
        raise InputError(f"The series overflowed: h reached {h.max():.0f}. Lower mu, sigma or phi.")
    return Simulation(y[0], h[0]) if size is None else Simulation(y, h)
