"""The optional parts of a `Posterior`. Their defaults suit a client that needs none of them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar, Vector
from jaxsv.core.priors.prior import Prior
from jaxsv.core.sampler import Window
from jaxsv.core.transport.records import (
    Approximation,
    DiscreteTuning,
    PathLevel,
    Site,
    State,
    Surrogate,
    Tuning,
)

FEWEST_STABLE_STEPS = 3.5
"""The `fewest_steps` where the longest steps are unstable, however well shorter ones do."""
GIBBS_INEFFICIENCY = 1.4
"""The `inefficiency_factor` of a sampler with other blocks, which add slow modes."""


class TuningHints(NamedTuple):
    """What a client knows of its posterior that a short warm-up would not find out."""

    reanchors: bool = False
    """Whether warm-up should make the surrogate anew at the mean of the draws."""
    inefficiency_factor: float = 1.0
    """The true inefficiency over that which the first few autocorrelations suggest."""
    fewest_steps: float | None = None
    """A lower bound on the mean number of steps in a trajectory."""
    fewest_repeats: int = 1
    """A lower bound on the trajectories between two draws, for tails that warm-up seldom visits."""
    spread_per_trajectory: float | None = None
    """Each such amount in the sd of the log remainder adds a trajectory, to reach minor modes."""


@dataclass(frozen=True)
class Coordinates:
    """How real numbers map to the parameters: by default, by the prior's logs and logits."""

    prior: Prior

    def constrain(self, level: PathLevel, position: Vector) -> tuple[Vector, Scalar]:
        """Return the scalars at an unconstrained position, and the log Jacobian."""
        values, log_slopes = self.prior.to_values(position)
        return values, log_slopes.sum()

    def unconstrain(self, level: PathLevel, values: Vector) -> Vector:
        """Invert `constrain`."""
        return self.prior.to_position(values)

    def level_offset(self, params: Params) -> Scalar | float:
        """Return how far other parameters move the paths from a `PathLevel`, for placing `mu`."""
        return 0.0

    def mean_drift(self, params: Params, path: int) -> Scalar | float:
        """Return what the data add to a path's move, on average and apart from leverage."""
        return 0.0


class DiscreteUnknowns:
    """Unknowns that each trajectory holds fixed, and that the client's moves update in between.

    This base class stands for none, so their values are None and each method changes nothing.
    """

    def propose(self, key: Key, surrogate: Surrogate) -> Array | None:
        """Draw values from the surrogate's `proposal`."""
        return None

    def condition(self, surrogate: Surrogate, values: Array | None, /) -> Surrogate:
        """Return the surrogate given these values."""
        return surrogate

    def recentre(self, tuning: Tuning, values: Array | None, /) -> Tuning:
        """Return the tuning whose normal approximation is that given these values."""
        return tuning

    def move(self, key: Key, state: State, tuning: Tuning) -> State:
        """Update the values, and anything else of the state, leaving the posterior invariant."""
        return state

    def statistics(self, values: Array | None) -> dict[str, Array]:
        """Return what is recorded of the values with each draw."""
        return {}

    def regress(self, tuning: Tuning, window: Window, weight: Scalar) -> tuple[Tuning, Window]:
        """Learn how the positions follow the values, and return the window less that effect."""
        return tuning, window

    def tune(
        self, approximation: Approximation, learnt: DiscreteTuning | None
    ) -> DiscreteTuning | None:
        """Return the tuning of the moves under a new approximation. At first nothing is learnt."""
        return None


class ExtraNoise(ABC):
    """A mixin for a posterior whose extra row of noise must outlive a change of surrogate.

    `gibbs_step` makes a new surrogate for each move, so it keeps what the row stands for.
    """

    @abstractmethod
    def to_extra(self, site: Site, params: Params, path: Array, row: Path) -> Path | None:
        """Return the unknown that the row stands for, or None if it need not be kept."""

    @abstractmethod
    def to_row(self, site: Site, params: Params, path: Array, extra: Path) -> Path:
        """Invert `to_extra`."""

    def refresh_extra(
        self, key: Key, site: Site, params: Params, path: Array, noise: Array
    ) -> Array:
        """Update the extra rows of noise by Metropolis-Hastings, given all else."""
        return noise
