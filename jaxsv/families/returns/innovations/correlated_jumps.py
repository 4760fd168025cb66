"""Correlated jumps: an exponential j in h, and k ~ N(jump_mean + jump_slope j, jump_sd²) in y."""

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.distributions import Gamma, Normal
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import LOG_2PI, Real
from jaxsv.families.returns.innovations import normal_jumps
from jaxsv.families.returns.innovations.base import Jump, JumpDistribution, VolJump

SLOPE = Parameter("jump_slope", power=1, prior=lambda unit: Normal(0, 3 * unit))
VOL_JUMP_MEAN = Parameter(
    "vol_jump_mean", 0.0, guess=0.5, prior=lambda _: Gamma(4, 8), linear_in=0.5
)


def draw(key: Key, params: Params, shape: tuple[int, ...]) -> tuple[Array, Array]:
    size_key, vol_jump_key = jax.random.split(key)
    vol_jump = params["vol_jump_mean"] * jax.random.exponential(vol_jump_key, shape)
    return normal_jumps.draw(size_key, params, shape)[0] + params["jump_slope"] * vol_jump, vol_jump


def component(params: Params, noise: Array, move: Array | None) -> Jump:
    mean, sigma = params["vol_jump_mean"], params["sigma"]
    if move is None:
        vol_jump, log_weight = -mean * log_ndtr(-noise), jnp.zeros(())
    else:  # about normal near the move, with a soft floor at zero
        unit = sigma * mean / jnp.hypot(sigma, mean)
        line = jax.nn.softplus(move * unit / sigma**2) - 0.7 + noise
        vol_jump = unit * jax.nn.softplus(line)
        log_slope = jnp.log(unit / mean) + jax.nn.log_sigmoid(line)
        log_weight = log_slope - vol_jump / mean + (noise**2 + LOG_2PI) / 2
    size = params["jump_mean"] + params["jump_slope"] * vol_jump
    return Jump(size, params["jump_sd"] ** 2, vol_jump, log_weight)


def log_size(params: Params, size: Array, vol_jump: Real) -> Array:
    return normal_jumps.log_size(params, size - params["jump_slope"] * vol_jump, vol_jump)


def log_vol_jump(params: Params, vol_jump: Array) -> Array:
    return -vol_jump / params["vol_jump_mean"] - jnp.log(params["vol_jump_mean"])


VOL_JUMP = VolJump(log_vol_jump, sd=lambda params: params["vol_jump_mean"])
DISTRIBUTION = JumpDistribution(
    (*normal_jumps.DISTRIBUTION.parameters, SLOPE, VOL_JUMP_MEAN),
    draw,
    component,
    log_size,
    VOL_JUMP,
)
