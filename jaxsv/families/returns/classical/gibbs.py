"""The sweep that the classical samplers share. They differ in how they move the path.

The padding is left out of the model here, since its path would only hold the parameters back.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar, Vector
from jaxsv.core import state, tailored
from jaxsv.core.sampler import Sampler, Window
from jaxsv.core.transport import chain_state
from jaxsv.core.transport.change_of_variables import to_path
from jaxsv.core.transport.coordinates import to_params
from jaxsv.core.transport.records import Tuning
from jaxsv.core.transport.tuning import prepare
from jaxsv.families.returns import density
from jaxsv.families.returns.model import STATE_PARAMETERS
from jaxsv.families.returns.observation.branches import branches, noise_rows
from jaxsv.families.returns.observation.quadrature import log_total
from jaxsv.families.returns.observation.terms import Branch
from jaxsv.families.returns.posterior import ModelPosterior

PROPOSAL = tailored.ProposalSettings(tail=6, tries=2, tolerance=1.0)


class State(NamedTuple):
    """The parameters in the coordinates of transport HMC, the path, and the error scales' noise."""

    position: Vector
    h: Path
    noise: Array


PathMove = Callable[[Key, State, ModelPosterior, Params, Path], tuple[Path, Scalar]]
"""From a state, its parameters and a frozen rough path, to a new path and a rate of acceptance."""


def followed(posterior: ModelPosterior) -> Array:
    """Return a mask of the days that have a next day, not counting the padding."""
    return jnp.arange(len(posterior.data.y)) < posterior.data.length - 1


def observations(posterior: ModelPosterior, params: Params, h: Path, noise: Array) -> Branch:
    """Each day's log density given the path, with its shock where the errors are normal."""
    day = density.days(posterior.model, params, posterior.data, h)
    cases = branches(posterior.model, params, day, h, noise)
    return cases[0]._replace(log_density=log_total([branch.log_density for branch in cases]))


def log_days(posterior: ModelPosterior, params: Params, h: Path, noise: Array) -> Path:
    """The log density of each day's observation and move, and on the first day of h itself."""
    seen = observations(posterior, params, h, noise)
    shock = state.leverage_slope(params) * seen.shock
    variance = state.transition_variance(params, seen.known)
    # The normalising constant of a move is left out: it depends on neither h nor the mean.
    onward = followed(posterior) * (state.moves(params, h)[0] - shock) ** 2 / (2 * variance)
    return seen.log_density - onward + (jnp.arange(len(h)) == 0) * state.log_first(params, h)


def _path_likelihood(posterior: ModelPosterior, h: Path, shock: Path) -> Callable[[Params], Scalar]:
    """The log density of the path in the state's parameters, from its sums of squares."""
    level = h[0]
    rows = jnp.stack([jnp.roll(h, -1) - level, h - level, shock, jnp.ones_like(h)])
    observed = posterior.data.observed
    kinds = {1.0: observed, 0.0: 1 - observed} if posterior.model.leverage else {0.0: 1.0}
    grams = {known: (rows * (followed(posterior) * days)) @ rows.T for known, days in kinds.items()}

    def log_likelihood(params: Params) -> Scalar:
        drift = (1 - params["phi"]) * (params["mu"] - level)
        weights = jnp.array([1.0, -params["phi"], -state.leverage_slope(params), -drift])
        total = state.log_first(params, h)
        for known, gram in grams.items():
            variance = state.transition_variance(params, known)
            squares = (gram * weights * weights[:, None]).sum()
            total -= (squares / variance + gram[-1, -1] * jnp.log(variance)) / 2
        return total

    return log_likelihood


def init(key: Key, posterior: ModelPosterior, tuning: Tuning) -> State:
    """Draw from the normal approximation, with the parameters spread twice as wide."""
    start, surrogate = chain_state.init(key, posterior, tuning), tuning.approximation.surrogate
    rows = start.noise.reshape(-1, len(start.h))
    values = params(start, posterior, tuning)
    h = to_path([values], posterior.site(surrogate, values), rows)[0]
    return State(start.position, h, rows[1:])


def step(
    move_path: PathMove, key: Key, now: State, posterior: ModelPosterior, tuning: Tuning
) -> tuple[State, dict]:
    """One sweep: the path, the state's parameters, the error scales, and the other parameters."""
    keys, (surrogate, centre, *_) = iter(jax.random.split(key, 5)), tuning.approximation
    (position, _, noise), current = now, params(now, posterior, tuning)
    h, rate = move_path(next(keys), now, posterior, current, surrogate.centre)
    size = sum(name in STATE_PARAMETERS for name, _ in posterior.prior.layout)

    def move(block: slice, log_likelihood: Callable[[Params], Scalar]) -> tuple[Vector, Scalar]:
        constrain = partial(to_params, posterior, surrogate.level)
        target = tailored.Conditional(constrain, log_likelihood, block)
        return tailored.move_block(next(keys), target, centre, position, PROPOSAL, False)

    seen = observations(posterior, current, h, noise)
    position, state_rate = move(slice(size), _path_likelihood(posterior, h, seen.shock))
    if noise_rows(posterior.model):  # an independence step, whose weights hardly vary
        fresh = jax.random.normal(next(keys), noise.shape)
        gain = observations(posterior, current, h, fresh).log_density - seen.log_density
        noise = jnp.where(jnp.log(jax.random.uniform(next(keys), h.shape)) < gain, fresh, noise)
    if size < len(position):
        position, _ = move(slice(size, None), lambda p: log_days(posterior, p, h, noise).sum())
    stats = {"acceptance_rate": rate, "parameter_acceptance_rate": state_rate}
    return State(position, h, noise), stats


def adapt(tuning: Tuning, window: Window, posterior: ModelPosterior) -> Tuning:
    """Start the searches for a mode from the mean of the draws."""
    approximation = tuning.approximation._replace(mean=window.positions.mean(0))
    return tuning._replace(approximation=approximation)


def params(now: State | chain_state.State, posterior: ModelPosterior, tuning: Tuning) -> Params:
    """The parameters of a state."""
    return to_params(posterior, tuning.approximation.surrogate.level, now.position)[0]


def make_sampler(move_path: PathMove) -> Sampler:
    """Return the classical sampler whose step for the path is `move_path`."""
    return Sampler(prepare, init, partial(step, move_path), adapt, params, warmup=1000)
