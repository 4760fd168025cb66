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
from jaxsv.samplers import linearisation, tailored
from jaxsv.samplers.base import Posterior, Sampler, Window, select
from jaxsv.samplers.mixture_tables import Table, generalized_table, sign_aware_table
from jaxsv.statespace.kalman import kalman_filter, simulation_smoother

SETTLING_SWEEPS = 30


class Variant(NamedTuple):
    """What sets the three mixture samplers apart."""

    table: Callable[[Scalar], Table]
    corrected: bool
    tail: int | None
    """Degrees of freedom of the parameters' proposal; None for the paper's normal law."""
    tolerance: float
    """How near the mode, in standard deviations, the search stops."""


class State(NamedTuple):
    """Parameters on the prior's unconstrained space, with `beta` last, and a path."""

    position: Vector
    h: Path
    settling: Array
    """Sweeps left that accept everything. From a far start the exact steps would never move."""


def applies(model: Model) -> bool:
    """Whether log y² is h plus an error that the tables cover."""
    return model == Model(in_mean=model.in_mean and "sd", leverage=model.leverage)


def prepare(key: Key, posterior: Posterior) -> Vector:
    """The tuning is the position from which every search for the mode starts."""
    return posterior.prior.to_position(posterior.prior.marginals.guess)


def init(key: Key, posterior: Posterior, tuning: Vector) -> State:
    """Scatter the parameters about the prior's guess, with a flat path."""
    h = jnp.full_like(posterior.data.y, 2 * jnp.log(posterior.scale))
    position = tuning + jax.random.uniform(key, tuning.shape, minval=-1)
    return State(position, h, jnp.asarray(SETTLING_SWEEPS, int))


def _truncated_normal(uniform: Scalar, low: Scalar, high: Scalar) -> Scalar:
    side = jnp.where(low > 0, -1, 1)  # the left tail keeps its digits
    return side * ndtri(ndtr(side * low) + uniform * (ndtr(side * high) - ndtr(side * low)))


def draw_beta(key: Key, posterior: Posterior, position: Vector, h: Path) -> Vector:
    """Draw `beta` from its normal conditional, and correct for any prior that is not normal."""
    prior, data = posterior.prior, posterior.data
    values = prior.to_values(position)[0]
    params = prior.by_name(values)
    rho = params.get("rho", 0.0) * (jnp.arange(len(h)) < len(h) - 1)
    move = (jnp.roll(h, -1) - density.transition_mean(params, h, 0 * h)) / params["sigma"]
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

    new = prior.to_position(drawn)[-1]
    accepted = jnp.log(threshold) < rest_of_prior(drawn) - rest_of_prior(values)
    return position.at[-1].set(jnp.where(law.free & accepted & jnp.isfinite(new), new, position[-1]))


def step(
    variant: Variant, key: Key, state: State, posterior: Posterior, tuning: Vector
) -> tuple[State, dict]:
    """One sweep."""
    beta_key, indicator_key, move_key, path_key, accept_key = jax.random.split(key, 5)
    prior, data, position = posterior.prior, posterior.data, state.position
    if posterior.model.in_mean:
        position = draw_beta(beta_key, posterior, position, state.h)
    size = len(position) - bool(posterior.model.in_mean)
    current = prior.constrain(position)[0]
    table = variant.table(current.get("beta", jnp.zeros(())))
    indicators = linearisation.indicator_law(posterior, table, current, state.h)
    components = linearisation.draw_components(indicator_key, table, indicators, data.y)
    log_squares = linearisation.log_squares(posterior)

    def log_marginal(block: Vector) -> Scalar:
        values, log_prior = prior.constrain(jnp.append(block, position[size:]))
        system = linearisation.state_space(values, components, data.observed)
        return log_prior + kalman_filter(system, log_squares).log_likelihood

    proposal = tailored.tailor(log_marginal, tuning[:size], variant.tolerance)
    candidate, log_ratio = tailored.metropolis(
        move_key, log_marginal, proposal, position[:size], variant.tail
    )
    thresholds = jnp.log(jax.random.uniform(accept_key, (2,)))
    thresholds = jnp.where(state.settling > 0, -jnp.inf, thresholds)
    moved = jnp.where(thresholds[0] < log_ratio, position.at[:size].set(candidate), position)

    proposed = prior.constrain(moved)[0]
    system = linearisation.state_space(proposed, components, data.observed)
    h = simulation_smoother(path_key, system, log_squares)
    log_weight = linearisation.indicator_law(posterior, table, proposed, h).log_ratio
    stats = {"parameter_acceptance_rate": jnp.exp(jnp.minimum(log_ratio, 0.0))}
    if variant.corrected:
        gain = jnp.nan_to_num(log_weight - indicators.log_ratio, nan=-jnp.inf)
        moved, h = select(thresholds[1] < gain, (moved, h), (position, state.h))
        stats["acceptance_rate"] = jnp.exp(jnp.minimum(gain, 0.0))
    else:
        stats["log_weight"] = log_weight
    return State(moved, h, jnp.maximum(state.settling - 1, 0)), stats


def adapt(tuning: Vector, window: Window) -> Vector:
    """Start the search for the mode from the mean of the draws."""
    return window.positions.mean(0)


def params(state: State, posterior: Posterior, tuning: Vector) -> Params:
    """The parameters of a state."""
    return posterior.prior.constrain(state.position)[0]


def _sampler(variant: Variant) -> Sampler:
    return Sampler(prepare, init, partial(step, variant), adapt, params, warmup=300)


GMS = _sampler(Variant(generalized_table, corrected=False, tail=None, tolerance=0.1))
GMH = _sampler(Variant(generalized_table, corrected=True, tail=None, tolerance=0.1))
# Where phi nears 1 the tails of mu outgrow a normal proposal, which then sticks.
MIXTURE = _sampler(Variant(sign_aware_table, corrected=True, tail=8, tolerance=0.7))
