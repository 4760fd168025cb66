"""Carrying posterior draws past the end of their data: blind, or taking in new days."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxsv._types import HostArray, Key
from jaxsv.filters import particle
from jaxsv.filters.particle import Cloud, Step
from jaxsv.models.data import Data
from jaxsv.models.model import Model
from jaxsv.models.simulation import Future, simulate_path
from jaxsv.runner.chunk import Record
from jaxsv.runner.seeds import Seed, make_key

_resume = jax.jit(particle.resume, static_argnums=1)


@partial(jax.jit, static_argnums=2)
def _assimilate(key: Key, day: Any, model: Model, cloud: Cloud, today: Data) -> tuple[Cloud, Step]:
    return particle.assimilate(jax.random.fold_in(key, day), model, cloud, today)


def _select(data: Data, days: int | slice) -> Data:
    return jax.tree.map(lambda field: field[days].T, data.daily())


def _cloud(key: Key, model: Model, records: Record, owners: HostArray, today: Data) -> Cloud:
    """A particle for each entry of `owners`, which numbers the draws of all chains in a row."""

    def particles(rows: HostArray) -> HostArray:
        return rows.reshape(rows.shape[0] * rows.shape[1], *rows.shape[2:])[owners].T

    params, origin = jax.tree.map(particles, (records.params, records.origin))
    return _resume(key, model, params, origin, today)


@partial(jax.jit, static_argnums=1)
def _simulate(key: Key, model: Model, cloud: Cloud, frame: Data) -> Future:
    def one(key: Key, params: Any, outlook: Any) -> Future:
        future = simulate_path(key, model, params, outlook, frame, given=True)[0]
        return future._replace(measure=None)

    keys = jax.random.split(key, len(cloud.log_weights))
    return jax.vmap(one, (0, -1, -1))(keys, cloud.params, cloud.outlook)


def simulate_ahead(seed: Seed, model: Model, records: Record, data: Data, origin: int) -> Future:
    """One future for each draw, over the days of `data` after the draws' origin."""
    with jax.enable_x64(True):
        owners = np.arange(records.params["mu"].size)
        cloud = _cloud(make_key(seed, 0), model, records, owners, _select(data, origin))
        frame = _select(data, slice(origin + 1, None))
        return jax.tree.map(np.array, _simulate(make_key(seed, 1), model, cloud, frame))


def filter_ahead(
    seed: Seed, model: Model, records: Record, owners: HostArray, data: Data, origin: int
) -> Iterator[tuple[Cloud, Step, Cloud]]:
    """For each day of `data` after the origin: the particles before it, its step, those after."""
    with jax.enable_x64(True):
        cloud = _cloud(make_key(seed, origin), model, records, owners, _select(data, origin))
    after, key = jax.tree.map(np.asarray, cloud), make_key(seed)
    for day in range(origin + 1, int(data.length)):
        with jax.enable_x64(True):
            cloud, step = _assimilate(key, np.int32(day), model, cloud, _select(data, day))
        before, (step, after) = after, jax.tree.map(np.asarray, (step, cloud))
        yield before, step, after
