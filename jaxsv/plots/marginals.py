"""The prior density of one scalar, as the sampler sees it."""

import math

import jax
import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.core.parameters import CONSTRAINTS
from jaxsv.core.priors.prior import Prior

GRID, DRAWS = 4096, 20_000


def support(prior: Prior, place: int) -> tuple[float, float]:
    """Return the lower and the upper end of the range of a free scalar."""
    _, ends, anchor, width, *_ = jax.tree.map(lambda column: column[place], prior.marginals)
    if ends == 0 or (ends == 2 and prior.layout[place][0] in prior.covariances):
        return -math.inf, math.inf
    other = anchor + width * (1 if ends == 2 else math.inf)
    return min(anchor, other), max(anchor, other)


def _log_density(prior: Prior, place: int, x: HostArray) -> HostArray:
    dist = jax.tree.map(lambda column: column[place], prior.marginals)
    if dist.squared:
        return dist.kernel(x**2) + np.log(2 * x) - dist.log_integral
    return dist.kernel(x) - dist.log_integral


def _draw(rng: np.random.Generator, prior: Prior, place: int) -> HostArray:
    if not prior.marginals.free[place]:
        return np.full(DRAWS, prior.marginals.guess[place])
    grid = np.linspace(*support(prior, place), 2 * GRID + 1)[1::2]
    log_density = _log_density(prior, place, grid)
    weights = np.exp(log_density - log_density.max())
    return rng.choice(grid, DRAWS, p=weights / weights.sum())


def _covariance_density(prior: Prior, name: str, entry: tuple, x: HostArray) -> HostArray:
    """Return the density of one entry of an inverse Wishart matrix.

    A variance is inverse gamma. Given the earlier variance, a covariance is Student's t.
    """
    df, factor, _ = prior.covariances[name]
    (row, column), df = entry, df - len(factor) + 2
    scale = (factor @ factor.T)[np.ix_([column, row], [column, row])]
    if row == column:
        return scipy.stats.invgamma.pdf(x, (df - 1) / 2, scale=scale[0, 0] / 2)
    variance = scipy.stats.invgamma.ppf((np.arange(GRID) + 0.5) / GRID, (df - 1) / 2) / 2
    spread = np.sqrt(np.linalg.det(scale) / df)
    return scipy.stats.t.pdf(x[:, None], df, variance * scale[0, 1], variance * spread).mean(1)


def prior_density(prior: Prior, place: int, x: HostArray) -> HostArray:
    """Return a scalar's prior density at points within its support, without any joint term.

    An entry of a constrained vector is weighted by the chance that the constraint then holds.
    """
    name, entry = prior.layout[place]
    if name in prior.covariances:
        return _covariance_density(prior, name, entry, x)
    density = np.exp(_log_density(prior, place, x))
    if name not in CONSTRAINTS or (name, 1) not in prior.layout:
        return density
    rng, holds = np.random.default_rng(0), CONSTRAINTS[name].holds
    vector = np.array(
        [_draw(rng, prior, i) for i, (key, _) in enumerate(prior.layout) if key == name]
    )
    share, chances = holds(vector).mean(), []
    for value in x:
        vector[entry] = value
        chances.append(holds(vector).mean())
    return density * np.array(chances) / share
