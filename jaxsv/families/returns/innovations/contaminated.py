"""Contaminated errors: 1/λ is `outlier_precision` with the chance `outlier_prob`, and else one."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.distributions import Beta
from jaxsv.core.scalars import Parameter
from jaxsv.core.special import log_probability
from jaxsv.families.returns.innovations.base import ErrorDistribution, Scale

CHANCE = Parameter(
    "outlier_prob", 0.0, 1.0, 0.1, prior=lambda _: Beta(2, 10), linear_in=0.5, may_be_zero=True
)
PRECISION = Parameter("outlier_precision", 0.0, 1.0, 0.3, prior=lambda _: Beta(2, 4), linear_in=0.5)


def draw(key: Key, params: Params, shape: tuple[int, ...]) -> Array:
    outlier = jax.random.uniform(key, shape) < params["outlier_prob"]
    return jnp.where(outlier, 1 / params["outlier_precision"], 1.0)


def components(params: Params, square: Array, noise: Array) -> list[Scale]:
    chance = params["outlier_prob"]
    outlier = Scale(jnp.log(params["outlier_precision"]), log_probability(chance))
    return [Scale(0.0, jnp.log1p(-chance)), outlier]


DISTRIBUTION = ErrorDistribution((CHANCE, PRECISION), draw, components)
