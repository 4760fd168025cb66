"""Lognormal jumps: log(1 + k) ~ N(jump_mean, jump_sd²), in decimal returns."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.special import Real
from jaxsv.families.returns.innovations import normal_jumps
from jaxsv.families.returns.innovations.base import Jump, JumpDistribution

PARAMETERS = (normal_jumps.CHANCE, normal_jumps.MEAN._replace(optional=True), normal_jumps.SD)


def _with_mean(params: Params) -> Params:
    """Unless `jump_mean` is a parameter, it is what makes the mean of k zero."""
    return {"jump_mean": -(params["jump_sd"] ** 2) / 2} | params


def draw(key: Key, params: Params, shape: tuple[int, ...]) -> tuple[Array, float]:
    return jnp.expm1(normal_jumps.draw(key, _with_mean(params), shape)[0]), 0.0


def component(params: Params, noise: Array, move: Array | None) -> Jump:
    variance = params["jump_sd"] ** 2
    mean = jnp.expm1(_with_mean(params)["jump_mean"] + variance / 2)
    return Jump(mean, (1 + mean) ** 2 * jnp.expm1(variance))


def log_size(params: Params, size: Array, vol_jump: Real) -> Array:
    log = jnp.log1p(jnp.maximum(size, -1 + 1e-6))
    return normal_jumps.log_size(_with_mean(params), log, vol_jump) - log - 1e3 * (size <= -1)


DISTRIBUTION = JumpDistribution(PARAMETERS, draw, component, log_size, normal=False, decimal=True)
