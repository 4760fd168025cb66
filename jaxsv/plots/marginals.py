"""The prior density of one scalar, as the sampler sees it."""

import math

import jax
import numpy as np

from jaxsv._types import HostArray
from jaxsv.models.parameters import CONSTRAINTS
from jaxsv.priors.prior import Prior

GRID, DRAWS = 4096, 20_000


def support(prior: Prior, place: int) -> tuple[float, float]:
    """The ends of a free scalar's range."""
    _, ends, anchor, width, *_ = jax.tree.map(lambda column: column[place], prior.marginals)
    if ends == 0:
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


def prior_density(prior: Prior, place: int, x: HostArray) -> HostArray:
    """The marginal density at points within the support, leaving out any joint term.

    An entry of a constrained vector is weighted by the chance that the constraint then holds.
    """
    density, (name, entry) = np.exp(_log_density(prior, place, x)), prior.layout[place]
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
