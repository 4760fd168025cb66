"""Johnson's (1949) SU errors: sinh(tail ε) + skew cosh(tail ε), less its mean and over its sd."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import scipy

from jaxsv.models.distributions import Beta, HalfNormal
from jaxsv.models.laws import normal
from jaxsv.models.laws.base import Chart, Shape
from jaxsv.models.scalars import Parameter
from jaxsv.models.special import namespace

SKEW = Parameter("skew", -1.0, 1.0, prior=lambda _: Beta(2, 2), times="tail")
TAIL = Parameter("tail", 0.0, guess=0.3, prior=lambda _: HalfNormal(0.5))
REACH = 0.2


def _moments(xp: Any, params: Any) -> tuple[Any, Any]:
    """The mean less `skew`, and the sd."""
    skew, square = params["skew"], params["tail"] ** 2
    excess = xp.expm1(square)
    return skew * xp.expm1(square / 2), xp.sqrt(excess * (1 + excess * (1 + skew**2) / 2))


def error(params: Any, shock: Any) -> Any:
    xp = namespace(shock, params)
    (drift, sd), angle = _moments(xp, params), params["tail"] * shock
    return (xp.sinh(angle) + 2 * params["skew"] * xp.sinh(angle / 2) ** 2 - drift) / sd


def _inverse(xp: Any, rise: Any, skew: Any) -> tuple[Any, Any, Any]:
    """The angle at which sinh + skew cosh is `rise` above its value at zero, and 1/slope and cosh.

    It is mirrored to the positive side and taken about zero, so that no digits cancel.
    """
    side = xp.where(rise + skew < 0, -1.0, 1.0)
    root = xp.sqrt((rise + skew) ** 2 + (1 - skew) * (1 + skew))
    growth = side * rise * (1 + root + side * (rise + 2 * skew)) / ((1 + root) * (1 + side * skew))
    return side * xp.log1p(growth), 1 / root, 1 + growth**2 / (2 + 2 * growth)


@jax.custom_jvp
def _angle(rise: Any, skew: Any) -> tuple[Any, Any]:
    return _inverse(jnp, rise, skew)[:2]


@_angle.defjvp
def _angle_tangent(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Far shorter than what autodiff makes of the careful form."""
    (rise, skew), (d_rise, d_skew) = primals, tangents
    angle, slope, cosh = _inverse(jnp, rise, skew)
    d_slope = -(slope**3) * ((rise + skew) * d_rise + rise * d_skew)
    return (angle, slope), (slope * (d_rise + (1 - cosh) * d_skew), d_slope)


def shock(params: Any, error: Any) -> tuple[Any, Any]:
    xp, skew, tail = namespace(error, params), params["skew"], params["tail"]
    drift, sd = _moments(xp, params)
    rise = drift + sd * error
    angle, slope = _angle(rise, skew) if xp is jnp else _inverse(xp, rise, skew)[:2]
    return angle * (1 / tail), sd / tail * slope


def mean_below(params: Any, shock: Any) -> Any:
    xp, skew, tail, below = namespace(), params["skew"], params["tail"], scipy.special.ndtr
    halves = (1 + skew) * below(shock - tail) - (1 - skew) * below(shock + tail)
    return xp.exp(tail**2 / 2) * (halves / 2 - skew * below(shock)) / _moments(xp, params)[1]


def outward(plane: list) -> tuple[list, Any]:
    """The pair is polar: `tail` is a radius and `skew` a sine, which is idle where that is zero.

    On the half plane the posterior has no funnel there, and no ridge toward `skew` = ±1.
    """
    across, up = REACH * plane[0], REACH / 2 * jnp.exp(plane[1])
    log_tail = jnp.log(across**2 + up**2) / 2
    return [2 * jnp.arcsinh(across / up), log_tail], math.log(2 * REACH) - log_tail


def inward(polar: list) -> list:
    half, log_tail = polar[0] / 2, polar[1]
    return [
        jnp.tanh(half) * jnp.exp(log_tail) / REACH,
        log_tail - jnp.log(jnp.cosh(half) * REACH / 2),
    ]


LAW = normal.LAW._replace(
    parameters=(SKEW, TAIL), shape=Shape(error, shock, mean_below), chart=Chart(outward, inward)
)
