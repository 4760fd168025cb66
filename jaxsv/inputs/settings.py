"""The sampler, the counts, the seed and the hardware of a run."""

from pkgutil import resolve_name
from typing import Any, NamedTuple

from jaxsv.core.sampler import Sampler
from jaxsv.errors import check_count
from jaxsv.runner.hardware import DEFAULT_HARDWARE, Hardware
from jaxsv.runner.seeds import Seed, as_seed


class Method(NamedTuple):
    """A sampler as users know it, whose code is imported when it is first used."""

    name: str
    location: str
    """The import path of its `Sampler`, as "module:NAME"."""
    title: str
    exact: bool = True
    single_precision: bool = False
    """Whether the sampler can run in float32."""

    @property
    def sampler(self) -> Sampler:
        return resolve_name(self.location)


TRANSPORT_HMC = Method("hmc", "jaxsv.core.transport.hmc:HMC", "transport HMC")


class Settings(NamedTuple):
    """The checked arguments of a run, apart from its problem."""

    method: Method
    chains: int
    draws: int
    warmup: int
    seed: Seed
    hardware: Hardware = DEFAULT_HARDWARE


def make_settings(
    method: Method,
    chains: int,
    draws: int,
    warmup: int | None,
    seed: Any,
    hardware: Hardware = DEFAULT_HARDWARE,
) -> Settings:
    """Check the counts and the seed of a run, and fill in the sampler's usual warm-up."""
    return Settings(
        method,
        check_count("chains", chains, 1),
        check_count("draws", draws, 1),
        method.sampler.warmup if warmup is None else check_count("warmup", warmup, 0),
        as_seed(seed),
        hardware,
    )
