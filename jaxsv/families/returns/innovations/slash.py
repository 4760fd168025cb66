"""Slash errors: 1/λ ~ Beta(nu, 1)."""

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.distributions import Exponential
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import normal_log_density
from jaxsv.families.returns.innovations.base import CentredScale, ErrorDistribution, Scale

# Above 1 the variance is finite.
NU = Parameter("nu", 1.0, guess=0.3, spread=1 / 10, prior=lambda _: Exponential(0.25), linear_in=-1)
TYPICAL = 2.5


def draw(key: Key, params: Params, shape: tuple[int, ...]) -> Array:
    return jnp.exp(jax.random.exponential(key, shape) / params["nu"])


def components(params: Params, square: Array, noise: Array) -> list[Scale]:
    """Sample 1/λ, a gamma cut at one, from the distribution function (1 - exp(-rate x))^shape."""
    nu = params["nu"]
    shape, rate = nu + 0.5, square / (nu + 1.5) + 1e-6
    log_root, mass = log_ndtr(noise) / shape, -jnp.expm1(-rate)
    share = jnp.minimum(jnp.exp(log_root) * mass, 1 - jnp.finfo(mass.dtype).eps)
    exponent = -jnp.log1p(-share)
    log_precision = jnp.log(exponent / rate)
    log_proposal = jnp.log(shape * rate / mass) + (shape - 1) * log_root - exponent
    return [Scale(log_precision, jnp.log(nu) + (nu - 1) * log_precision - log_proposal)]


def centred(params: Params, b: Array) -> Scale:
    """Return the scale at b, a coordinate that is standard normal where `nu` is `TYPICAL`."""
    log_share, power = log_ndtr(b), params["nu"] / TYPICAL
    log_prior = jnp.log(power) + (power - 1) * log_share + normal_log_density(b, jnp.ones(()))
    return Scale(log_share / TYPICAL, log_prior)


DISTRIBUTION = ErrorDistribution((NU,), draw, components, CentredScale(centred, 1))
