"""What the runner asks of the posterior that it samples, whatever the sampler."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxsv._types import HostArray, Params
from jaxsv.core.data import Data
from jaxsv.core.priors.prior import STATIC, Prior


class Origin(NamedTuple):
    """Where a draw stands at the end of a date: all that forecasts need besides the data."""

    state: Float[Array, " path"]
    memory: Float[Array, " entry"]
    """What else the next date depends on, in a layout of the family's choice."""


class Observations(Protocol):
    """The part of a target's data that shared code reads."""

    @property
    def y(self) -> Array:
        """The observations, padded to the target's number of dates."""

    @property
    def observed(self) -> Array:
        """Which of the observations enter the likelihood."""

    @property
    def length(self) -> Array:
        """The number of dates before padding."""


@dataclass(frozen=True)
class Target(ABC):
    """A posterior over parameters and paths, as the runner sees it.

    A subclass is a frozen dataclass under `jax.tree_util.register_dataclass`. The leaves are the
    data and the numbers of the prior, so that one compiled program serves all of a like shape.
    """

    model: Any = field(metadata=STATIC)
    """The family's hashable description of the model. Each subclass narrows its type."""
    prior: PyTree
    """The prior, as a pytree. Each subclass narrows its type."""
    data: Observations
    scale: float | Array | HostArray = 1.0
    """The usual size of exp(h/2): a scalar if h is (time,), and (path, 1) if it is (path, time)."""
    parallel: bool = field(default=False, metadata=STATIC)
    """Whether the recursions over dates run as trees, in parallel over time."""
    dtype: str = field(default="float64", metadata=STATIC)
    """The precision of each date's terms. Scalars and sums do not follow it."""
    tunes_on_host: bool = field(default=False, metadata=STATIC)
    """Whether the run is short and its retuning so light that the host can do it."""

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The number of paths, and the number of dates with the padding."""

    @property
    @abstractmethod
    def scalars(self) -> int:
        """How many numbers describe a draw apart from its paths, for estimates of memory."""

    def origin(self, params: Params, path: Array) -> Origin:
        """Return where a draw's forecasts start: by default, the paths on the last date."""
        return Origin(jnp.atleast_2d(path)[:, self.data.length - 1], jnp.zeros(0))

    def log_variance(self, params: Params, path: Array) -> tuple[Array, Array]:
        """Return the rows of a draw that are stored, and the h whose moments are accumulated."""
        return path, path


@dataclass(frozen=True)
class SeriesTarget(Target):
    """The posterior of one series, whose parameters are a list of scalars."""

    prior: Prior
    data: Data

    @property
    def scalars(self) -> int:
        return len(self.prior.layout) + self.shape[0]
