"""Johnson's (1949) SU errors: sinh(tail ε) + skew cosh(tail ε), less its mean and over its sd."""

import math
from types import ModuleType

import jax
import jax.numpy as jnp
import scipy
from jaxtyping import Array

from jaxsv._types import Params
from jaxsv.core.distributions import Beta, HalfNormal
from jaxsv.core.predictive import Transformation
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import namespace
from jaxsv.families.returns.innovations import normal
from jaxsv.families.returns.innovations.base import Reparameterisation

SKEW = Parameter("skew", -1.0, 1.0, prior=lambda _: Beta(2, 2), times="tail")
TAIL = Parameter("tail", 0.0, guess=0.3, prior=lambda _: HalfNormal(0.5))
REACH, NECK = 0.2, 0.04
"""The unit of the sampler's coordinates, and the `tail` below which data say little of `skew`."""


def _moments(xp: ModuleType, params: Params) -> tuple[Array, Array]:
    """The mean less `skew`, and the sd."""
    skew, square = params["skew"], params["tail"] ** 2
    excess = xp.expm1(square)
    return skew * xp.expm1(square / 2), xp.sqrt(excess * (1 + excess * (1 + skew**2) / 2))


def error(params: Params, shock: Array) -> Array:
    """Turn a standard normal shock into a Johnson error."""
    xp = namespace(shock, params)
    (drift, sd), angle = _moments(xp, params), params["tail"] * shock
    return (xp.sinh(angle) + 2 * params["skew"] * xp.sinh(angle / 2) ** 2 - drift) / sd


def _inverse(xp: ModuleType, rise: Array, skew: Array) -> tuple[Array, Array, Array]:
    """The angle at which sinh + skew cosh is `rise` above its value at zero, and 1/slope and cosh.

    It is mirrored to the positive side and taken about zero, so that no digits cancel.
    """
    side = xp.where(rise + skew < 0, -1.0, 1.0)
    root = xp.sqrt((rise + skew) ** 2 + (1 - skew) * (1 + skew))
    growth = side * rise * (1 + root + side * (rise + 2 * skew)) / ((1 + root) * (1 + side * skew))
    return side * xp.log1p(growth), 1 / root, 1 + growth**2 / (2 + 2 * growth)


@jax.custom_jvp
def _angle(rise: Array, skew: Array) -> tuple[Array, Array]:
    return _inverse(jnp, rise, skew)[:2]


@_angle.defjvp
def _angle_tangent(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Differentiate in far fewer operations than autodiff makes of the careful form."""
    (rise, skew), (d_rise, d_skew) = primals, tangents
    angle, slope, cosh = _inverse(jnp, rise, skew)
    d_slope = -(slope**3) * ((rise + skew) * d_rise + rise * d_skew)
    return (angle, slope), (slope * (d_rise + (1 - cosh) * d_skew), d_slope)


def shock(params: Params, error: Array) -> tuple[Array, Array]:
    """Return the standard normal shock of a Johnson error, and its slope in that error."""
    xp, skew, tail = namespace(error, params), params["skew"], params["tail"]
    drift, sd = _moments(xp, params)
    rise = drift + sd * error
    angle, slope = _angle(rise, skew) if xp is jnp else _inverse(xp, rise, skew)[:2]
    return angle * (1 / tail), sd / tail * slope


def mean_below(params: Params, shock: Array) -> Array:
    xp, skew, tail, below = namespace(), params["skew"], params["tail"], scipy.special.ndtr
    halves = (1 + skew) * below(shock - tail) - (1 - skew) * below(shock + tail)
    return xp.exp(tail**2 / 2) * (halves / 2 - skew * below(shock)) / _moments(xp, params)[1]


def log_excess(params: Params) -> Array:
    """The log of the variance over that of the linear part, `tail` ε, which sets the bulk."""
    return 2 * jnp.log(_moments(jnp, params)[1] / params["tail"])


@jax.custom_jvp
def _half_logit(across: Array, up: Array) -> Array:
    """The root t of up sinh(t) + NECK t = across, by Newton's method from beyond it."""

    def improve(_: Array, t: Array) -> Array:
        return t - (up * jnp.sinh(t) + NECK * t - size) / (up * jnp.cosh(t) + NECK)

    size = jnp.abs(across)
    start = jnp.minimum(size / (up + NECK), jnp.arcsinh(size / up))
    return jnp.sign(across) * jax.lax.fori_loop(0, 10, improve, start)


@_half_logit.defjvp
def _half_logit_tangent(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    t, up = _half_logit(*primals), primals[1]
    return t, (tangents[0] - jnp.sinh(t) * tangents[1]) / (up * jnp.cosh(t) + NECK)


def forward(plane: list) -> tuple[list, Array]:
    """Map a point of the plane to the logit of `skew` and the log of `tail`, with the log Jacobian.

    The likelihood is near normal in Cartesian coordinates, and the prior in polar ones. These are
    the former where `tail` is well above NECK and the latter below it, so there is no funnel at
    zero and no ridge toward `skew` = ±1.
    """
    up = REACH / 2 * jnp.exp(plane[1])
    half = _half_logit(REACH * plane[0], up)
    tail = up * jnp.cosh(half)
    return [2 * half, jnp.log(tail)], math.log(2 * REACH) - jnp.log(tail + NECK)


def inverse(polar: list) -> list:
    half, log_tail = polar[0] / 2, polar[1]
    return [
        (jnp.tanh(half) * jnp.exp(log_tail) + NECK * half) / REACH,
        log_tail - jnp.log(jnp.cosh(half) * REACH / 2),
    ]


DISTRIBUTION = normal.DISTRIBUTION._replace(
    parameters=(SKEW, TAIL),
    transformation=Transformation(error, shock, mean_below),
    reparameterisation=Reparameterisation(forward, inverse),
    log_excess=log_excess,
)
