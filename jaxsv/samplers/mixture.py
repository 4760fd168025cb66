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
PRINTED = tailored.Recipe(tail=4, tries=1, tolerance=0.1)
"""The paper's proposal is normal. That sticks where phi nears 1, and misses the tail of mu."""
DEFENSIVE = tailored.Recipe(tail=2, tries=4, tolerance=1.0)


class Variant(NamedTuple):
    """What sets the three mixture samplers apart."""

    table: Callable[[Array, Array], Table]
    corrected: bool
    as_printed: bool
    """Whether to work in the paper's logits and logarithms, or in transport HMC's coordinates."""
    recipe: tailored.Recipe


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


class Proposed(NamedTuple):
    """Parameters and a path from the mixture model."""

    position: Vector
    h: Path
    rate: Scalar
    """That at which the parameters were accepted."""
    log_weight: Scalar
    """The log of the exact density over the mixture's."""
    gain: Scalar
    """Its rise from the present state."""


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
    flat = Level(level, level, level, 0 * level, 0 * level)
    start = coordinates.first_position(posterior, flat, prior.marginals.guess)
    if variant.as_printed:
        start = prior.to_position(prior.marginals.guess)
    return Tuning(start, flat)


def init(key: Key, posterior: Posterior, tuning: Tuning) -> State:
    """Scatter the parameters about the start, with a flat path and no jumps."""
    position = tuning.start + jax.random.uniform(key, tuning.start.shape, minval=-1)
    zero = jnp.zeros_like(posterior.data.y)
    path = as_path(zero + tuning.level.mean, posterior.model.components)
    return State(position, path, Mixing(zero + 1, zero, zero), jnp.asarray(SETTLING_SWEEPS, int))


class Sweep:
    """The steps from which a sweep is made. Each takes its own key."""

    def __init__(
        self, variant: Variant, key: Key, state: State, posterior: Posterior, tuning: Tuning
    ) -> None:
        self._keys, self._variant = iter(jax.random.split(key, 8)), variant
        self._state, self._posterior, self._tuning = state, posterior, tuning
        self.constrain = partial(_constrain, variant, posterior, tuning)
        self.size = sum(name in STATE_PARAMETERS for name, _ in posterior.prior.layout)

    def key(self) -> Key:
        return next(self._keys)

    def move(
        self, position: Vector, block: slice, log_likelihood: Callable[[Params], Scalar]
    ) -> tuple[Vector, Scalar]:
        """A tailored step for a block of parameters, and its rate of acceptance."""
        target = tailored.Target(self.constrain, log_likelihood, block)
        recipe, forget = self._variant.recipe, self._state.settling > 0
        return tailored.move_block(self.key(), target, self._tuning.start, position, recipe, forget)

    def mix(self) -> tuple[Vector, Mixing, mixing.Gaussian]:
        """New mixing variables and parameters for their laws, and the series given them."""
        (position, path, latent, _), model = self._state, self._posterior.model
        data = self._posterior.data
        if not is_gaussian(model):
            current = self.constrain(position)[0]
            latent = mixing.draw_mixing(self.key(), model, current, data, path, latent)
            position, _ = self.move(
                position,
                slice(self.size + bool(model.in_mean), None),
                lambda p: mixing.log_prior(model, p, data.observed, latent).sum(),
            )
        return position, latent, mixing.as_gaussian(model, data, latent)

    def propose(
        self, position: Vector, current: Params, series: mixing.Gaussian, with_parameters: bool
    ) -> Proposed:
        """Draw the indicators, then perhaps the state's parameters, and then a path."""
        scale, parallel, rate = self._posterior.scale, self._posterior.parallel, jnp.ones(())
        components = linearisation.make_components(self._variant.table, current, series, scale)
        indicators = linearisation.indicator_law(current, series, components, self._state.h)
        chosen = linearisation.draw_components(self.key(), components, indicators)
        if with_parameters:
            position, rate = self.move(
                position,
                slice(self.size),
                lambda p: linearisation.log_likelihood(p, series, chosen, parallel),
            )
        proposed = self.constrain(position)[0]
        drawn = linearisation.draw_path(self.key(), proposed, series, chosen, parallel)
        log_weight = linearisation.indicator_law(proposed, series, components, drawn).log_ratio
        gain = jnp.nan_to_num(log_weight - indicators.log_ratio, nan=-jnp.inf, neginf=-jnp.inf)
        return Proposed(position, drawn, rate, log_weight, gain)

    def correct(self, position: Vector, new: Proposed) -> tuple[Vector, Path]:
        """Accept or reject against the exact density."""
        threshold = jnp.log(jax.random.uniform(self.key()))
        accepted = jnp.where(self._state.settling > 0, -jnp.inf, threshold) < new.gain
        return select(accepted, (new.position, new.h), (position, self._state.h))


def step(
    variant: Variant, key: Key, state: State, posterior: Posterior, tuning: Tuning
) -> tuple[State, dict]:
    """One sweep."""
    sweep = Sweep(variant, key, state, posterior, tuning)
    position, latent, series = sweep.mix()
    current = sweep.constrain(position)[0]
    if posterior.model.in_mean:
        current["beta"] = given_path.draw_beta(sweep.key(), posterior, current, series, state.h)
        beta = _position(variant, posterior, tuning, current)[sweep.size]
        position = position.at[sweep.size].set(beta)
    new = sweep.propose(position, current, series, with_parameters=True)
    stats = {"parameter_acceptance_rate": new.rate}
    if variant.corrected:
        position, path = sweep.correct(position, new)
        stats["acceptance_rate"] = jnp.exp(jnp.minimum(new.gain, 0.0))
    else:
        position, path, stats["log_weight"] = new.position, new.h, new.log_weight
    return State(position, path, latent, jnp.maximum(state.settling - 1, 0)), stats


def _withheld(posterior: Posterior) -> tuple[str, ...]:
    """Weights correct the draws only if every step targets the mixture model.

    A free `beta`, error scales and jumps are drawn from the exact density instead.
    """
    prior = posterior.prior
    free_beta = prior.by_name(prior.marginals.free).get("beta", False)
    return ("log_weight",) if free_beta or not is_gaussian(posterior.model) else ()


def adapt(tuning: Tuning, window: Window, posterior: Posterior) -> Tuning:
    """Start the search for the mode from the mean of the draws."""
    return tuning._replace(start=window.positions.mean(0))


def params(variant: Variant, state: State, posterior: Posterior, tuning: Tuning) -> Params:
    """The parameters of a state."""
    return _constrain(variant, posterior, tuning, state.position)[0]


def make_sampler(variant: Variant) -> Sampler:
    """The functions of one variant."""
    start, move = partial(prepare, variant), partial(step, variant)
    return Sampler(start, init, move, adapt, partial(params, variant), 300, withheld=_withheld)


CORRECTED = Variant(generalized_table, corrected=True, as_printed=True, recipe=PRINTED)
GMS = make_sampler(CORRECTED._replace(corrected=False))
GMH = make_sampler(CORRECTED)
MIXTURE = make_sampler(
    Variant(sign_aware_table, corrected=True, as_printed=False, recipe=DEFENSIVE)
)
