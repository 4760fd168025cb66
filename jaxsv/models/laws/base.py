"""Laws of the error scale λ, where the error is sqrt(λ) times a standard normal.

A law gives a sampler and weighted components. Where λ is continuous, its one component is an
importance sample driven by a standard normal `noise`: the weights average to one over that noise,
and the sample follows the law of λ given the squared error, so that they hardly vary. Samplers
keep the noise as an unknown, which is exact. Filters integrate it by Gauss-Hermite quadrature.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln, log_ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.models.special import LOG_2PI, lambert_w, log_probability, normal_log_density


class Scale(NamedTuple):
    """One value of λ, as the log of its inverse, and its log weight."""

    log_precision: Array | float
    log_weight: Array | float


class ErrorLaw(NamedTuple):
    """All that the package knows of a law, apart from its parameters' ranges and priors."""

    draw: Callable[[Key, Params, tuple[int, ...]], Array]
    components: Callable[[Params, Array, Array], list[Scale]]
    """From the parameters, the squared error and the noise."""
    continuous: bool
    log_density: Callable[[Params, Array], Array] | None = None
    """That of the error, from its square, where it has a closed form."""
    log_prior: Callable[[Params, Array], Array] | None = None
    """That of log(1/λ), where it may be any real number. The mixture samplers need it."""


def _t_log_prior(params: Params, log_precision: Array) -> Array:
    half = params["nu"] / 2
    return half * (jnp.log(half) + log_precision - jnp.exp(log_precision)) - gammaln(half)


def _t_components(params: Params, square: Array, noise: Array) -> list[Scale]:
    """1/λ is gamma given the error, and its cube root is near normal (Wilson and Hilferty)."""
    half = params["nu"] / 2
    shape, rate = half + 0.5, half + square / 2
    spread = (9 * shape) ** -0.5
    line = 1 - spread**2 + spread * noise
    radius = jnp.sqrt(line**2 + spread**2 / 4)  # bends the line, so that it stays positive
    log_precision = 3 * jnp.log((line + radius) / 2) + jnp.log(shape / rate)
    log_prior = _t_log_prior(params, log_precision)
    return [
        Scale(log_precision, log_prior + jnp.log(3 * spread / radius) + (noise**2 + LOG_2PI) / 2)
    ]


def _t_log_density(params: Params, square: Array) -> Array:
    nu = params["nu"]
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - jnp.log(nu * math.pi) / 2
    return constant - (nu + 1) / 2 * jnp.log1p(square / nu)


def _slash_components(params: Params, square: Array, noise: Array) -> list[Scale]:
    """1/λ is a gamma cut at one. A law with distribution (1 - exp(-rate x))^shape is close."""
    nu = params["nu"]
    shape, rate = nu + 0.5, square / (nu + 1.5) + 1e-6
    log_root, mass = log_ndtr(noise) / shape, -jnp.expm1(-rate)
    share = jnp.minimum(jnp.exp(log_root) * mass, 1 - jnp.finfo(mass.dtype).eps)
    exponent = -jnp.log1p(-share)
    log_precision = jnp.log(exponent / rate)
    log_proposal = jnp.log(shape * rate / mass) + (shape - 1) * log_root - exponent
    return [Scale(log_precision, jnp.log(nu) + (nu - 1) * log_precision - log_proposal)]


def _lognormal_components(params: Params, square: Array, noise: Array) -> list[Scale]:
    """The normal law at the mode of log λ given the error."""
    tau = params["tau"]
    pull = lambert_w(tau**2 * jnp.exp(tau**2) * square / 2)
    narrowing = jax.lax.rsqrt(1 + pull)
    standard = pull / tau - tau / 2 + narrowing * noise
    return [Scale(tau**2 / 2 - tau * standard, (noise**2 - standard**2) / 2 + jnp.log(narrowing))]


def _contaminated_components(params: Params, square: Array, noise: Array) -> list[Scale]:
    chance = params["outlier_prob"]
    outlier = Scale(jnp.log(params["outlier_precision"]), log_probability(chance))
    return [Scale(0.0, jnp.log1p(-chance)), outlier]


def _draw_contaminated(key: Key, params: Params, shape: tuple[int, ...]) -> Array:
    outlier = jax.random.uniform(key, shape) < params["outlier_prob"]
    return jnp.where(outlier, 1 / params["outlier_precision"], 1.0)


ERROR_LAWS = {
    "normal": ErrorLaw(
        lambda key, p, shape: jnp.ones(shape), lambda *_: [Scale(0.0, 0.0)], continuous=False
    ),
    "t": ErrorLaw(
        lambda key, p, shape: p["nu"] / 2 / jax.random.gamma(key, p["nu"] / 2, shape),
        _t_components,
        continuous=True,
        log_density=_t_log_density,
        log_prior=_t_log_prior,
    ),
    "slash": ErrorLaw(
        lambda key, p, shape: jnp.exp(jax.random.exponential(key, shape) / p["nu"]),
        _slash_components,
        continuous=True,
    ),
    "contaminated": ErrorLaw(_draw_contaminated, _contaminated_components, continuous=False),
    "lognormal": ErrorLaw(
        lambda key, p, shape: jnp.exp(p["tau"] * (jax.random.normal(key, shape) - p["tau"] / 2)),
        _lognormal_components,
        continuous=True,
        log_prior=lambda p, x: normal_log_density(x - p["tau"] ** 2 / 2, p["tau"] ** 2),
    ),
}
