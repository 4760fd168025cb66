"""What is kept of the draws, in bounded memory."""

from typing import NamedTuple

import jax
import numpy as np

from jaxsv._types import HostArray
from jaxsv.core.sampler import PathSums
from jaxsv.core.special import Real
from jaxsv.runner.chains.chunk import Chunk, Record

MOST_PATHS, FEWEST_PATHS = 1000, 200
PATH_BYTES = 128 * 2**20


class Paths(NamedTuple):
    """Moments of the path over all draws, and an evenly thinned set of whole paths."""

    h_mean: HostArray
    h_sd: HostArray
    volatility_mean: HostArray
    kept: HostArray
    """The terms of h as (chain, kept draw, component, time), in float32, at draws 0, thin, ..."""
    thin: int

    @property
    def scarce(self) -> bool:
        """Whether thinning has left too few paths for tail quantiles."""
        return self.thin > 1 and self.kept.shape[0] * self.kept.shape[1] < FEWEST_PATHS


class DrawStore:
    """Collects chunks. An interrupt at any point leaves whole rounds of all chains."""

    def __init__(
        self, shapes: Record, chains: int, draws: int, path_shape: tuple[int, int]
    ) -> None:
        components, length = path_shape
        paths = max(min(MOST_PATHS, PATH_BYTES // (4 * components * length)) // chains, 1)
        self._thin = -(-draws // paths)
        self._kept = np.empty((chains, -(-draws // self._thin), components, length), np.float32)
        self._records = jax.tree.map(
            lambda rows: np.empty((chains, draws, *rows.shape[1:]), rows.dtype), shapes
        )
        self._progress: tuple[int, list[PathSums]] = (0, [])

    @property
    def count(self) -> int:
        """The number of draws of each chain so far."""
        return self._progress[0]

    def add(self, chunks: list[Chunk], count: int) -> None:
        """Take the next `count` draws of every chain."""
        first, length = self.count, self._kept.shape[-1]
        slot = -(-first // self._thin)
        for chain, chunk in enumerate(chunks):
            pairs = zip(jax.tree.leaves(self._records), jax.tree.leaves(chunk.records), strict=True)
            for stored, rows in pairs:
                stored[chain, first : first + count] = rows[:count]
            paths = np.asarray(chunk.paths)[-first % self._thin : count : self._thin, :, :length]
            self._kept[chain, slot : slot + len(paths)] = paths
        self._progress = (first + count, [chunk.sums for chunk in chunks])

    def filled(self, count: int) -> tuple[Record, HostArray]:
        """Views of the records and whole paths of the first `count` draws."""
        records = jax.tree.map(lambda stored: stored[:, :count], self._records)
        return records, self._kept[:, : -(-count // self._thin)]

    def restore(self, count: int, filled: tuple[Record, HostArray], sums: list[PathSums]) -> None:
        """Take up from where a like store stood after `count` draws."""
        jax.tree.map(np.copyto, self.filled(count), filled)
        self._progress = (count, sums)

    def records(self) -> Record:
        """Every draw so far, as (chain, draw, ...)."""
        return self.filled(self.count)[0]

    def paths(self, scale: Real | HostArray) -> Paths:
        """The summary of the paths so far, for a series of the given scale."""
        count, sums = self._progress
        return make_paths(np.mean(sums, axis=0) / count, self.filled(count)[1], self._thin, scale)


def make_paths(means: HostArray, kept: HostArray, thin: int, scale: Real | HostArray) -> Paths:
    """Summarise the paths, from the stacked means of `PathSums` and whole paths with no padding."""
    h, h_squared, volatility = means[..., : kept.shape[-1]]
    sd = np.sqrt(np.maximum(h_squared - h**2, 0))
    return Paths(h + 2 * np.log(scale), sd, volatility.copy(), kept, thin)
