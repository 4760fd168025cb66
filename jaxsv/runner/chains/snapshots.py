"""Where a run stands between two rounds, which is all that it needs to go on."""

from typing import NamedTuple, NoReturn, Protocol

from jaxtyping import PyTree

from jaxsv.runner.chains.draw_store import DrawStore
from jaxsv.runner.chains.packing import Packed, pack


class Snapshot(NamedTuple):
    """A run after `iteration` iterations, those of warm-up included."""

    iteration: int
    chains: Packed
    """The tuning, each chain's state and running sums, and any window before a regrouping."""
    draws: Packed
    """The draws so far of the current stage: a window of warm-up, or the sampling."""


class PendingSnapshot(NamedTuple):
    """A snapshot that costs nothing until it is taken. Later rounds leave it valid."""

    iteration: int
    chains: PyTree
    store: DrawStore
    rows: int

    def take(self) -> Snapshot:
        return Snapshot(self.iteration, pack(self.chains), pack(self.store.filled(self.rows)))


class Checkpointer(Protocol):
    """What keeps snapshots for the runner, which touches no files."""

    snapshot: Snapshot | None
    """The snapshot of an earlier run of the same call, from which to resume."""

    def note(self, mark: PendingSnapshot) -> None:
        """Hear of the end of a round."""

    def refuse(self) -> NoReturn:
        """Raise the error for a snapshot that does not match the sampler."""
