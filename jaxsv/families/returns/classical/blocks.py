"""Accept-reject Metropolis-Hastings (Tierney 1994) for stretches of the path, from their mode.

With random knots this is the block sampler of Abanto-Valle, Migon and Lachos. The blocks are
independent given the knots, so all move at once. With no knots it is the sampler of Chan (2017).
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.core import state
from jaxsv.core.gaussian.markov import GaussianPotential, Transition, condition, delay, draw_path
from jaxsv.families.returns import density
from jaxsv.families.returns.classical import gibbs
from jaxsv.families.returns.classical.gibbs import State, log_days
from jaxsv.families.returns.mean import premium
from jaxsv.families.returns.observation.branches import branches
from jaxsv.families.returns.observation.quadrature import log_total
from jaxsv.families.returns.posterior import ModelPosterior

BLOCK_LENGTH = 32
"""About that of the paper, which has 60 knots for 1,917 days."""
BLOCK_ROUNDS, MOST_ROUNDS, TOLERANCE = 5, 20, 1e-3
MOST_TRIES = 200
"""A block that is still waiting then stays. That is exact, as the chance does not depend on it."""


def _knots(key: Key, posterior: ModelPosterior) -> Array:
    size, length = len(posterior.data.y), posterior.data.length
    number, count = jnp.arange(1, size // BLOCK_LENGTH + 3), jnp.maximum(length // BLOCK_LENGTH, 2)
    places = length * (number + jax.random.uniform(key, number.shape)) / (count + 2)
    places = jnp.where(number <= count, places.astype(int), size)
    return jnp.zeros(size, bool).at[places].set(True, mode="drop")


def _expansion(
    expected: bool, now: State, posterior: ModelPosterior, params: Params, h: Path, pinned: Array
) -> Transition:
    """The normal distribution of the path less `h`, by a second-order expansion there."""
    model, data, ones = posterior.model, posterior.data, jnp.ones_like(h)
    day = density.days(model, params, data, h)

    def seen(x: Path) -> tuple[Path, Path]:
        cases = branches(model, params, day, x, now.noise)
        return log_total([branch.log_density for branch in cases]), cases[0].shock

    slopes = partial(jax.jvp, seen, tangents=(ones,))
    (_, shock_slope), (curvature, _) = jax.jvp(lambda x: slopes((x,))[1], (h,), (ones,))
    if expected:
        premium_slope = jax.jvp(partial(premium, model, params), (h,), (ones,))[1]
        curvature = -data.observed * (0.5 + premium_slope**2 * jnp.exp(-h))
    slope = delay(
        gibbs.followed(posterior) * (params["phi"] + state.leverage_slope(params) * shock_slope)
    )
    variance = state.transition_variance(params, data.observed) * ones
    variance = delay(variance, state.stationary_variance(params))
    # A pinned day leaves the chain, and its move becomes evidence on the day before.
    precision = jnp.maximum(-curvature, 0.0) + jnp.roll(pinned * slope**2 / variance, -1)
    score = jax.grad(lambda x: log_days(posterior, params, x, now.noise).sum())(h)
    return condition(
        Transition(~pinned * slope, 0 * h, ~pinned * variance),
        GaussianPotential(score, precision),
        posterior.parallel,
    )


def move_path(
    in_blocks: bool, key: Key, now: State, posterior: ModelPosterior, params: Params, centre: Path
) -> tuple[Path, Scalar]:
    """Move the path. The search for the mode starts at `centre`, so no proposal sees its block."""
    (knot_key, try_key, move_key), size = jax.random.split(key, 3), len(centre)
    padding = jnp.arange(size) >= posterior.data.length
    knots = _knots(knot_key, posterior) if in_blocks else jnp.zeros(size, bool)
    pinned = knots | padding
    block = knots.cumsum()
    count = size // BLOCK_LENGTH + 3 if in_blocks else 1

    def climb(carry: tuple[Array, Path, Transition, Scalar]) -> tuple:
        chain = _expansion(in_blocks, now, posterior, params, carry[1], pinned)
        shift = draw_path(chain, 0 * centre, posterior.parallel)
        return carry[0] + 1, carry[1] + jnp.clip(shift, -2, 2), chain, jnp.abs(shift).max()

    def far(carry: tuple[Array, Path, Transition, Scalar]) -> Array:
        return (
            carry[0] < BLOCK_ROUNDS
            if in_blocks
            else (carry[0] < MOST_ROUNDS) & (carry[3] > TOLERANCE)
        )

    start = jnp.where(pinned, now.h, centre)
    first = (
        jnp.zeros((), int),
        start,
        Transition(centre, centre, centre),
        jnp.asarray(jnp.inf, float),
    )
    _, mode, chain, _ = lax.while_loop(far, climb, first)
    chain, peak = chain._replace(shift=0 * mode), log_days(posterior, params, mode, now.noise)

    def log_ratio(h: Path, noise: Path) -> Array:
        """Return each block's log ratio of the target to the approximation: zero at the mode."""
        terms = log_days(posterior, params, h, now.noise) - peak + ~pinned * noise**2 / 2
        return jax.ops.segment_sum(terms, block, count, True) if in_blocks else terms.sum()[None]

    def attempt(carry: tuple[Array, Path, Array, Array]) -> tuple[Array, Path, Array, Array]:
        number, held, ratio, waiting = carry
        normal_key, uniform_key = jax.random.split(jax.random.fold_in(try_key, number))
        noise = jax.random.normal(normal_key, (size,), jnp.float32).astype(float)
        h = mode + draw_path(chain, noise, posterior.parallel)
        new_ratio = log_ratio(h, noise)
        taken = waiting & (jnp.log(jax.random.uniform(uniform_key, (count,))) < new_ratio)
        held, ratio = jnp.where(taken[block], h, held), jnp.where(taken, new_ratio, ratio)
        return number + 1, held, ratio, waiting & ~taken

    empty = (jnp.zeros((), int), now.h, jnp.zeros(count), jnp.ones(count, bool))
    _, drawn, ratio, waiting = lax.while_loop(
        lambda c: c[3].any() & (c[0] < MOST_TRIES), attempt, empty
    )
    away = now.h - mode
    own_noise = (away - chain.slope * delay(away)) / jnp.sqrt(chain.variance + pinned)
    gain = jnp.maximum(ratio, 0.0) - jnp.maximum(log_ratio(now.h, own_noise), 0.0)
    chance = ~waiting * jnp.nan_to_num(jnp.exp(jnp.minimum(gain, 0.0)))
    moved = (jax.random.uniform(move_key, (count,)) < chance)[block] & ~pinned
    return jnp.where(moved, drawn, now.h), (~pinned * chance[block]).sum() / (~pinned).sum()


BLOCK = gibbs.make_sampler(partial(move_path, True))
ARMH = gibbs.make_sampler(partial(move_path, False))
