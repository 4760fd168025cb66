"""Whole series from known parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsv._types import HostArray, Key, Params
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Simulator
from jaxsv.errors import InputError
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
        params: The parameters of each series, whether they were given or drawn from the prior.
        states: The states of a state-space model by name, or None. Each is (time,), or
            (entry, time) for a list of states.
    """

    measure: HostArray | None = None
    params: dict[str, HostArray] | None = None
    states: dict[str, HostArray] | None = None

    @classmethod
    def of(cls, y: Any, h: Any, measure: Any = None, states: Any = None) -> "Simulation":
        drawn = cls(np.array(y), jax.tree.map(np.array, h))
        drawn.measure = None if measure is None else np.array(measure)
        drawn.states = jax.tree.map(np.array, states)
        return drawn

    def checked(self, size: int | None, remedy: str) -> "Simulation":
        """Refuse series that overflowed. Return all of them, or with no `size` the first alone."""
        if not np.isfinite(self.y).all():
            highest = max(np.nanmax(rows) for rows in jax.tree.leaves(self.h))
            raise InputError(f"The series overflowed: h reached {highest:.0f}. {remedy}")
        if size is not None:
            return self
        *arrays, params = jax.tree.map(
            lambda rows: rows[0], (*self, self.measure, self.states, self.params)
        )
        drawn = self.of(*arrays)
        drawn.params = params
        return drawn


@cached_jit(1)
def _simulate(simulator: Simulator, key: Key, params: Params, frame: Data) -> tuple:
    def one(number: jax.Array, params: Params) -> tuple:
        return simulator.draw_series(jax.random.fold_in(key, number), params, frame)

    return jax.vmap(one)(jnp.arange(len(next(iter(params.values())))), params)


def draw_series(seed: Seed, simulator: Simulator, params: Params, frame: Data) -> Simulation:
    """Draw a series for each row of checked parameters. One that overflows is not finite."""
    simulator.model.require("Simulation", "sample")
    with jax.enable_x64(True):
        return Simulation.of(*_simulate(simulator, make_key(seed), params, frame))


def check_cells(count: int) -> None:
    """Refuse a simulation that is too large."""
    if count > MOST_CELLS:
        raise InputError(
            f"That is {count:,} values, and the limit is {MOST_CELLS:,}. Simulate fewer or shorter "
            f"series at a time, with a seed for each part."
        )
