"""The loss of a portfolio under a mixture of normals, and each holding's part in it.

A part is the holding's mean loss given that the portfolio loses its value at risk, or more for the
expected shortfall (Euler's allocation; Tasche 2008). The parts therefore sum to the whole.
"""

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.risk import Position
from jaxsv.core.predictive import Mixture, even_mixture
from jaxsv.families.factor.forecast.comovement import portfolio_moments
from jaxsv.families.factor.forecast.scenarios import draw_values
from jaxsv.families.factor.model import DayDistribution

STRATA, WIDTH, BAND = 16, 2.0, 0.3
"""The strata of each scenario, the sd of their proposal, and the share of the tail on either side
of the value at risk over which its parts are averaged."""
MOST_GROWTH = np.log(10.0)
"""With heavy tails the mean of a price is infinite, so none is taken to rise more than tenfold."""


def _along(dist: DayDistribution, weights: HostArray) -> tuple[Mixture, HostArray]:
    """Return the weighted sum, and the slope of each series on that sum's standard normal."""
    total = even_mixture(*portfolio_moments(dist, weights))
    shared = dist.exposure @ (weights @ dist.exposure)[..., None]
    return total, (weights * dist.sd**2 + shared[..., 0]) / total.sd[:, None]


def _log_parts(dist: DayDistribution, weights: HostArray, level: float) -> HostArray:
    total, slopes = _along(dist, weights)
    z = (total.quantile(level) - total.centre) / total.sd
    chances = scipy.special.softmax(-(z**2) / 2 - np.log(total.sd))
    at = chances @ (dist.mean + slopes * z[:, None])
    below = scipy.special.ndtr(z)
    beyond = (below @ dist.mean - np.exp(-(z**2) / 2) @ slopes / np.sqrt(2 * np.pi)) / below.sum()
    return -weights * np.array([at, beyond])


def _simple_parts(
    rng: np.random.Generator, dist: DayDistribution, weights: HostArray, level: float, whole: float
) -> HostArray:
    """Revalue each holding at draws that are stratified along the sum of log returns."""
    (total, slopes), y = _along(dist, weights), draw_values(rng, dist)
    rest = y - slopes * ((y @ weights - total.centre) / total.sd)[:, None]
    grid = (np.arange(STRATA * len(y)) + 0.5).reshape(STRATA, -1) / (STRATA * len(y))
    z = WIDTH * scipy.special.ndtri(rng.permuted(grid, axis=1))
    growth = np.minimum((rest + slopes * z[..., None]) / whole, MOST_GROWTH).reshape(z.size, -1)
    losses = -whole * weights * np.expm1(growth, out=growth)
    order = np.argsort(-(totals := losses.sum(1)))
    chances = scipy.special.softmax(-(1 - WIDTH**-2) * z.ravel()[order] ** 2 / 2)
    worse = chances.cumsum()
    tail = np.clip(level - worse + chances, 0, chances) / level
    near = chances * (np.abs(worse - level) <= BAND * level + chances)
    at, beyond = (x[x > 0] @ losses[order[x > 0]] for x in (near / near.sum(), tail))
    gap = totals[order[np.searchsorted(worse, level)]] - at.sum()
    return np.array([at + gap * np.abs(at) / (np.abs(at).sum() + 1e-300), beyond])


def risk_parts(
    rng: np.random.Generator,
    dist: DayDistribution,
    weights: HostArray,
    level: float,
    position: Position,
) -> HostArray:
    """Return each holding's part of the value at risk and of the expected shortfall, as rows."""
    held, parts = weights != 0, np.zeros((2, len(weights)))
    dist, signed = DayDistribution(*(x[:, held] for x in dist)), -position.sign * weights[held]
    if position.whole is None:
        parts[:, held] = _log_parts(dist, signed, level)
    else:
        parts[:, held] = _simple_parts(rng, dist, signed, level, position.whole)
    return parts
