"""How a run was asked for."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxsv.core.sampler import Sampler
from jaxsv.errors import check_count
from jaxsv.families.returns.methods import METHODS
from jaxsv.runner.chains.run import Run, run_chains
from jaxsv.runner.chains.snapshots import Checkpointer
from jaxsv.runner.hardware import DEFAULT_HARDWARE, Hardware
from jaxsv.runner.seeds import Seed, as_seed


class Settings(NamedTuple):
    """The checked arguments of a run, apart from its problem."""

    method: str
    chains: int
    draws: int
    warmup: int
    seed: Seed
    hardware: Hardware = DEFAULT_HARDWARE

    def run(
        self,
        sampler: Sampler,
        posterior: Any,
        progress: bool | None,
        checkpointer: Checkpointer | None,
        retune: Callable | None = None,
    ) -> Run:
        """Sample a posterior."""
        sizes: dict = {"chains": self.chains, "draws": self.draws, "warmup": self.warmup}
        options: dict = {
            "progress": progress,
            "checkpointer": checkpointer,
            "hardware": self.hardware,
        }
        return run_chains(sampler, posterior, self.seed, **sizes, **options, retune=retune)


def make_settings(
    method: str,
    chains: int,
    draws: int,
    warmup: int | None,
    seed: Any,
    hardware: Hardware = DEFAULT_HARDWARE,
) -> Settings:
    """Check how a run is asked for."""
    return Settings(
        method,
        check_count("chains", chains, 1),
        check_count("draws", draws, 1),
        METHODS[method].sampler.warmup if warmup is None else check_count("warmup", warmup, 0),
        as_seed(seed),
        hardware,
    )
