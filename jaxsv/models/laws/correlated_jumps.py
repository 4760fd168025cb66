"""Correlated jumps: an exponential lift j, and k ~ N(jump_mean + jump_slope j, jump_sd²)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.models.distributions import Gamma, Normal
from jaxsv.models.laws import normal_jumps
from jaxsv.models.laws.base import Jump, JumpLaw, Lift
from jaxsv.models.scalars import Parameter
from jaxsv.models.special import LOG_2PI

SLOPE = Parameter("jump_slope", power=1, prior=lambda unit: Normal(0, 3 * unit))
MEAN_LIFT = Parameter("vol_jump_mean", 0.0, guess=0.5, prior=lambda _: Gamma(4, 8), linear_in=0.5)


def draw(key: Key, params: Params, shape: tuple[int, ...]) -> tuple[Array, Array]:
    size_key, lift_key = jax.random.split(key)
    lift = params["vol_jump_mean"] * jax.random.exponential(lift_key, shape)
    return normal_jumps.draw(size_key, params, shape)[0] + params["jump_slope"] * lift, lift


def component(params: Params, noise: Array, move: Array | None) -> Jump:
    mean, sigma = params["vol_jump_mean"], params["sigma"]
    if move is None:
        lift, log_weight = -mean * log_ndtr(-noise), jnp.zeros(())
    else:  # about normal near the move, with a soft floor at zero
        unit = sigma * mean / jnp.hypot(sigma, mean)
        line = jax.nn.softplus(move * unit / sigma**2) - 0.7 + noise
        lift = unit * jax.nn.softplus(line)
        log_slope = jnp.log(unit / mean) + jax.nn.log_sigmoid(line)
        log_weight = log_slope - lift / mean + (noise**2 + LOG_2PI) / 2
    size = params["jump_mean"] + params["jump_slope"] * lift
    return Jump(size, params["jump_sd"] ** 2, lift, log_weight)


def log_size(params: Params, size: Array, lift: Any) -> Array:
    return normal_jumps.log_size(params, size - params["jump_slope"] * lift, lift)


def log_lift(params: Params, lift: Array) -> Array:
    return -lift / params["vol_jump_mean"] - jnp.log(params["vol_jump_mean"])


LIFT = Lift(log_lift, sd=lambda params: params["vol_jump_mean"])
LAW = JumpLaw((*normal_jumps.LAW.parameters, SLOPE, MEAN_LIFT), draw, component, log_size, LIFT)
