"""Johnson's (1949) SU errors: sinh(tail ε) + skew cosh(tail ε), less its mean and over its sd."""

from typing import Any

import scipy

from jaxsv.models.distributions import Beta, HalfNormal
from jaxsv.models.laws import normal
from jaxsv.models.laws.base import Shape
from jaxsv.models.scalars import Parameter
from jaxsv.models.special import namespace

SKEW = Parameter("skew", -1.0, 1.0, prior=lambda _: Beta(2, 2))
TAIL = Parameter("tail", 0.0, guess=0.3, prior=lambda _: HalfNormal(0.5))


def _moments(xp: Any, params: Any) -> tuple[Any, Any]:
    """The mean less `skew`, and the sd."""
    skew, square = params["skew"], params["tail"] ** 2
    excess = xp.expm1(square)
    return skew * xp.expm1(square / 2), xp.sqrt(excess * (1 + excess * (1 + skew**2) / 2))


def error(params: Any, shock: Any) -> Any:
    xp = namespace(shock, params)
    (drift, sd), angle = _moments(xp, params), params["tail"] * shock
    return (xp.sinh(angle) + 2 * params["skew"] * xp.sinh(angle / 2) ** 2 - drift) / sd


def shock(params: Any, error: Any) -> tuple[Any, Any]:
    """Mirrored to the positive side and taken about ε = 0, so that no digits cancel."""
    xp, skew, tail = namespace(error, params), params["skew"], params["tail"]
    drift, sd = _moments(xp, params)
    rise = drift + sd * error
    side = xp.where(rise + skew < 0, -1.0, 1.0)
    root = xp.sqrt((rise + skew) ** 2 + (1 - skew) * (1 + skew))
    growth = side * rise * (1 + root + side * (rise + 2 * skew)) / ((1 + root) * (1 + side * skew))
    return side / tail * xp.log1p(growth), sd / tail / root


def mean_below(params: Any, shock: Any) -> Any:
    xp, skew, tail, below = namespace(), params["skew"], params["tail"], scipy.special.ndtr
    halves = (1 + skew) * below(shock - tail) - (1 - skew) * below(shock + tail)
    return xp.exp(tail**2 / 2) * (halves / 2 - skew * below(shock)) / _moments(xp, params)[1]


LAW = normal.LAW._replace(parameters=(SKEW, TAIL), shape=Shape(error, shock, mean_below))
