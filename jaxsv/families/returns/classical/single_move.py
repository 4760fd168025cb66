"""One day at a time, by rejection sampling (Kim, Shephard and Chib 1998)."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.families.returns.classical.gibbs import State, followed, make_sampler
from jaxsv.families.returns.posterior import ModelPosterior

MOST_TRIES = 100
"""A day that is still waiting then keeps its value. That is exact, since the chance of it does not
depend on that value."""


def move_path(
    key: Key, now: State, posterior: ModelPosterior, params: Params, centre: Path
) -> tuple[Path, Scalar]:
    """Draw the even days, which are independent given the odd ones, and then the odd days."""
    data, (mu, phi, sigma) = posterior.data, (params[name] for name in ("mu", "phi", "sigma"))
    day, onward = jnp.arange(len(data.y)), followed(posterior)
    variance = sigma**2 / (1 + phi**2 * (onward - 1.0 * (day == 0)))
    fixed = (
        data.observed * (data.y**2 + data.rounding_variance),
        data.observed,
        variance,
        day < data.length,
    )

    def draw_half(h: Path, parity: int) -> tuple[Path, Scalar]:
        square, observed, own_variance, real = (x[parity::2] for x in fixed)
        around = (day > 0) * jnp.roll(h - mu, 1) + onward * jnp.roll(h - mu, -1)
        mean = mu + phi * around[parity::2] * own_variance / sigma**2
        pull = square * jnp.exp(-mean)

        def attempt(carry: tuple[Array, Path, Array, Scalar]) -> tuple[Array, Path, Array, Scalar]:
            count, values, waiting, tries = carry
            normal_key, uniform_key = jax.random.split(jax.random.fold_in(key, 2 * count + parity))
            normal = jax.random.normal(normal_key, mean.shape, jnp.float32)
            shift = own_variance * (pull - observed) / 2 + jnp.sqrt(own_variance) * normal
            chance = jnp.exp(-pull * (jnp.exp(-shift) - 1 + shift) / 2)
            taken = waiting & (jax.random.uniform(uniform_key, mean.shape, jnp.float32) < chance)
            values = jnp.where(taken, mean + shift, values)
            return count + 1, values, waiting & ~taken, tries + waiting.sum()

        first = (jnp.zeros((), int), h[parity::2], real, jnp.zeros(()))
        last = lax.while_loop(lambda c: c[2].any() & (c[0] < MOST_TRIES), attempt, first)
        return jnp.where(day % 2 == parity, last[1].repeat(2), h), last[3]

    h, even_tries = draw_half(now.h, 0)
    h, odd_tries = draw_half(h, 1)
    return h, data.length / (even_tries + odd_tries)


SINGLE_MOVE = make_sampler(move_path)
