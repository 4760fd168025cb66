"""Lognormal errors: log λ ~ N(-tau²/2, tau²)."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.distributions import HalfNormal
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import lambert_w, normal_log_density
from jaxsv.families.returns.innovations.base import CentredScale, ErrorDistribution, Scale

TAU = Parameter("tau", 0.0, guess=0.4, prior=lambda _: HalfNormal(1), linear_in=2, squared=True)


def draw(key: Key, params: Params, shape: tuple[int, ...]) -> Array:
    return jnp.exp(params["tau"] * (jax.random.normal(key, shape) - params["tau"] / 2))


def log_prior(params: Params, log_precision: Array) -> Array:
    return normal_log_density(log_precision - params["tau"] ** 2 / 2, params["tau"] ** 2)


def components(params: Params, square: Array, noise: Array) -> list[Scale]:
    """The normal distribution at the mode of log λ given the error."""
    tau = params["tau"]
    pull = lambert_w(tau**2 * jnp.exp(tau**2) * square / 2)
    narrowing = jax.lax.rsqrt(1 + pull)
    standard = pull / tau - tau / 2 + narrowing * noise
    return [Scale(tau**2 / 2 - tau * standard, (noise**2 - standard**2) / 2 + jnp.log(narrowing))]


def centred(params: Params, b: Array) -> Scale:
    return Scale(b, log_prior(params, b))


DISTRIBUTION = ErrorDistribution(
    (TAU,), draw, components, CentredScale(centred, -2), log_prior=log_prior
)
