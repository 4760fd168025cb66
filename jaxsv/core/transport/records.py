"""The pytrees that pass between transport HMC and its client."""

from typing import NamedTuple, Protocol, Self

from jaxtyping import Array, PyTree

from jaxsv._types import Matrix, Params, Path, Scalar, Vector
from jaxsv.core.gaussian.markov import Moments
from jaxsv.core.gaussian.vector import NonlinearTerm, Potential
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
    details: PyTree = None
    """What the client would otherwise work out again in `log_joint`."""
    nonlinear: NonlinearTerm | None = None
    """What the linear gain leaves out. Paths are drawn with it, which matters at low noise."""
    diagonal: bool = False
    """Whether all its matrices are diagonal, so that each path takes scalar recurrences."""

    def of_path(self, i: int) -> "Site":
        """Return the site of one path, from a `diagonal` site of several."""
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
    other: PyTree = None
    """Whatever else the client's sites are averaged over."""


class Surrogate(NamedTuple):
    """The client's `expansion` about the paths `centre`, made at the parameters `anchor`."""

    centre: Array
    expansion: PyTree
    anchor: Params
    level: PathLevel
    proposal: PyTree = None
    """What the client needs to propose its `DiscreteUnknowns`, and to condition on them."""
    discrete: Array | None = None
    """The values that the expansion is conditioned on, in which case `proposal` is None."""
    log_proposal: Scalar | None = None
    """The log probability with which those values are proposed."""


class Given(NamedTuple):
    """What the sampler has already computed when it asks for `Posterior.log_joint`."""

    surrogate: Surrogate
    site: Site
    noise: Array
    """The posterior's `extra_rows` of standard normal noise."""


class Approximation(NamedTuple):
    """A normal approximation of the posterior in transport coordinates.

    position = mean + scale_matrix @ w, where w and the paths' noise are nearly standard normal.
    """

    surrogate: Surrogate
    mean: Vector
    scale_matrix: Matrix
    inverse_scale: Matrix


class DiscreteTuning(Protocol):
    """A pytree of what warm-up learns about a client's `DiscreteUnknowns`."""

    def carried_to(self, fresh: Self) -> Self:
        """Return it as a start for a longer series, whose first tuning is `fresh`."""


class Tuning(NamedTuple):
    """What warm-up learns. It is frozen before the first kept draw."""

    approximation: Approximation
    steps: Scalar
    """The mean number of steps in a trajectory."""
    repeats: Array
    """The trajectories between two kept draws: one, unless the posterior is hard."""
    log_volume: Scalar
    """The log determinant of the whitening."""
    inverse_temperature: Scalar
    """The power of the remainder: one for the posterior, and less on the way to its evidence."""
    version: Array
    """How many times the surrogate has been replaced."""
    pseudo_count: Scalar
    """How many draws the whitening counts for."""
    discrete: DiscreteTuning | None = None


class State(NamedTuple):
    """A point in transport coordinates, with what was computed there."""

    position: Vector
    noise: Path
    h: Path
    log_density: Scalar
    position_gradient: Vector
    noise_gradient: Path
    version: Array
    """The version of the surrogate under which the density was computed."""
    settled: Array | None = None
    """Whether the chain has made an ordinary move since its start. None counts as true."""
    discrete: Array | None = None
    """The values of the client's `DiscreteUnknowns`, if it has any."""
