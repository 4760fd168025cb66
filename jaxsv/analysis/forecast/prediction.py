"""Carrying posterior draws past the end of their data: blind, or taking in new days."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxsv._types import HostArray, Key
from jaxsv.filters import custom, particle
from jaxsv.filters.family import filters_of
from jaxsv.filters.particle import Particles, Step
from jaxsv.models.custom import density
from jaxsv.models.custom.model import TracedModel
from jaxsv.models.data import Data
from jaxsv.models.model import Model
from jaxsv.models.parameters import AnyModel
from jaxsv.models.simulation import Future, simulate_path
from jaxsv.runner.chains.chunk import Record
from jaxsv.runner.compiling.programs import cached_jit, trace
from jaxsv.runner.seeds import Seed, make_key
from jaxsv.samplers.base import nearby_key

SMALL_FORECAST = 10**5
"""The draws times steps below which compiling takes far longer than running."""


@cached_jit(1, "least")
def _resume(model: AnyModel, key: Key, params: Any, origin: Any, today: Data) -> Particles:
    return filters_of(model).resume(key, model, params, origin, today)


@cached_jit(1, "tuned")
def _assimilate(
    model: AnyModel, key: Key, day: Any, particles: Particles, today: Data
) -> tuple[Particles, Step]:
    return filters_of(model).assimilate(nearby_key(key, day), model, particles, today)


def _select(data: Data, days: int | slice) -> Data:
    return jax.tree.map(lambda field: field[days].T, data.daily())


def _particles(records: Record, owners: HostArray) -> tuple:
    """A particle for each entry of `owners`, which numbers the draws of all chains in a row."""

    def particles(rows: HostArray) -> HostArray:
        return rows.reshape(rows.shape[0] * rows.shape[1], *rows.shape[2:])[owners].T

    return jax.tree.map(particles, (records.params, records.origin))


def _simulate(
    model: Model, key: Key, draws: tuple, today: Data, frame: Data, normals: Any
) -> Future:
    def one(key: Key, params: Any, predicted: Any, normals: Any) -> Future:
        future = simulate_path(key, model, params, predicted, frame, True, normals)[0]
        return future._replace(measure=None)

    particles = particle.resume(nearby_key(key, 1), model, draws[0], draws[1], today)
    keys = jax.random.split(key, len(normals))
    return jax.vmap(one, (0, -1, -1, 0))(keys, particles.params, particles.predicted, normals)


def simulate_ahead(seed: Seed, model: Model, records: Record, data: Data, origin: int) -> Future:
    """One future for each draw, over the days of `data` after the draws' origin.

    The normals are drawn here, in opposite pairs, so that what is odd in them averages out.
    """
    count, frame = records.total, _select(data, slice(origin + 1, None))
    shape = -(-count // 2), 1 + model.components, 1 + len(frame.y)
    half = np.random.default_rng([*seed, len(seed)]).standard_normal(shape)
    draws, normals = _particles(records, np.arange(count)), np.vstack([half, -half])[:count]
    with jax.enable_x64(True):
        arguments = make_key(seed), draws, _select(data, origin), frame, normals
        effort = "least" if count * len(frame.y) < SMALL_FORECAST else "usual"
        program = trace(_simulate, (model,), *arguments, effort=effort).compile()
        return jax.tree.map(np.array, program(*arguments))


@cached_jit(1)
def _simulate_custom(model: TracedModel, key: Key, draws: tuple, today: Data, x: Any) -> tuple:
    predicted, _, params = custom.resume(key, model, draws[0], draws[1], today)
    keys = jax.random.split(key, predicted.mean.shape[1])
    return jax.vmap(
        lambda key, own, first: density.simulate(key, model, own, first, x), (0, -1, -1)
    )(keys, params, predicted)


def sample_ahead(
    seed: Seed, model: TracedModel, records: Record, data: Data, x: HostArray
) -> tuple:
    """The same for a user's model and rows `x` of X: y (draw, step) and h (draw, path, step)."""
    draws, today = _particles(records, np.arange(records.total)), _select(data, int(data.origin))
    with jax.enable_x64(True):
        return jax.tree.map(np.array, _simulate_custom(model, make_key(seed), draws, today, x.T))


def filter_ahead(
    seed: Seed, model: AnyModel, records: Record, owners: HostArray, data: Data, origin: int
) -> Iterator[tuple[Particles, Step, Particles]]:
    """For each day of `data` after the origin: the particles before it, its step, those after."""
    with jax.enable_x64(True):
        draws = _particles(records, owners)
        particles = _resume(model, make_key(seed, origin), *draws, _select(data, origin))
    after, key = jax.tree.map(np.asarray, particles), make_key(seed)
    for day in range(origin + 1, int(data.length)):
        with jax.enable_x64(True):
            particles, step = _assimilate(model, key, np.int32(day), particles, _select(data, day))
        before, (step, after) = after, jax.tree.map(np.asarray, (step, particles))
        yield before, step, after
