"""Value at risk and expected shortfall of a position, from a forecast distribution."""

from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.core.special import LOG_2PI
from jaxsv.errors import InputError, check_number
from jaxsv.families.returns.innovations.base import IDENTITY, Transformation

MANY_PARTS, THINNING = 4000, 15
"""The search for a quantile of so many parts starts from that of a few of them."""
FARTHEST, NODES = 1e-4, 20
"""The share of the tail that a simple shortfall leaves out, and the nodes that cover the rest."""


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


def normal_density(z: HostArray) -> HostArray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


class Mixture(NamedTuple):
    """A mixture of centre + sd error(ε), for standard normal ε. Each part has its own `params`."""

    weights: HostArray
    centre: HostArray
    sd: HostArray
    transformation: Transformation = IDENTITY
    params: Any = None

    def _shocks(self, x: float) -> tuple[HostArray, HostArray]:
        shock, slope = self.transformation.shock(self.params, (x - self.centre) / self.sd)
        return shock, slope / self.sd

    def mirrored(self) -> "Mixture":
        """The distribution of minus the value."""
        error, shock, mean_below = self.transformation

        def inverse(params: Any, value: Any) -> tuple:
            found, slope = shock(params, -value)
            return -found, slope

        mirror = Transformation(lambda p, z: -error(p, -z), inverse, lambda p, z: mean_below(p, -z))
        return self._replace(centre=-self.centre, transformation=mirror)

    def moments(self) -> tuple[float, float]:
        """The mean and the sd."""
        mean = float(self.weights @ self.centre)
        return mean, np.sqrt(self.weights @ ((self.centre - mean) ** 2 + self.sd**2))

    def log_density(self, x: float) -> float:
        shock, slope = self._shocks(x)
        return scipy.special.logsumexp(-(shock**2 + LOG_2PI) / 2, b=self.weights * slope)

    def cdf(self, points: HostArray) -> HostArray:
        shocks = (self._shocks(x)[0] for x in np.atleast_1d(points))
        return np.array([self.weights @ scipy.special.ndtr(z) for z in shocks])

    def quantile(self, level: float) -> float:
        """Newton steps on the normal score, which is nearly linear, kept within a bracket.

        A backtest asks this of thousands of parts a day, so it uses the slope, as `brentq` cannot.
        """
        weights, target = self.weights, scipy.special.ndtri(level)
        own = self.centre + self.sd * self.transformation.error(self.params, target)
        low, high, x = float(own.min()), float(own.max()), float(weights @ own)
        if len(weights) > MANY_PARTS and (share := weights[::THINNING].sum()) > 0:
            few, centre, sd, params = jax.tree.map(
                lambda x: x[..., ::THINNING] if np.shape(x)[-1:] == weights.shape else x,
                (*self[:3], self.params),
            )
            x = Mixture(few / share, centre, sd, self.transformation, params).quantile(level)
        for _ in range(200):
            z, slopes = self._shocks(x)
            score = scipy.special.ndtri(
                min(max(weights @ scipy.special.ndtr(z), 1e-300), 1 - 1e-16)
            )
            low, high = (x, high) if score < target else (low, x)
            slope = weights @ (normal_density(z) * slopes) / normal_density(score)
            x -= float(score - target) / max(float(slope), 1e-300)
            if abs(score - target) < 1e-4 and low <= x <= high:  # that step squared the error
                break
            x = x if low < x < high else (low + high) / 2
        return x

    def mean_below(self, quantile: float, level: float) -> float:
        """The mean of the values below the `quantile` of this level."""
        z = self._shocks(quantile)[0]
        errors = self.transformation.mean_below(self.params, z)
        return (
            float(self.weights @ (self.centre * scipy.special.ndtr(z) + self.sd * errors)) / level
        )


class Position(NamedTuple):
    """How a value of y becomes a loss."""

    side: str = "long"
    whole: float | None = None
    """For a loss as a share of the position, the whole of that in the unit of y: 100 or 1."""

    @property
    def sign(self) -> float:
        return 1.0 if self.side == "short" else -1.0

    @property
    def unit(self) -> str:
        if self.whole is None:
            return "log return"
        return f"{'share' if self.whole == 1 else 'percentage'} of the position"

    def loss(self, y: Any) -> Any:
        return self.sign * (y if self.whole is None else self.whole * np.expm1(y / self.whole))

    def risk(self, dist: Any, level: float, shortfall: bool = True) -> tuple[float, float]:
        """The value at risk and, if asked for, the expected shortfall, under a distribution of y.

        With heavy tails the mean of exp(y) is infinite, so a simple shortfall stops at `FARTHEST`.
        """
        gains = dist.mirrored() if self.side == "short" else dist
        edge = gains.quantile(level)
        value_at_risk = float(self.loss(-self.sign * edge))
        if not shortfall:
            return value_at_risk, np.nan
        if self.whole is None:
            return value_at_risk, -gains.mean_below(edge, level)
        nodes, weights = scipy.special.roots_sh_legendre(NODES)
        points = edge - (width := edge - gains.quantile(FARTHEST * level)) * nodes**2
        slopes = 2 * width * nodes * np.exp(-self.sign * points / self.whole)
        return value_at_risk, value_at_risk + float(weights * slopes @ gains.cdf(points)) / level
