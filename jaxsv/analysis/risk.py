"""Value at risk and expected shortfall of normal mixtures, and tests of their coverage."""

from typing import Any

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.errors import InputError, check_number


def check_level(level: Any) -> float:
    """A tail probability."""
    level = check_number("level", level)
    if not 0 < level <= 0.5:
        raise InputError(
            f"level is the chance of a worse loss, so it lies in (0, 0.5], not at {level:g}. "
            f"For 99% confidence pass 0.01."
        )
    return level


def _normal_density(z: HostArray) -> HostArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def mixture_quantile(level: float, weights: HostArray, centre: HostArray, sd: HostArray) -> float:
    """Newton steps on the normal score, which is nearly linear, kept within a bracket.

    A backtest asks this of thousands of components a day, so it uses the slope, as `brentq` cannot.
    """
    target = scipy.special.ndtri(level)
    own = centre + sd * target
    low, high, x = float(own.min()), float(own.max()), float(weights @ own)
    for _ in range(200):
        z = (x - centre) / sd
        score = scipy.special.ndtri(np.clip(weights @ scipy.special.ndtr(z), 1e-300, 1 - 1e-16))
        if abs(score - target) < 1e-7:
            break
        low, high = (x, high) if score < target else (low, x)
        slope = weights @ (_normal_density(z) / sd) / _normal_density(score)
        x -= float(score - target) / max(float(slope), 1e-300)
        x = x if low < x < high else (low + high) / 2
    return x


def mixture_tail_mean(level: float, weights: HostArray, centre: HostArray, sd: HostArray) -> float:
    """The mean below the quantile."""
    z = (mixture_quantile(level, weights, centre, sd) - centre) / sd
    return float(weights @ (centre * scipy.special.ndtr(z) - sd * _normal_density(z)) / level)


def _best_log_likelihood(counts: HostArray) -> float:
    return float(scipy.special.xlogy(counts, counts / max(counts.sum(), 1)).sum())


def coverage_tests(exceeded: HostArray, level: float) -> dict[str, float]:
    """P-values of the tests of Kupiec (1995) and Christoffersen (1998). NaN is a day left out."""
    counts = np.array([(exceeded == 0).sum(), (exceeded == 1).sum()])
    rate = 2 * (_best_log_likelihood(counts) - counts @ np.log([1 - level, level]))
    pairs = np.array(
        [[((exceeded[:-1] == a) & (exceeded[1:] == b)).sum() for b in (0, 1)] for a in (0, 1)]
    )
    clustering = 2 * (sum(map(_best_log_likelihood, pairs)) - _best_log_likelihood(pairs.sum(0)))
    rate, clustering = max(rate, 0.0), max(clustering, 0.0)
    return {
        "days": counts.sum(),
        "exceedances": counts[1],
        "rate": counts[1] / counts.sum(),
        "kupiec_p": scipy.special.chdtrc(1, rate),
        "independence_p": scipy.special.chdtrc(1, clustering),
        "christoffersen_p": scipy.special.chdtrc(2, rate + clustering),
    }
