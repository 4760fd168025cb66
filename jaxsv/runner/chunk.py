"""A bounded run of one chain: the unit of work that the host hands to a core."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Key, Params, Path
from jaxsv.models.mean import volatility_offset
from jaxsv.models.simulation import Origin, find_origin
from jaxsv.models.state import shifted, total
from jaxsv.samplers.base import Posterior, Sampler


class PathSums(NamedTuple):
    """Running sums over draws. Those of h are about the log of the series' variance."""

    h: Path
    h_squared: Path
    volatility: Path


class Record(NamedTuple):
    """What is kept of every draw. In a chunk, each field has a leading axis of draws."""

    params: Params
    origin: Origin
    position: Float[Array, " free"]
    stats: dict[str, Array]


class Chunk(NamedTuple):
    """Only the first `count` rows of `records` and `paths` are filled."""

    state: Any
    sums: PathSums
    records: Record
    paths: Float[Array, "draw component time"]


def capacity(length: int) -> int:
    """The most draws in a chunk: its paths then take about 2 MB."""
    return min(max(2**19 // length, 1), 256)


def advance(
    sampler: Sampler,
    key: Key,
    state: Any,
    sums: PathSums,
    posterior: Posterior,
    tuning: Any,
    first: Array,
    count: Array,
) -> Chunk:
    """Run iterations first to first + count. A draw depends on its number, not on its chunk."""

    def describe(state: Any, stats: dict[str, Array]) -> Record:
        params = sampler.params(state, posterior, tuning)
        origin = find_origin(posterior.model, params, posterior.data, state.h)
        return Record(params, origin, state.position, stats)

    @jax.jit  # traced once for the shapes and the loop
    def move(state: Any, number: Array) -> tuple[Any, Record]:
        state, stats = sampler.step(jax.random.fold_in(key, number), state, posterior, tuning)
        return state, describe(state, stats)

    def iterate(i: Array, chunk: Chunk) -> Chunk:
        state, record = move(chunk.state, first + i)
        path = shifted(state.h, volatility_offset(record.params, posterior.data.vol_regressors))
        h = total(path).astype(float)
        centred = h - 2 * jnp.log(posterior.scale)
        terms = PathSums(centred, centred**2, jnp.exp(h / 2))
        records, paths = jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row.astype(rows.dtype), i, 0),
            (chunk.records, chunk.paths),
            (record, jnp.atleast_2d(path)),
        )
        return Chunk(state, jax.tree.map(jnp.add, chunk.sums, terms), records, paths)

    rows = capacity(len(posterior.data.y))
    shapes = jax.eval_shape(move, state, first)[1]
    records = jax.tree.map(lambda row: jnp.zeros((rows, *row.shape), row.dtype), shapes)
    paths = jnp.zeros((rows, *jnp.atleast_2d(state.h).shape), jnp.float32)
    empty = Chunk(state, sums, records, paths)
    return lax.fori_loop(jnp.zeros_like(count), count, iterate, empty)
