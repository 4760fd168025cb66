"""The generalized mixture sampler of Hiraki, Chib and Omori (2025), Algorithms 1 to 3.

A sweep draws `beta`, then the mixture indicators, then the other parameters with the path
integrated out, then the path. The last two are reversible for the mixture model, so one more
accept-reject step, on the ratio of the exact density to the mixture's, makes the sweep exact.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar, Vector
from jaxsv.models import density
from jaxsv.models.model import Model
from jaxsv.models.state import transition_mean
from jaxsv.samplers import coordinates, linearisation, tailored
from jaxsv.samplers.base import Posterior, Sampler, Window, select
from jaxsv.samplers.coordinates import Level
from jaxsv.samplers.mixture_tables import Table, generalized_table, sign_aware_table
from jaxsv.statespace.kalman import kalman_filter, simulation_smoother

SETTLING_SWEEPS = 30
PRINTED = tailored.Recipe(tail=None, tries=1, tolerance=0.1)
DEFENSIVE = tailored.Recipe(tail=2, tries=4, tolerance=1.0)


class Variant(NamedTuple):
    """What sets the three mixture samplers apart."""

    table: Callable[[Scalar], Table]
    corrected: bool
    as_printed: bool
    """The paper proposes from a normal law at the mode, in logits and logarithms. That sticks
    where phi nears 1, so our own proposal is Student's, in the coordinates of transport HMC."""


class Tuning(NamedTuple):
    """Where every search for the mode starts, and the level that places `mu`."""

    start: Vector
    level: Level


class State(NamedTuple):
    """Unconstrained parameters, with `beta` last, and a path."""

    position: Vector
    h: Path
    settling: Array
    """Sweeps left that accept everything. From a far start the exact steps would never move."""


def applies(model: Model) -> bool:
    """Whether log y² is h plus an error that the tables cover."""
    return model == Model(in_mean=model.in_mean and "sd", leverage=model.leverage)


def _constrain(
    variant: Variant, posterior: Posterior, tuning: Tuning, position: Vector
) -> tuple[Params, Scalar]:
    if variant.as_printed:
        return posterior.prior.constrain(position)
    return coordinates.to_params(posterior, tuning.level, position)


def prepare(variant: Variant, key: Key, posterior: Posterior) -> Tuning:
    """Start from the prior's guess, at the level that the mean of log y² suggests."""
    prior, level = posterior.prior, jnp.nanmean(linearisation.log_squares(posterior)) + 1.27
    start = coordinates.first_position(posterior)
    if variant.as_printed:
        start = prior.to_position(prior.marginals.guess)
    return Tuning(start, Level(level, level, level, 0 * level))


def init(key: Key, posterior: Posterior, tuning: Tuning) -> State:
    """Scatter the parameters about the start, with a flat path."""
    position = tuning.start + jax.random.uniform(key, tuning.start.shape, minval=-1)
    h = jnp.full_like(posterior.data.y, tuning.level.mean)
    return State(position, h, jnp.asarray(SETTLING_SWEEPS, int))


def _truncated_normal(uniform: Scalar, low: Scalar, high: Scalar) -> Scalar:
    side = jnp.where(low > 0, -1, 1)  # the left tail keeps its digits
    return side * ndtri(ndtr(side * low) + uniform * (ndtr(side * high) - ndtr(side * low)))


def draw_beta(key: Key, posterior: Posterior, params: Params, h: Path) -> Scalar:
    """Draw `beta` from its normal conditional, and correct for any prior that is not normal."""
    prior, data = posterior.prior, posterior.data
    values = prior.flatten(params)
    rho = params.get("rho", 0.0) * (jnp.arange(len(h)) < len(h) - 1)
    move = (jnp.roll(h, -1) - transition_mean(params, h, 0 * h)) / params["sigma"]
    weights = data.observed / (1 - rho**2)
    score = (weights * (data.y * jnp.exp(-h / 2) - rho * move)).sum()

    law = jax.tree.map(lambda column: column[-1], prior.marginals)
    prior_mean, prior_precision = law.kernel.origin, -2 * law.kernel.square / law.kernel.width**2
    precision = weights.sum() + prior_precision
    mean, sd = (score + prior_precision * prior_mean) / precision, precision**-0.5
    far_end = law.anchor + law.width * jnp.where(law.ends == 2, 1.0, jnp.inf)
    ends = jnp.sort(jnp.array([jnp.where(law.ends > 0, law.anchor, -jnp.inf), far_end]))
    uniform, threshold = jax.random.uniform(key, (2,))
    drawn = values.at[-1].set(mean + sd * _truncated_normal(uniform, *((ends - mean) / sd)))

    def rest_of_prior(values: Vector) -> Scalar:
        return prior.log_density(values) + prior_precision * (values[-1] - prior_mean) ** 2 / 2

    accepted = jnp.log(threshold) < rest_of_prior(drawn) - rest_of_prior(values)
    usable = law.free & jnp.isfinite(prior.to_position(drawn)[-1])
    return jnp.where(accepted & usable, drawn[-1], values[-1])


def walk_given_path(key: Key, posterior: Posterior, position: Vector, h: Path) -> Vector:
    """A random-walk step for `mu` and `phi` given the path, which the paper does not have.

    Its normal proposal all but never reaches the tail where phi nears 1 and mu spreads out, so
    without this step even very long runs understate the sd of mu by a fifth.
    """
    prior, data, (move_key, accept_key) = posterior.prior, posterior.data, jax.random.split(key)
    level = coordinates.path_level(data, h, 0 * h)

    def weigh(point: Vector) -> tuple[Params, Scalar]:
        values, log_prior = coordinates.to_params(posterior, level, point)
        return values, log_prior + density.log_joint(posterior.model, values, data, h)

    here = coordinates.to_position(posterior, level, prior.constrain(position)[0])
    sizes = jnp.array([1.5, 5 / jnp.sqrt(data.length)]) * prior.marginals.free[:2]
    values, new = weigh(here.at[:2].add(sizes * jax.random.normal(move_key, (2,))))
    accepted = jnp.log(jax.random.uniform(accept_key)) < new - weigh(here)[1]
    moved = accepted & prior.marginals.free & (jnp.arange(len(here)) < 2)
    return jnp.where(moved, prior.to_position(prior.flatten(values)), position)


def step(
    variant: Variant, key: Key, state: State, posterior: Posterior, tuning: Tuning
) -> tuple[State, dict]:
    """One sweep."""
    beta_key, indicator_key, move_key, path_key, accept_key, walk_key = jax.random.split(key, 6)
    prior, data, position = posterior.prior, posterior.data, state.position
    constrain = partial(_constrain, variant, posterior, tuning)
    current, size = constrain(position)[0], len(position)
    if posterior.model.in_mean:
        current["beta"], size = draw_beta(beta_key, posterior, current, state.h), size - 1
        found = prior.to_position(prior.flatten(current))
        if not variant.as_printed:
            found = coordinates.to_position(posterior, tuning.level, current)
        position = position.at[-1].set(found[-1])
    table = variant.table(current.get("beta", jnp.zeros(())))
    indicators = linearisation.indicator_law(posterior, table, current, state.h)
    components = linearisation.draw_components(indicator_key, table, indicators, data.y)
    log_squares = linearisation.log_squares(posterior)

    def log_marginal(block: Vector) -> Scalar:
        values, log_prior = constrain(jnp.append(block, position[size:]))
        system = linearisation.state_space(values, components, data.observed)
        return log_prior + kalman_filter(system, log_squares).log_likelihood

    recipe, settling = PRINTED if variant.as_printed else DEFENSIVE, state.settling > 0
    block, rate = tailored.metropolis(
        move_key, log_marginal, tuning.start[:size], position[:size], recipe, settling
    )
    moved = position.at[:size].set(block)

    proposed = constrain(moved)[0]
    system = linearisation.state_space(proposed, components, data.observed)
    h = simulation_smoother(path_key, system, log_squares)
    log_weight = linearisation.indicator_law(posterior, table, proposed, h).log_ratio
    stats = {"parameter_acceptance_rate": rate}
    if variant.corrected:
        gain = jnp.nan_to_num(log_weight - indicators.log_ratio, nan=-jnp.inf)
        accepted = jnp.where(settling, -jnp.inf, jnp.log(jax.random.uniform(accept_key))) < gain
        moved, h = select(accepted, (moved, h), (position, state.h))
        stats["acceptance_rate"] = jnp.exp(jnp.minimum(gain, 0.0))
        if variant.as_printed:
            moved = walk_given_path(walk_key, posterior, moved, h)
    else:
        stats["log_weight"] = log_weight
    return State(moved, h, jnp.maximum(state.settling - 1, 0)), stats


def adapt(tuning: Tuning, window: Window) -> Tuning:
    """Start the search for the mode from the mean of the draws."""
    return tuning._replace(start=window.positions.mean(0))


def params(variant: Variant, state: State, posterior: Posterior, tuning: Tuning) -> Params:
    """The parameters of a state."""
    return _constrain(variant, posterior, tuning, state.position)[0]


def _sampler(variant: Variant) -> Sampler:
    start, move = partial(prepare, variant), partial(step, variant)
    return Sampler(start, init, move, adapt, partial(params, variant), warmup=300)


GMS = _sampler(Variant(generalized_table, corrected=False, as_printed=True))
GMH = _sampler(Variant(generalized_table, corrected=True, as_printed=True))
MIXTURE = _sampler(Variant(sign_aware_table, corrected=True, as_printed=False))
