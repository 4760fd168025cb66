"""All that transport HMC asks of a model: paths, a likelihood, sites, and perhaps other moves.

The sampler is exact whatever the sites are, so a client must get only the first two right.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar, Vector
from jaxsv.core.data import Data
from jaxsv.core.gaussian.markov import Moments
from jaxsv.core.gaussian.vector import Bend, Chain, Potential
from jaxsv.core.priors.prior import STATIC, Prior
from jaxsv.core.small_matrices import Column, Square


class Site(NamedTuple):
    """A linear-Gaussian stand-in for each day, in x, the paths less their `centre`.

    The log likelihood is replaced by the `potential`. Beyond the paths' own dynamics, the next day
    gains drift + drift_slope @ x, as under leverage, and its noise has the `covariance`.
    """

    centre: Column
    potential: Potential
    drift: Column
    drift_slope: Square
    covariance: Square
    details: Any = None
    """What the client would otherwise work out again in `log_joint`."""
    bend: Bend | None = None
    """What that gain leaves out. Paths are drawn with it, which matters where noise is small."""

    def of_path(self, i: int) -> "Site":
        """That of one of some independent paths."""
        potential = Potential([self.potential.score[i]], [[self.potential.precision[i][i]]])
        slope, covariance = [[self.drift_slope[i][i]]], [[self.covariance[i][i]]]
        return Site([self.centre[i]], potential, [self.drift[i]], slope, covariance)


class PathLevel(NamedTuple):
    """Where typical paths lie, from which each `mu` is placed. A rough one costs only speed."""

    first: Array
    last: Array
    mean: Array
    information: Array
    """The precision that the data give to a shift of the whole path."""
    mean_shock: Scalar
    mean_lag: Scalar
    """The mean of the lags of y, about which the intercept of an autoregression is placed."""


class LatentMoments(NamedTuple):
    """Normal approximations to the unknowns of each day, over which the sites are averaged."""

    h: Moments
    second: Any = None
    """Those of a second variable that a day's site has, or whatever else the sites need."""
    chance: Path | None = None
    """That of a jump."""


class Jumps(NamedTuple):
    """An indicator for each day, which the client's own moves update, and its two expansions."""

    chance: Path
    """That with which a jump is proposed."""
    no_jump: Any
    jumped: Any


class Surrogate(NamedTuple):
    """The client's `expansion` about the paths `centre`, made at the parameters `anchor`."""

    centre: Array
    expansion: Any
    anchor: Params
    level: PathLevel
    jumps: Jumps | None = None
    jumped: Array | None = None
    """The indicators that the expansion is conditioned on, in which case `jumps` is None."""
    log_chance: Any = None
    """The log mass of their proposal."""


@dataclass(frozen=True)
class Posterior(ABC):
    """A target, as a pytree whose leaves are the data and the numbers of the prior.

    A path is (time,) where there is one, and else (path, time).
    """

    model: Any = field(metadata=STATIC)
    """The client's own description, which the sampler never reads."""
    prior: Prior
    data: Data
    scale: Any
    """exp(h/2) is about this large, by path where they are summed apart."""
    parallel: bool = field(default=False, metadata=STATIC)
    """Whether the recursions over days run as trees, in parallel over time."""
    dtype: str = field(default="float64", metadata=STATIC)
    """The precision of the daily terms. Scalars and sums do not follow it."""
    tunes_on_host: bool = field(default=False, metadata=STATIC)
    """Whether the run is short and its retuning so light that the host can do it."""

    # The paths.

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of paths and of days."""

    @abstractmethod
    def paths(self, params: Params) -> list[Params]:
        """Each path's `mu`, `sigma`, any `rho`, and `phi` unless it is a random walk."""

    @property
    @abstractmethod
    def levels(self) -> Sequence[str | None]:
        """The names of the parameters that are the first paths' `mu`, or None for no such."""

    # The likelihood.

    @abstractmethod
    def log_joint(self, params: Params, path: Array, given: tuple | None = None) -> Scalar:
        """log p(y, path | params).

        The sampler passes `given`: its surrogate, the site, and the `extra_rows` of noise. The
        exponential of the result need then be right only on average over standard normal noise.
        """

    # The sites.

    @abstractmethod
    def first_guess(self) -> tuple[Vector, Array]:
        """Values of the scalars, and the centre of a first surrogate."""

    @abstractmethod
    def expand(self, params: Params, latent: LatentMoments) -> Surrogate:
        """The surrogate at `params`."""

    @abstractmethod
    def site(self, surrogate: Surrogate, params: Params) -> Site:
        """Its sites at other parameters."""

    @abstractmethod
    def update_moments(
        self, surrogate: Surrogate, params: Params, latent: LatentMoments, chain: Chain
    ) -> LatentMoments:
        """Moments nearer to those of `chain`, the surrogate's posterior less its centre."""

    # What the runner keeps of a draw.

    @abstractmethod
    def origin(self, params: Params, path: Array) -> Any:
        """Where forecasts start from."""

    def log_variance(self, params: Params, path: Array) -> tuple[Array, Array]:
        """The rows that are kept, and the h whose moments are summed."""
        return path, path

    def kept_path(self, params: Params, rows: Array) -> Array:
        """The path of such rows."""
        return (rows if len(rows) > 1 else rows[0]).astype(float)

    @property
    def scalars(self) -> int:
        """The numbers that describe a draw, apart from its path."""
        return len(self.prior.layout) + self.shape[0]

    # All that follows is optional.

    @property
    def fusable(self) -> bool:
        """Whether the density has only operations that XLA can emit within one kernel."""
        return not self.prior.joint

    @property
    def independent(self) -> bool:
        """Whether the sites' matrices are diagonal, so that each path takes scalar recurrences."""
        return False

    @property
    def extra_rows(self) -> int:
        """The standard normals that a day takes for unknowns other than the paths."""
        return 0

    @property
    def reanchors(self) -> bool:
        """Whether warm-up should make the surrogate anew at the mean of the draws."""
        return False

    @property
    def caution(self) -> float:
        """How far the first few autocorrelations are thought to understate the inefficiency."""
        return 1.0

    @property
    def spread_per_trajectory(self) -> float | None:
        """The sd of the log remainder for each trajectory of a draw, where a wide one warns of
        minor modes that warm-up is too short to meet."""
        return None

    @property
    def fewest_repeats(self) -> int:
        """The least trajectories between two draws, for slow tails that warm-up seldom visits."""
        return 1

    @property
    def stiff(self) -> bool:
        """Whether the longest steps are unstable, however well slightly shorter ones do."""
        return False

    def first_moments(self, centre: Array) -> LatentMoments:
        """Near a centre."""
        return LatentMoments(Moments(centre, jnp.zeros_like(centre) + 0.1))

    def constrain(self, level: PathLevel, position: Vector) -> tuple[Vector, Scalar]:
        """The scalars at an unconstrained position, and the log Jacobian."""
        values, log_slopes = self.prior.to_values(position)
        return values, log_slopes.sum()

    def unconstrain(self, level: PathLevel, values: Vector) -> Vector:
        """The inverse of `constrain`."""
        return self.prior.to_position(values)

    def level_offset(self, params: Params) -> Any:
        """How far other parameters move the paths from a `PathLevel`."""
        return 0.0

    def mean_drift(self, params: Params, path: int) -> Any:
        """What the data add to a path's move, on average and apart from leverage."""
        return 0.0

    def to_extra(self, site: Site, params: Params, path: Array, row: Path) -> Path | None:
        """The unknown that the extra row of noise stands for, if it outlives the surrogate."""
        return None

    def to_row(self, site: Site, params: Params, path: Array, extra: Path) -> Path:
        """The inverse of `to_extra`."""
        return extra

    def refresh_extra(
        self, key: Key, site: Site, params: Params, path: Array, noise: Array
    ) -> Array:
        """A Metropolis-Hastings update of the extra rows, given all else."""
        return noise

    @property
    def indicator_parameters(self) -> list[str]:
        """The names of the parameters that govern the indicators."""
        return []

    def move_indicators(self, key: Key, state: Any, tuning: Any) -> Any:
        """The state after the moves that run before each trajectory."""
        return state
