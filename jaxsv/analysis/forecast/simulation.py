"""Whole series from known parameters."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsv._types import HostArray, Key, Params
from jaxsv.core.data import Data
from jaxsv.core.parameters import AnyModel
from jaxsv.errors import InputError
from jaxsv.families.density import density
from jaxsv.families.density.model import TracedModel
from jaxsv.families.factor.model import simulate_panel
from jaxsv.families.returns.model import Model
from jaxsv.families.returns.simulation import predict_first, simulate_path
from jaxsv.families.state_space import dynamics as state_space
from jaxsv.families.state_space.model import TracedStateSpace
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import Seed, make_key

MOST_CELLS = 10**8


class _Pair(NamedTuple):
    y: HostArray
    h: Any


class Simulation(_Pair):
    """What `sv.simulate` and `sv.sample_prior` return. It unpacks as `y` and `h`.

    With `size`, every array has a leading axis of that length.

    Attributes:
        y: The series as (time,), or a panel as (time, series).
        h: The log-variance as (time,), or a panel's as (time, path). For a model with named paths
            it is a dictionary.
        measure: The measure of each day's variance, or None.
        params: The parameters if they were drawn from the prior, or None.
        states: The states of a state-space model by name, or None. Each is (time,), or
            (entry, time) for a list of states.
    """

    measure: HostArray | None = None
    params: dict[str, HostArray] | None = None
    states: dict[str, HostArray] | None = None

    @classmethod
    def of(cls, y: Any, h: Any, measure: Any = None, states: Any = None) -> "Simulation":
        found = cls(np.array(y), jax.tree.map(np.array, h))
        found.measure = None if measure is None else np.array(measure)
        found.states = jax.tree.map(np.array, states)
        return found

    def checked(self, size: int | None, remedy: str) -> "Simulation":
        """These series, or with no `size` the first, unless any has overflowed."""
        if not np.isfinite(self.y).all():
            highest = max(np.nanmax(rows) for rows in jax.tree.leaves(self.h))
            raise InputError(f"The series overflowed: h reached {highest:.0f}. {remedy}")
        if size is not None:
            return self
        *arrays, params = jax.tree.map(
            lambda rows: rows[0], (*self, self.measure, self.states, self.params)
        )
        found = self.of(*arrays)
        found.params = params
        return found


@cached_jit(1)
def _simulate(model: Model, key: Key, params: Params, frame: Data) -> tuple:
    def one(number: jax.Array, params: Params) -> tuple:
        start = frame
        if model.ar:  # y was at rest before the first day
            rest = params.get("intercept", 0.0) / (1 - params["ar"].sum())
            start = frame._replace(lags=jnp.full_like(frame.lags, rest))
        predicted = predict_first(model, params)
        future = simulate_path(jax.random.fold_in(key, number), model, params, predicted, start)[0]
        return future.y, future.h, future.measure

    return jax.vmap(one)(jnp.arange(len(params["mu"])), params)


@cached_jit(1)
def _simulate_custom(model: TracedModel, key: Key, params: Params, frame: Data) -> tuple:
    def one(number: jax.Array, params: Params) -> tuple:
        first = density.predict_first(model, params)
        y, rows = density.simulate(
            jax.random.fold_in(key, number), model, params, first, frame.regressors
        )
        return y, model.state(rows)

    return jax.vmap(one)(jnp.arange(len(model.parts(params)[0]["mu"])), params)


@cached_jit(1)
def _simulate_states(model: TracedStateSpace, key: Key, params: Params, frame: Data) -> tuple:
    def one(number: jax.Array, params: Params) -> tuple:
        y, rows, states = state_space.simulate(
            jax.random.fold_in(key, number), model, params, frame
        )
        return y, model.state(rows), None, model.by_state(states)

    return jax.vmap(one)(jnp.arange(len(model.parts(params)[0]["mu"])), params)


@cached_jit(2)
def _simulate_panels(length: int, count: int, key: Key, params: Params) -> tuple:
    keys = jax.vmap(partial(jax.random.fold_in, key))(jnp.arange(count))
    return jax.vmap(lambda key: simulate_panel(key, params, length)[:2])(keys)


def draw_series(seed: Seed, model: AnyModel, params: Params, frame: Data) -> Simulation:
    """A series for each row of checked parameters. One that overflows is not finite."""
    check_cells(len(next(iter(params.values()))) * len(frame.y))
    simulate = _simulate if isinstance(model, Model) else _simulate_states
    if isinstance(model, TracedModel):
        model.require("Simulation", "sample")
        simulate = _simulate_custom
    with jax.enable_x64(True):
        return Simulation.of(*simulate(model, make_key(seed), params, frame))


def check_cells(count: int) -> None:
    """Refuse a simulation that is too large."""
    if count > MOST_CELLS:
        raise InputError(
            f"That is {count:,} values, and the limit is {MOST_CELLS:,}. Simulate fewer or shorter "
            f"series at a time, with a seed for each part."
        )


def draw_panels(seed: Seed, params: Params, length: int, count: int) -> Simulation:
    """So many panels with the same checked parameters."""
    check_cells(count * length * len(params["mu"]))
    with jax.enable_x64(True):
        return Simulation.of(*_simulate_panels(length, count, make_key(seed), params))
