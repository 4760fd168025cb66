"""The generalized mixture sampler of Hiraki, Chib and Omori (2025), Algorithms 1 to 3.

A sweep draws `beta`, then the mixture indicators, then the other parameters with the path
integrated out, then the path. The last two are reversible for the mixture model, so one more
accept-reject step, on the ratio of the exact density to the mixture's, makes the sweep exact.
With heavy tails or jumps, it first draws the mixing variables and their laws' parameters.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar, Vector
from jaxsv.models.model import Model, error_law, is_bent, is_gaussian
from jaxsv.models.parameters import STATE_PARAMETERS
from jaxsv.models.simulation import Mixing
from jaxsv.models.state import as_path
from jaxsv.samplers import coordinates, given_path, linearisation, mixing, tailored
from jaxsv.samplers.base import Posterior, Sampler, Window, select
from jaxsv.samplers.coordinates import Level
from jaxsv.samplers.mixture_tables import Table, generalized_table, sign_aware_table

SETTLING_SWEEPS = 30
PRINTED = tailored.Recipe(tail=None, tries=1, tolerance=0.1)
DEFENSIVE = tailored.Recipe(tail=2, tries=4, tolerance=1.0)


class Variant(NamedTuple):
    """What sets the three mixture samplers apart."""

    table: Callable[[Array, Array], Table]
    corrected: bool
    as_printed: bool
    """The paper proposes from a normal law at the mode, in logits and logarithms. That sticks
    where phi nears 1, so our own proposal is Student's, in the coordinates of transport HMC."""


class Tuning(NamedTuple):
    """Where every search for the mode starts, and the level that places `mu`."""

    start: Vector
    level: Level


class State(NamedTuple):
    """Unconstrained parameters, a path, and each day's mixing variables."""

    position: Vector
    h: Path
    mixing: Mixing
    settling: Array
    """Sweeps left that accept everything. From a far start the exact steps would never move."""


def applies(model: Model) -> bool:
    """Whether, given the mixing variables, log y² is h plus an error that the tables cover."""
    scalable = (error_law(model).unscaled and not is_bent(model)) or error_law(
        model
    ).log_prior is not None
    return (
        scalable and model.in_mean in (None, "sd") and not (model.intercept or model.ar or model.ma)
    )


def _constrain(
    variant: Variant, posterior: Posterior, tuning: Tuning, position: Vector
) -> tuple[Params, Scalar]:
    if variant.as_printed:
        return posterior.prior.constrain(position)
    return coordinates.to_params(posterior, tuning.level, position)


def _position(variant: Variant, posterior: Posterior, tuning: Tuning, params: Params) -> Vector:
    if variant.as_printed:
        return posterior.prior.to_position(posterior.prior.flatten(params))
    return coordinates.to_position(posterior, tuning.level, params)


def prepare(variant: Variant, key: Key, posterior: Posterior) -> Tuning:
    """Start from the prior's guess, at the level that the mean of log y² suggests."""
    prior, (y, observed, blur, *_) = posterior.prior, posterior.data
    logs = linearisation.log_squares(y, blur, posterior.scale)
    level = logs @ observed / observed.sum() + 1.27
    start = coordinates.first_position(posterior)
    if variant.as_printed:
        start = prior.to_position(prior.marginals.guess)
    return Tuning(start, Level(level, level, level, 0 * level))


def init(key: Key, posterior: Posterior, tuning: Tuning) -> State:
    """Scatter the parameters about the start, with a flat path and no jumps."""
    position = tuning.start + jax.random.uniform(key, tuning.start.shape, minval=-1)
    zero = jnp.zeros_like(posterior.data.y)
    path = as_path(zero + tuning.level.mean, posterior.model.components)
    return State(position, path, Mixing(zero + 1, zero, zero), jnp.asarray(SETTLING_SWEEPS, int))


def step(
    variant: Variant, key: Key, state: State, posterior: Posterior, tuning: Tuning
) -> tuple[State, dict]:
    """One sweep."""
    keys, model, data = iter(jax.random.split(key, 8)), posterior.model, posterior.data
    position, path, latent, settling = state
    constrain = partial(_constrain, variant, posterior, tuning)
    size = sum(name in STATE_PARAMETERS for name, _ in posterior.prior.layout)

    def move(block: slice, log_likelihood: Callable[[Params], Scalar]) -> tuple[Vector, Scalar]:
        target = tailored.Target(constrain, log_likelihood, block)
        recipe = PRINTED if variant.as_printed else DEFENSIVE
        return tailored.move_block(next(keys), target, tuning.start, position, recipe, settling > 0)

    if not is_gaussian(model):
        latent = mixing.draw_mixing(next(keys), model, constrain(position)[0], data, path, latent)
        laws = slice(size + bool(model.in_mean), None)
        position, _ = move(laws, lambda p: mixing.log_prior(model, p, data.observed, latent).sum())
    current, series = constrain(position)[0], mixing.as_gaussian(model, data, latent)
    if model.in_mean:
        current["beta"] = given_path.draw_beta(next(keys), posterior, current, series, path)
        position = position.at[size].set(_position(variant, posterior, tuning, current)[size])

    components = linearisation.make_components(variant.table, current, series, posterior.scale)
    indicators = linearisation.indicator_law(current, series, components, path)
    chosen = linearisation.draw_components(next(keys), components, indicators)
    moved, rate = move(
        slice(size), lambda p: linearisation.log_likelihood(p, series, chosen, posterior.parallel)
    )
    proposed = constrain(moved)[0]
    drawn = linearisation.draw_path(next(keys), proposed, series, chosen, posterior.parallel)
    log_weight = linearisation.indicator_law(proposed, series, components, drawn).log_ratio

    stats = {"parameter_acceptance_rate": rate}
    if variant.corrected:
        gain = jnp.nan_to_num(log_weight - indicators.log_ratio, nan=-jnp.inf, neginf=-jnp.inf)
        accepted = jnp.where(settling > 0, -jnp.inf, jnp.log(jax.random.uniform(next(keys)))) < gain
        moved, drawn = select(accepted, (moved, drawn), (position, path))
        stats["acceptance_rate"] = jnp.exp(jnp.minimum(gain, 0.0))
        if variant.as_printed:
            moved = given_path.walk(next(keys), posterior, moved, series, drawn)
    else:
        stats["log_weight"] = log_weight
    return State(moved, drawn, latent, jnp.maximum(settling - 1, 0)), stats


def adapt(tuning: Tuning, window: Window, posterior: Posterior) -> Tuning:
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
