"""What warm-up learns of the jumps: how the parameters follow their number."""

from typing import NamedTuple, Self, cast

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Matrix, Scalar, Vector
from jaxsv.core.sampler import Window
from jaxsv.core.transport.records import Tuning


class CountRegression(NamedTuple):
    """How the parameters' mean moves with the root of the number of jumps."""

    slope: Vector
    usual: Scalar
    """The mean of that root."""
    variance: Scalar
    """The variance of that root."""
    free: Vector
    """One for the jumps' parameters. The next two give their normal distribution given the rest."""
    whitening: Matrix
    scale_matrix: Matrix

    def carried_to(self, fresh: Self) -> Self:
        """Keep what was learnt, at the usual count of a longer series."""
        return self._replace(usual=fresh.usual)


def root_count(count: Array) -> Array:
    """Return the root of a number of jumps, whose spread depends little on its mean."""
    return jnp.sqrt(count + 1.0)


def make_regression(
    free: Vector, scale_matrix: Matrix, slope: Vector, usual: Scalar, variance: Scalar
) -> CountRegression:
    """Complete a regression, whose residuals have this `scale_matrix`."""
    precision = jnp.linalg.inv(scale_matrix @ scale_matrix.T + variance * jnp.outer(slope, slope))
    factor = jnp.linalg.cholesky(jnp.outer(free, free) * precision + jnp.diag(1 - free))
    inverse = free * jnp.linalg.inv(factor)
    return CountRegression(slope, usual, variance, free, inverse @ precision, inverse.T)


def given_jumps(tuning: Tuning, jumped: Array | None) -> Tuning:
    """Return the tuning whose normal approximation is that given these indicators."""
    if jumped is None or not isinstance(regression := tuning.discrete, CountRegression):
        return tuning
    shift = regression.slope * (root_count(jumped.sum()) - regression.usual)
    moved = tuning.approximation._replace(mean=tuning.approximation.mean + shift)
    return tuning._replace(approximation=moved, discrete=None)


def regress_on_jumps(tuning: Tuning, window: Window, weight: Scalar) -> tuple[Tuning, Window]:
    """Regress the positions on the jumps, and leave in the window what that does not explain."""
    regression, roots = cast(CountRegression, tuning.discrete), root_count(window.stats["n_jumps"])
    slope, usual, variance, *_ = regression
    fitted = (roots - roots.mean()) @ window.positions / (len(roots) * (roots.var() + 0.01))
    share = jnp.where(tuning.version == 0, 1.0, weight)
    slope, shift = slope + share * (fitted - slope), weight * (roots.mean() - usual)
    moved = tuning.approximation._replace(mean=tuning.approximation.mean + slope * shift)
    window = window._replace(positions=window.positions - (roots - usual - shift)[:, None] * slope)
    variance += share * (((roots - usual - shift) ** 2).mean() - variance)
    regression = regression._replace(slope=slope, usual=usual + shift, variance=variance)
    return tuning._replace(approximation=moved, discrete=regression), window
