"""Tests of how often, and how independently, a value at risk was exceeded."""

from typing import Any

import numpy as np
import scipy

from jaxsv._types import HostArray

ZONES = {"green": 0.95, "yellow": 0.9999, "red": np.inf}
"""The chance of no more exceedances at which each ends (Basel Committee 1996)."""


def overlap_factor(level: float, horizon: int) -> float:
    """How far overlap raises the variance of the count of exceedances, where sums are normal."""
    shared, z = np.arange(1, horizon) / horizon, scipy.special.ndtri(level)
    both = level - 2 * scipy.special.owens_t(z, np.sqrt((1 - shared) / (1 + shared)))
    return float(1 + 2 * (both - level**2).sum() / (level * (1 - level)))


def traffic_light(exceedances: float, days: float, level: float) -> str:
    """Basel's zone, by the binomial distribution function, which here takes any real counts."""
    chance = scipy.special.betainc(max(days - exceedances, 1e-9), exceedances + 1, 1 - level)
    return next(zone for zone, end in ZONES.items() if chance < end or not exceedances)


def _best_log_likelihood(counts: HostArray) -> float:
    return float(scipy.special.xlogy(counts, counts / max(counts.sum(), 1)).sum())


def coverage_tests(exceeded: HostArray, level: float, horizon: int = 1) -> dict[str, Any]:
    """P-values of the tests of Kupiec (1995) and Christoffersen (1998). NaN is a day left out.

    Where sums overlap, counts are divided by the `overlap_factor`, as Rao and Scott (1981) correct
    such tests, and independence is that of sums a whole horizon apart.
    """
    counts, factor = (
        np.array([(exceeded == x).sum() for x in (0, 1)]),
        overlap_factor(level, horizon),
    )
    rate = 2 * (_best_log_likelihood(counts) - counts @ np.log([1 - level, level]))
    before, after = exceeded[:-horizon], exceeded[horizon:]
    pairs = np.array([[((before == a) & (after == b)).sum() for b in (0, 1)] for a in (0, 1)])
    clustering = 2 * (sum(map(_best_log_likelihood, pairs)) - _best_log_likelihood(pairs.sum(0)))
    rate, clustering = max(rate, 0.0) / factor, max(clustering, 0.0) / factor
    return {
        "days": counts.sum(),
        "exceedances": counts[1],
        "rate": counts[1] / counts.sum(),
        "kupiec_p": scipy.special.chdtrc(1, rate),
        "independence_p": scipy.special.chdtrc(1, clustering),
        "christoffersen_p": scipy.special.chdtrc(2, rate + clustering),
        "traffic_light": traffic_light(counts[1] / factor, counts.sum() / factor, level),
    }
