"""Tests of how often, and how independently, a value at risk was exceeded.

Exceedances are too few for chi-squared limits, so each p-value comes from the distribution of its
statistic at the sample's own length. Overlapping sums are taken to be of independent normal days.
"""

from functools import lru_cache

import numpy as np
import scipy

from jaxsv._types import HostArray

ZONES = {"green": 0.95, "yellow": 0.9999, "red": np.inf}
"""The cumulative probability of the count at which each zone ends (Basel Committee 1996)."""
DECAY = 0.9
"""The weight of a pair of exceedances falls by this factor with each day between them."""
BLOCKS, BLOCK = 20, 100
"""Histories of a correct model are simulated in so many blocks of this size."""


def overlap_factor(level: float, horizon: int) -> float:
    """Return the factor by which overlapping normal sums raise the variance of the count."""
    shared, z = np.arange(1, horizon) / horizon, scipy.special.ndtri(level)
    both = level - 2 * scipy.special.owens_t(z, np.sqrt((1 - shared) / (1 + shared)))
    return float(1 + 2 * (both - level**2).sum() / (level * (1 - level)))


@lru_cache(maxsize=16)
def count_probabilities(days: int, level: float, horizon: int) -> HostArray:
    """Return the probability that a correct model has 0, 1, ..., `days` exceedances.

    Exceedances are taken for a Markov chain with the `overlap_factor`, which is an approximation
    beyond one day, and binomial at one. The count's generating function is inverted by FFT.
    """
    factor, stationary = overlap_factor(level, horizon), np.array([1 - level, level])
    persistence = (factor - 1) / (factor + 1)
    transition = persistence * np.eye(2) + (1 - persistence) * stationary
    marks = np.exp(-2j * np.pi * np.fft.rfftfreq(days + 1)[:, None, None] * [0, 1])
    generating = np.linalg.matrix_power(transition * marks, days).sum(-1) @ stationary
    return np.fft.irfft(generating, days + 1).clip(0)


def rate_p_value(count: int, probabilities: HostArray) -> float:
    """Return the probability of a count of exceedances at least as far into either tail."""
    tails = np.minimum(probabilities.cumsum(), probabilities[::-1].cumsum()[::-1])
    return min(float(probabilities[tails <= tails[count] * (1 + 1e-9)].sum()), 1.0)


def traffic_light(count: int, probabilities: HostArray) -> str:
    """Return Basel's zone for a count of exceedances, given the probability of each count."""
    chance = probabilities[: count + 1].sum()
    return next(zone for zone, end in ZONES.items() if chance < end or not count)


def _closeness(exceeded: HostArray, horizon: int) -> HostArray:
    """Sum the weights of the pairs of exceedances whose horizons share no day."""
    recent = scipy.signal.lfilter([1.0], [1.0, -DECAY], exceeded)
    return (recent[..., :-horizon] * exceeded[..., horizon:]).sum(-1)


@lru_cache(maxsize=256)
def _closeness_by_chance(scored_bytes: bytes, horizon: int, count: int) -> HostArray:
    """Simulate the closeness of the `count` worst scored sums under a correct model."""
    rng, scored, blocks = np.random.default_rng(0), np.frombuffer(scored_bytes, bool), []
    for _ in range(BLOCKS):
        walk = rng.standard_normal((BLOCK, len(scored) + horizon)).cumsum(1)
        sums = np.where(scored, walk[:, horizon:] - walk[:, :-horizon], np.inf)
        blocks.append(_closeness(sums <= np.partition(sums, count - 1)[:, [count - 1]], horizon))
    return np.concatenate(blocks)


def independence_p_value(exceeded: HostArray, scored: HostArray, horizon: int) -> float:
    """Return the probability that as many exceedances lie at least as close together by chance.

    It is conditional on their count, so that a wrong rate is not taken for clustering.
    """
    if not (closeness := _closeness(exceeded, horizon)):
        return 1.0
    by_chance = _closeness_by_chance(scored.tobytes(), horizon, int(exceeded.sum()))
    return float(1 + (by_chance >= closeness * (1 - 1e-9)).sum()) / (1 + len(by_chance))


def coverage_tests(exceeded: HostArray, level: float, horizon: int = 1) -> dict[str, float | str]:
    """Test the hypotheses of Kupiec (1995) and Christoffersen (1998). NaN is a day left out."""
    days = np.flatnonzero(~np.isnan(exceeded))
    span, count = exceeded[days[0] : days[-1] + 1], int(np.nansum(exceeded))
    probabilities = count_probabilities(len(days), level, horizon)
    rate_p = rate_p_value(count, probabilities)
    independence_p = independence_p_value(span == 1, ~np.isnan(span), horizon)
    both = scipy.special.chdtri(1, [rate_p, independence_p]).sum()
    return {
        "days": len(days),
        "exceedances": count,
        "rate": count / len(days),
        "kupiec_p": rate_p,
        "independence_p": independence_p,
        "christoffersen_p": scipy.special.chdtrc(2, both),
        "traffic_light": traffic_light(count, probabilities),
    }
