"""Student's t errors: 1/λ ~ Gamma(nu/2, rate nu/2)."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.distributions import Exponential
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import LOG_2PI
from jaxsv.families.returns.innovations.base import CentredScale, ErrorDistribution, Scale

# Above 2 the variance is finite.
NU = Parameter("nu", 2.0, guess=0.3, spread=1 / 30, prior=lambda _: Exponential(0.1), linear_in=-1)
KNOT = 0.15


def draw(key: Key, params: Params, shape: tuple[int, ...]) -> Array:
    return params["nu"] / 2 / jax.random.gamma(key, params["nu"] / 2, shape)


def log_prior(params: Params, log_precision: Array) -> Array:
    half = params["nu"] / 2
    return half * (jnp.log(half) + log_precision - jnp.exp(log_precision)) - gammaln(half)


def components(params: Params, square: Array, noise: Array) -> list[Scale]:
    """Sample 1/λ, a gamma given the error, by its near normal cube root (Wilson and Hilferty)."""
    half = params["nu"] / 2
    shape, rate = half + 0.5, half + square / 2
    spread = (9 * shape) ** -0.5
    line = 1 - spread**2 + spread * noise
    radius = jnp.sqrt(line**2 + spread**2 / 4)  # bends the line, so that it stays positive
    log_precision = 3 * jnp.log((line + radius) / 2) + jnp.log(shape / rate)
    log_slope = jnp.log(3 * spread / radius) + (noise**2 + LOG_2PI) / 2
    return [Scale(log_precision, log_prior(params, log_precision) + log_slope)]


def centred(params: Params, b: Array) -> Scale:
    """Return the scale whose inverse is (1 + b/3)³, which a hyperbola keeps positive near zero."""
    line, half = 1 + b / 3, params["nu"] / 2
    in_tail = line < KNOT
    root = jnp.where(in_tail, KNOT**2 / (2 * KNOT - jnp.minimum(line, KNOT)), line)
    log_root = jnp.log(root)
    log_slope = jnp.where(in_tail, log_root - 2 * math.log(KNOT), -log_root)
    constant = half * (jnp.log(half) - 1) - gammaln(half)
    return Scale(3 * log_root, half * (3 * log_root + 1 - root**3) + log_slope + constant)


def log_density(params: Params, square: Array) -> Array:
    nu = params["nu"]
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - jnp.log(nu * math.pi) / 2
    return constant - (nu + 1) / 2 * jnp.log1p(square / nu)


DISTRIBUTION = ErrorDistribution(
    (NU,), draw, components, CentredScale(centred, 1), log_density, log_prior
)
