"""The generalized mixture sampler of Hiraki, Chib and Omori (2025), Algorithms 1 to 3.

A sweep draws `beta`, then the mixture indicators, then the other parameters with the path
integrated out, then the path. The last two are reversible for the mixture model, so one more
accept-reject step, on the ratio of the exact density to the mixture's, makes the sweep exact.
With heavy tails or jumps, it first draws the mixing variables and their distributions' parameters.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar, Vector
from jaxsv.core import tailored
from jaxsv.core.sampler import Sampler, Window, select
from jaxsv.core.state import as_path
from jaxsv.core.transport import coordinates
from jaxsv.core.transport.records import PathLevel
from jaxsv.families.returns.mixture import beta_step, linearisation, scales_and_jumps
from jaxsv.families.returns.mixture.tables import Table, generalized_table, sign_aware_table
from jaxsv.families.returns.model import STATE_PARAMETERS, is_gaussian
from jaxsv.families.returns.posterior import ModelPosterior
from jaxsv.families.returns.simulation import ScaleAndJump

SETTLING_SWEEPS = 30
PAPER_PROPOSAL = tailored.ProposalSettings(tail=4, tries=1, tolerance=0.1)
"""The paper's proposal is normal. That sticks where phi nears 1, and misses the tail of mu."""
DEFENSIVE = tailored.ProposalSettings(tail=2, tries=4, tolerance=1.0)


class Variant(NamedTuple):
    """What sets the three mixture samplers apart."""

    table: Callable[[Array, Array], Table]
    corrected: bool
    paper_coordinates: bool
    """Whether to work in the paper's logits and logarithms, or in transport HMC's coordinates."""
    settings: tailored.ProposalSettings


class Tuning(NamedTuple):
    """Where every search for the mode starts, and the level that places `mu`."""

    start: Vector
    level: PathLevel


class State(NamedTuple):
    """Unconstrained parameters, a path, and each day's mixing variables."""

    position: Vector
    h: Path
    drawn: ScaleAndJump
    settling: Array
    """Sweeps left that accept everything. From a far start the exact steps would never move."""


class Proposed(NamedTuple):
    """Parameters and a path from the mixture model."""

    position: Vector
    h: Path
    log_weight: Scalar
    """The log of the exact density over the mixture's."""
    gain: Scalar
    """The rise of `log_weight` from the present state."""


def _constrain(
    variant: Variant, posterior: ModelPosterior, tuning: Tuning, position: Vector
) -> tuple[Params, Scalar]:
    if variant.paper_coordinates:
        return posterior.prior.constrain(position)
    return coordinates.to_params(posterior, tuning.level, position)


def _position(
    variant: Variant, posterior: ModelPosterior, tuning: Tuning, params: Params
) -> Vector:
    if variant.paper_coordinates:
        return posterior.prior.to_position(posterior.prior.flatten(params))
    return coordinates.to_position(posterior, tuning.level, params)


def prepare(variant: Variant, key: Key, posterior: ModelPosterior) -> Tuning:
    """Start from the prior's guess, at the level that the mean of log y² suggests."""
    prior, (y, observed, rounding_variance, *_) = posterior.prior, posterior.data
    logs = linearisation.log_squares(y, rounding_variance, posterior.scale)
    level = logs @ observed / observed.sum() + 1.27
    flat = PathLevel(level, level, level, observed.sum() / 2, 0 * level, 0 * level)
    start = coordinates.first_position(posterior, flat, prior.marginals.guess)
    if variant.paper_coordinates:
        start = prior.to_position(prior.marginals.guess)
    return Tuning(start, flat)


def init(key: Key, posterior: ModelPosterior, tuning: Tuning) -> State:
    """Scatter the parameters about the start, with a flat path and no jumps."""
    position = tuning.start + jax.random.uniform(key, tuning.start.shape, minval=-1)
    zero = jnp.zeros_like(posterior.data.y)
    path = as_path(zero + tuning.level.mean, posterior.model.components)
    return State(
        position, path, ScaleAndJump(zero + 1, zero, zero), jnp.asarray(SETTLING_SWEEPS, int)
    )


class Sweep:
    """The steps from which a sweep is made. Each takes its own key."""

    def __init__(
        self, variant: Variant, key: Key, state: State, posterior: ModelPosterior, tuning: Tuning
    ) -> None:
        self._keys, self._variant = iter(jax.random.split(key, 8)), variant
        self._state, self._posterior, self._tuning = state, posterior, tuning
        self.constrain = partial(_constrain, variant, posterior, tuning)
        self.size = sum(name in STATE_PARAMETERS for name, _ in posterior.prior.layout)

    def key(self) -> Key:
        return next(self._keys)

    def move(self, position: Vector, block: slice, log_likelihood: Callable) -> Vector:
        """A tailored step for a block of parameters. `rate` is then its rate of acceptance."""
        target = tailored.Conditional(self.constrain, log_likelihood, block)
        settings, forget = self._variant.settings, self._state.settling > 0
        start = self._tuning.start
        position, self.rate = tailored.move_block(
            self.key(), target, start, position, settings, forget
        )
        return position

    def mix(self) -> tuple[Vector, ScaleAndJump, scales_and_jumps.GaussianSeries]:
        """Draw the error scales, the jumps and their parameters, and make the series Gaussian."""
        (position, path, latent, _), model = self._state, self._posterior.model
        data = self._posterior.data
        if not is_gaussian(model):
            current = self.constrain(position)[0]
            latent = scales_and_jumps.draw_scale_and_jump(
                self.key(), model, current, data, path, latent
            )
            position = self.move(
                position,
                slice(self.size + bool(model.in_mean), None),
                lambda p: scales_and_jumps.log_prior(model, p, data.observed, latent).sum(),
            )
        return position, latent, scales_and_jumps.as_gaussian(model, data, latent)

    def propose(
        self, current: Params, series: scales_and_jumps.GaussianSeries, move: Callable
    ) -> Proposed:
        """Draw the indicators, then a position by `move` from their likelihood, then a path."""
        scale, parallel = self._posterior.scale, self._posterior.parallel
        components = linearisation.make_components(self._variant.table, current, series, scale)
        indicators = linearisation.indicator_posterior(current, series, components, self._state.h)
        chosen = linearisation.draw_components(self.key(), components, indicators)
        position = move(lambda p: linearisation.log_likelihood(p, series, chosen, parallel))
        proposed = self.constrain(position)[0]
        drawn = linearisation.draw_path(self.key(), proposed, series, chosen, parallel)
        log_weight = linearisation.indicator_posterior(
            proposed, series, components, drawn
        ).log_ratio
        gain = jnp.nan_to_num(log_weight - indicators.log_ratio, nan=-jnp.inf, neginf=-jnp.inf)
        return Proposed(position, drawn, log_weight, gain)

    def correct(self, position: Vector, new: Proposed) -> tuple[Vector, Path]:
        """Accept or reject against the exact density."""
        threshold = jnp.log(jax.random.uniform(self.key()))
        accepted = jnp.where(self._state.settling > 0, -jnp.inf, threshold) < new.gain
        return select(accepted, (new.position, new.h), (position, self._state.h))


def step(
    variant: Variant, key: Key, state: State, posterior: ModelPosterior, tuning: Tuning
) -> tuple[State, dict]:
    """Run one sweep of a mixture sampler."""
    sweep = Sweep(variant, key, state, posterior, tuning)
    position, latent, series = sweep.mix()
    current = sweep.constrain(position)[0]
    if posterior.model.in_mean:
        current["beta"] = beta_step.draw_beta(sweep.key(), posterior, current, series, state.h)
        beta = _position(variant, posterior, tuning, current)[sweep.size]
        position = position.at[sweep.size].set(beta)
    new = sweep.propose(current, series, partial(sweep.move, position, slice(sweep.size)))
    stats = {"parameter_acceptance_rate": sweep.rate}
    if variant.corrected:
        position, path = sweep.correct(position, new)
        stats["acceptance_rate"] = jnp.exp(jnp.minimum(new.gain, 0.0))
    else:
        position, path, stats["log_weight"] = new.position, new.h, new.log_weight
    return State(position, path, latent, jnp.maximum(state.settling - 1, 0)), stats


def adapt(tuning: Tuning, window: Window, posterior: ModelPosterior) -> Tuning:
    """Start the search for the mode from the mean of the draws."""
    return tuning._replace(start=window.positions.mean(0))


def params(variant: Variant, state: State, posterior: ModelPosterior, tuning: Tuning) -> Params:
    """The parameters of a state."""
    return _constrain(variant, posterior, tuning, state.position)[0]


def make_sampler(variant: Variant) -> Sampler:
    """Return the `Sampler` of one variant."""
    start, move = partial(prepare, variant), partial(step, variant)
    return Sampler(start, init, move, adapt, partial(params, variant), 300)


CORRECTED = Variant(
    generalized_table, corrected=True, paper_coordinates=True, settings=PAPER_PROPOSAL
)
GMS = make_sampler(CORRECTED._replace(corrected=False))
GMH = make_sampler(CORRECTED)
MIXTURE = make_sampler(
    Variant(sign_aware_table, corrected=True, paper_coordinates=False, settings=DEFENSIVE)
)
