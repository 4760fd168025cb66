"""Laws of a jump: a size k that is added to y[t], and a lift j that is added to h[t+1].

A law gives a sampler and one weighted normal component for k. As in `error_laws`, whatever is not
normal is an importance sample driven by a standard normal `noise`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.models.special import LOG_2PI, normal_log_density


class Jump(NamedTuple):
    """A normal law for the size, a value of the lift, and their log weight."""

    mean: Array
    variance: Array
    lift: Array | float = 0.0
    log_weight: Array | float = 0.0


class JumpLaw(NamedTuple):
    """All that the package knows of a law, apart from its parameters' ranges and priors."""

    draw: Callable[[Key, Params, tuple[int, ...]], tuple[Array, Array | float]]
    component: Callable[[Params, Array, Array | None], Jump]
    """From the parameters, the noise and, if it is known, the move of h beyond its mean."""
    continuous: bool
    log_size: Callable[[Params, Array, Any], Array]
    """The log density of the size, given the lift."""
    log_lift: Callable[[Params, Array], Any] = lambda params, lift: 0.0
    normal: bool = True
    """Whether the size is normal given the lift. If not, the component only approximates it."""


def _normal_log_size(params: Params, size: Array, lift: Any) -> Array:
    mean = params["jump_mean"] + params.get("jump_slope", 0.0) * lift
    return normal_log_density(size - mean, params["jump_sd"] ** 2)


def _draw_normal(key: Key, params: Params, shape: tuple[int, ...]) -> tuple[Array, float]:
    return params["jump_mean"] + params["jump_sd"] * jax.random.normal(key, shape), 0.0


def _with_log_mean(params: Params) -> Params:
    """log(1 + k) has the mean that makes that of k zero, unless `jump_mean` is a parameter."""
    return {"jump_mean": -(params["jump_sd"] ** 2) / 2} | params


def _draw_lognormal(key: Key, params: Params, shape: tuple[int, ...]) -> tuple[Array, float]:
    return jnp.expm1(_draw_normal(key, _with_log_mean(params), shape)[0]), 0.0


def _lognormal_component(params: Params, noise: Array, move: Array | None) -> Jump:
    variance = params["jump_sd"] ** 2
    mean = jnp.expm1(_with_log_mean(params)["jump_mean"] + variance / 2)
    return Jump(mean, (1 + mean) ** 2 * jnp.expm1(variance))


def _lognormal_log_size(params: Params, size: Array, lift: Any) -> Array:
    log = jnp.log1p(jnp.maximum(size, -1 + 1e-6))
    return _normal_log_size(_with_log_mean(params), log, lift) - log - 1e3 * (size <= -1)


def _draw_correlated(key: Key, params: Params, shape: tuple[int, ...]) -> tuple[Array, Array]:
    size_key, lift_key = jax.random.split(key)
    lift = params["vol_jump_mean"] * jax.random.exponential(lift_key, shape)
    return _draw_normal(size_key, params, shape)[0] + params["jump_slope"] * lift, lift


def _correlated_component(params: Params, noise: Array, move: Array | None) -> Jump:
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


JUMP_LAWS = {
    "normal": JumpLaw(
        _draw_normal, lambda p, *_: Jump(p["jump_mean"], p["jump_sd"] ** 2), False, _normal_log_size
    ),
    "lognormal": JumpLaw(
        _draw_lognormal, _lognormal_component, True, _lognormal_log_size, normal=False
    ),
    "correlated": JumpLaw(
        _draw_correlated,
        _correlated_component,
        True,
        _normal_log_size,
        lambda p, lift: -lift / p["vol_jump_mean"] - jnp.log(p["vol_jump_mean"]),
    ),
}
