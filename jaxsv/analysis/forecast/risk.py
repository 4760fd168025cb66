"""Value at risk and expected shortfall of mixtures, and tests of their coverage."""

from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.errors import InputError, check_number
from jaxsv.models.innovations.base import IDENTITY, Transformation
from jaxsv.models.special import LOG_2PI


def check_level(level: Any) -> float:
    """A tail probability."""
    level = check_number("level", level)
    if not 0 < level <= 0.5:
        share = level / 100 if level >= 1 else level  # it may be in percent, or a confidence
        tail = min(share, 1 - share) if 0 < share < 1 else 0.01
        raise InputError(
            f"level is the chance of a worse loss, so it lies in (0, 0.5], not at {level:g}. "
            f"For the loss at {100 * (1 - tail):g}% confidence pass {tail:g}."
        )
    return level


def _normal_density(z: HostArray) -> HostArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


class Mixture(NamedTuple):
    """A mixture of centre + sd error(ε), for standard normal ε. Each part has its own `params`.

    Each part has its own `params`.
    """

    weights: HostArray
    centre: HostArray
    sd: HostArray
    transformation: Transformation = IDENTITY
    params: Any = None

    def _shocks(self, x: float) -> tuple[HostArray, HostArray]:
        shock, slope = self.transformation.shock(self.params, (x - self.centre) / self.sd)
        return shock, slope / self.sd

    def moments(self) -> tuple[float, float]:
        """The mean and the sd."""
        mean = float(self.weights @ self.centre)
        return mean, np.sqrt(self.weights @ ((self.centre - mean) ** 2 + self.sd**2))

    def log_density(self, x: float) -> float:
        shock, slope = self._shocks(x)
        return scipy.special.logsumexp(-(shock**2 + LOG_2PI) / 2, b=self.weights * slope)

    def quantile(self, level: float) -> float:
        """Newton steps on the normal score, which is nearly linear, kept within a bracket.

        A backtest asks this of thousands of parts a day, so it uses the slope, as `brentq` cannot.
        """
        weights, target = self.weights, scipy.special.ndtri(level)
        own = self.centre + self.sd * self.transformation.error(self.params, target)
        low, high, x = float(own.min()), float(own.max()), float(weights @ own)
        for _ in range(200):
            z, slopes = self._shocks(x)
            score = scipy.special.ndtri(
                min(max(weights @ scipy.special.ndtr(z), 1e-300), 1 - 1e-16)
            )
            low, high = (x, high) if score < target else (low, x)
            slope = weights @ (_normal_density(z) * slopes) / _normal_density(score)
            x -= float(score - target) / max(float(slope), 1e-300)
            if abs(score - target) < 1e-4 and low <= x <= high:  # that step squared the error
                break
            x = x if low < x < high else (low + high) / 2
        return x

    def risk(self, level: float) -> tuple[float, float]:
        """The value at risk and the expected shortfall, as losses."""
        z = self._shocks(quantile := self.quantile(level))[0]
        below = self.centre * scipy.special.ndtr(z) + self.sd * self.transformation.mean_below(
            self.params, z
        )
        return -quantile, -float(self.weights @ below) / level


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
