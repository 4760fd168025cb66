"""Normal jumps: k ~ N(jump_mean, jump_sd²). The other distributions of jumps build on this one."""

import math

import jax
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.distributions import Beta, LogNormal, Normal
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import Real, normal_log_density
from jaxsv.families.returns.innovations.base import Jump, JumpDistribution

CHANCE = Parameter(
    "jump_prob", 0.0, 1.0, 0.005, prior=lambda _: Beta(2, 200), linear_in=0.4, may_be_zero=True
)
MEAN = Parameter("jump_mean", power=1, prior=lambda unit: Normal(0, 3 * unit))
SD = Parameter(
    "jump_sd",
    0.0,
    guess=0.4,
    power=1,
    spread=1 / 10,
    prior=lambda unit: LogNormal(math.log(unit / 2), 0.2),
    linear_in=-0.5,
    squared=True,
)


def draw(key: Key, params: Params, shape: tuple[int, ...]) -> tuple[Array, float]:
    return params["jump_mean"] + params["jump_sd"] * jax.random.normal(key, shape), 0.0


def component(params: Params, noise: Array, move: Array | None) -> Jump:
    return Jump(params["jump_mean"], params["jump_sd"] ** 2)


def log_size(params: Params, size: Array, vol_jump: Real) -> Array:
    return normal_log_density(size - params["jump_mean"], params["jump_sd"] ** 2)


DISTRIBUTION = JumpDistribution((CHANCE, MEAN, SD), draw, component, log_size)
