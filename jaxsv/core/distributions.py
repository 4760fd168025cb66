"""The distributions that a parameter may be given.

All share one form of log density, so a change of distribution is a change of numbers and compiles
nothing. Each distribution also integrates that form on the host, to normalise any truncation.

SciPy's frozen distributions cannot be arguments of compiled code.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxsv.errors import InputError, check_number


class Kernel(NamedTuple):
    """The coefficients of an unnormalised log density in s = (x - origin) / width."""

    origin: Any = 0.0
    width: Any = 1.0
    square: Any = 0.0
    log_mean: Any = 0.0
    log_square: Any = 0.0
    log: Any = 0.0
    log_complement: Any = 0.0
    linear: Any = 0.0
    inverse: Any = 0.0

    def __call__(self, x: Any) -> Any:
        xp = x.__array_namespace__()
        s = (x - self.origin) / self.width
        positive = xp.where((self.log != 0) | (self.inverse != 0) | (self.log_square != 0), s, 1)
        log = xp.log(positive)
        return (
            self.square * s**2
            + self.log_square * (log - self.log_mean) ** 2
            + self.log * log
            + self.log_complement * xp.log(1 - xp.where(self.log_complement != 0, s, 0))
            + self.linear * s
            + self.inverse / positive
        )


class TruncatedDensity(NamedTuple):
    """A distribution cut to an interval: its kernel, and the log of the kernel's integral there."""

    kernel: Kernel
    log_integral: float


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def _normal_integral(low: float, high: float, mean: float, sd: float) -> float:
    low, high = (low - mean) / sd, (high - mean) / sd
    if low > 0:  # the left tail keeps its digits
        low, high = -high, -low
    upper, lower = float(scipy.special.log_ndtr(high)), float(scipy.special.log_ndtr(low))
    return upper + _log(-math.expm1(lower - upper)) + math.log(sd * math.sqrt(2 * math.pi))


def _gamma_integral(low: float, high: float, shape: float, rate: float) -> float:
    tail = scipy.special.gammaincc if rate * low > shape else scipy.special.gammainc
    mass = abs(float(tail(shape, rate * high) - tail(shape, rate * low)))
    return _log(mass) + math.lgamma(shape) - shape * math.log(rate)


def _normal(low: float, high: float, mean: float, sd: float) -> TruncatedDensity:
    return TruncatedDensity(Kernel(mean, sd, square=-0.5), _normal_integral(low, high, mean, sd))


def _gamma(low: float, high: float, shape: float, rate: float) -> TruncatedDensity:
    kernel = Kernel(log=shape - 1, linear=-rate)
    return TruncatedDensity(kernel, _gamma_integral(low, high, shape, rate))


def _beta(low: float, high: float, a: float, b: float) -> TruncatedDensity:
    kernel = Kernel(low, high - low, log=a - 1, log_complement=b - 1)
    return TruncatedDensity(kernel, float(scipy.special.betaln(a, b)) + math.log(high - low))


@dataclass(frozen=True)
class Distribution(ABC):
    """A distribution for one parameter."""

    def __post_init__(self) -> None:
        dist = type(self).__name__
        for field in fields(self):
            name, is_end = field.name, field.name in ("low", "high")
            open_end = is_end and isinstance(self, TruncatedNormal)
            value = check_number(f"The {name} of {dist}", getattr(self, name), infinite=open_end)
            if not is_end and name != "mean" and value <= 0:
                raise InputError(f"The {name} of {dist} must be positive, not {value:g}.")
            object.__setattr__(self, name, value)
        if self.support()[0] >= self.support()[1]:
            raise InputError(f"{self} is empty: low must be less than high.")

    def support(self) -> tuple[float, float]:
        """Return the ends of the range, which by default is that of positive numbers."""
        return getattr(self, "low", 0.0), getattr(self, "high", math.inf)

    @abstractmethod
    def form(self, low: float, high: float) -> TruncatedDensity:
        """Return the density cut to (low, high), which must lie within the support."""


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal distribution.

    Args:
        mean: Its mean.
        sd: Its standard deviation.

    Example:
        >>> priors = {"mu": sv.priors.Normal(0, 10)}
    """

    mean: float
    sd: float

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def form(self, low: float, high: float) -> TruncatedDensity:
        return _normal(low, high, self.mean, self.sd)


@dataclass(frozen=True)
class TruncatedNormal(Distribution):
    """A normal distribution, cut to an interval.

    Args:
        mean, sd: The mean and standard deviation before it is cut.
        low, high: The ends of the interval. Either may be infinite.

    Example:
        >>> priors = {"beta": sv.priors.TruncatedNormal(0, 1, low=0)}
    """

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def form(self, low: float, high: float) -> TruncatedDensity:
        return _normal(low, high, self.mean, self.sd)


@dataclass(frozen=True)
class HalfNormal(Distribution):
    """The distribution of the absolute value of a normal variable with mean zero.

    Args:
        sd: The standard deviation of that variable.

    Example:
        >>> priors = {"sigma": sv.priors.HalfNormal(0.5)}
    """

    sd: float

    def form(self, low: float, high: float) -> TruncatedDensity:
        return _normal(low, high, 0.0, self.sd)


@dataclass(frozen=True)
class LogNormal(Distribution):
    """The distribution whose logarithm is normal.

    Args:
        mean, sd: The mean and standard deviation of the logarithm.

    Example:
        >>> priors = {"sigma": sv.priors.LogNormal(-1.5, 0.5)}
    """

    mean: float
    sd: float

    def form(self, low: float, high: float) -> TruncatedDensity:
        kernel = Kernel(log_mean=self.mean, log_square=-0.5 / self.sd**2, log=-1.0)
        return TruncatedDensity(kernel, _normal_integral(_log(low), _log(high), self.mean, self.sd))


@dataclass(frozen=True)
class Uniform(Distribution):
    """The uniform distribution on an interval.

    Args:
        low, high: The ends of the interval.

    Example:
        >>> priors = {"rho": sv.priors.Uniform(-1, 0)}
    """

    low: float
    high: float

    def form(self, low: float, high: float) -> TruncatedDensity:
        return _beta(low, high, 1.0, 1.0)


@dataclass(frozen=True)
class Beta(Distribution):
    """The beta distribution, stretched over the range of its parameter.

    For `phi` or `rho`, it is the distribution of (phi + 1) / 2 or (rho + 1) / 2.

    Args:
        a, b: The shapes. Before it is stretched, the mean is a / (a + b).

    Example:
        >>> priors = {"phi": sv.priors.Beta(20, 1.5)}
    """

    a: float
    b: float

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def form(self, low: float, high: float) -> TruncatedDensity:
        return _beta(low, high, self.a, self.b)


@dataclass(frozen=True)
class Gamma(Distribution):
    """The distribution with density proportional to x^(shape - 1) exp(-rate x).

    Args:
        shape, rate: Positive numbers. The mean is shape / rate.

    Example:
        >>> priors = {"sigma2": sv.priors.Gamma(0.5, 0.5)}
    """

    shape: float
    rate: float

    def form(self, low: float, high: float) -> TruncatedDensity:
        return _gamma(low, high, self.shape, self.rate)


@dataclass(frozen=True)
class InverseGamma(Distribution):
    """The distribution with density proportional to x^(-shape - 1) exp(-scale / x).

    Args:
        shape, scale: Positive numbers. For a shape above 1, the mean is scale / (shape - 1).

    Example:
        >>> priors = {"sigma2": sv.priors.InverseGamma(2.5, 0.025)}
    """

    shape: float
    scale: float

    def form(self, low: float, high: float) -> TruncatedDensity:
        integral = _gamma_integral(1 / high, 1 / low if low else math.inf, self.shape, self.scale)
        return TruncatedDensity(Kernel(log=-self.shape - 1, inverse=-self.scale), integral)


@dataclass(frozen=True)
class Exponential(Distribution):
    """The exponential distribution.

    Args:
        rate: The reciprocal of its mean.

    Example:
        >>> priors = {"nu": sv.priors.Exponential(0.1)}
    """

    rate: float

    def form(self, low: float, high: float) -> TruncatedDensity:
        return _gamma(low, high, 1.0, self.rate)


@dataclass(frozen=True)
class InverseWishart:
    """The distribution of a covariance matrix whose inverse is Wishart.

    Args:
        df: The degrees of freedom.
        scale: A positive definite matrix of p rows. The mean is scale / (df - p - 1).

    Example:
        >>> priors = {"omega": sv.priors.InverseWishart(10, np.diag([0.13, 0.8]))}
    """

    df: float
    scale: Any

    def __post_init__(self) -> None:
        scale = check_covariance("The scale of InverseWishart", self.scale)
        if (df := check_number("The df of InverseWishart", self.df)) <= len(scale) - 1:
            raise InputError(
                f"The df of InverseWishart must be above {len(scale) - 1}, which is one less than "
                f"the rows of its scale, not {df:g}."
            )
        object.__setattr__(self, "df", df)
        object.__setattr__(self, "scale", tuple(map(tuple, scale.tolist())))


def check_covariance(name: str, value: Any) -> np.ndarray:
    """Return `value` as an array, or refuse it unless it is symmetric and positive definite."""
    try:
        matrix = np.asarray(value, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.ndim != 2 or not 0 < len(matrix) == matrix.shape[1] or not np.isfinite(matrix).all():
        raise InputError(
            f"{name} must be a square matrix of finite numbers, such as [[1, 0], [0, 1]], not "
            f"{value!r:.60}."
        )
    sds = np.sqrt(np.abs(np.diag(matrix)))
    correlation = matrix / np.outer(sds, sds) if sds.all() else 0 * matrix
    if not np.allclose(correlation, correlation.T) or np.linalg.eigvalsh(correlation)[0] <= 0:
        raise InputError(f"{name} must be symmetric and positive definite, not {matrix.tolist()}.")
    return (matrix + matrix.T) / 2
