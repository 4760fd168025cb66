"""Carrying posterior draws past the end of their data, by a particle filter."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxsv._types import HostArray, Key
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Dynamics, Particles, Step
from jaxsv.core.sampler import nearby_key
from jaxsv.runner.chains.chunk import Record
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import Seed, make_key


@cached_jit(1, "least")
def _resume(dynamics: Dynamics, key: Key, params: Any, origin: Any, today: Data) -> Particles:
    return dynamics.resume(key, params, origin, today)


@cached_jit(1, "tuned")
def _assimilate(
    dynamics: Dynamics, key: Key, day: Any, particles: Particles, today: Data
) -> tuple[Particles, Step]:
    return dynamics.assimilate(nearby_key(key, day), particles, today)


def select_day(data: Data, day: int) -> Data:
    """One day's values."""
    return jax.tree.map(lambda field: field[day], data.daily())


def _particles(records: Record, owners: HostArray) -> tuple:
    """A particle for each entry of `owners`, which numbers the draws of all chains in a row."""

    def particles(rows: HostArray) -> HostArray:
        return rows.reshape(rows.shape[0] * rows.shape[1], *rows.shape[2:])[owners].T

    return jax.tree.map(particles, (records.params, records.origin))


def resumed(
    seed: Seed, dynamics: Dynamics, records: Record, owners: HostArray, data: Data, origin: int
) -> Particles:
    """A particle for each of the `owners`, before the day that follows the draws' origin."""
    with jax.enable_x64(True):
        draws = _particles(records, owners)
        return _resume(dynamics, make_key(seed, origin), *draws, select_day(data, origin))


def filter_ahead(
    seed: Seed, dynamics: Dynamics, records: Record, owners: HostArray, data: Data, origin: int
) -> Iterator[tuple[Particles, Step, Particles]]:
    """For each day of `data` after the origin: the particles before it, its step, those after."""
    particles = resumed(seed, dynamics, records, owners, data, origin)
    return filter_days(seed, dynamics, particles, data, origin + 1)


def filter_days(
    seed: Seed, dynamics: Dynamics, particles: Particles, data: Data, first: int
) -> Iterator[tuple[Particles, Step, Particles]]:
    """The same, from the particles before the `first` day."""
    after, key = jax.tree.map(np.asarray, particles), make_key(seed)
    for day in range(first, int(data.length)):
        with jax.enable_x64(True):
            particles, step = _assimilate(
                dynamics, key, np.int32(day), particles, select_day(data, day)
            )
        before, (step, after) = after, jax.tree.map(np.asarray, (step, particles))
        yield before, step, after
