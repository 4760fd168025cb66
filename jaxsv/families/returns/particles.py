"""The auxiliary particle filter (Pitt and Shephard 1999), adapted to each observation.

Particles run along the last axis. Each may have parameters of its own, which is how posterior
draws take in new data.

BlackJAX's SMC moves particles between targets that are given whole, and has no such look ahead.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Filtered, Outcome, Particles, Step, prepend
from jaxsv.core.resampling import resample_if_uneven
from jaxsv.core.special import Tree, lambert_w
from jaxsv.core.state import drift
from jaxsv.core.target import Origin
from jaxsv.families.returns.mean import moving_average, premium, regression, volatility_offset
from jaxsv.families.returns.model import Model, path_count
from jaxsv.families.returns.observation.branches import branches, noise_rows
from jaxsv.families.returns.observation.quadrature import (
    cdf,
    draw_branch,
    integrated,
    log_total,
    observe,
    stack,
)
from jaxsv.families.returns.observation.terms import Branch, Day
from jaxsv.families.returns.simulation import StatePrediction, draw_scale_and_jump, predict_next

RESERVE = 0.3
"""The share of particles that resampling spreads toward high volatility."""
GAP, NEWTON_STEPS, NARROWING = 0.1, 4, 0.5
"""The step of finite differences, the Newton steps, and the share of the curvature that is used."""


def _bounded(state: Array) -> Array:
    """Clip states whose exponentials would overflow. A vague start gives some, with no weight."""
    return jnp.clip(state, -600, 600)


def _day(params: Params, today: Data, errors: Array, state: Array) -> Day:
    known = regression(params, today.lags, today.regressors) + moving_average(params, errors)
    offset = volatility_offset(params, today.vol_regressors)
    measure = today.measure and today.measure.raised(drift(params, state))
    return Day(today.y - known, today.observed, today.rounding_variance, offset, measure=measure)


def _predict(
    model: Model, params: Params, day: Day, origin: Origin, branch: Branch
) -> StatePrediction:
    error = day.observed * (day.adjusted - premium(model, params, origin.state.sum(0) + day.offset))
    predicted = predict_next(params, origin.state, branch.shock, branch.known, branch.vol_jump)
    return predicted._replace(mean=_bounded(predicted.mean), errors=prepend(origin.memory, error))


def resume(key: Key, model: Model, params: Params, origin: Origin, today: Data) -> Particles:
    """Make equally weighted particles for the day after `today`, from draws of its state."""
    day = _day(params, today, origin.memory, origin.state)
    stacked = integrated(model, params, day, origin.state.sum(0))
    branch = draw_branch(key, stacked)
    return Particles.equal(_predict(model, params, day, origin, branch), params)


class _Proposal(NamedTuple):
    """A normal for a particle's noise given the day, and a rough log density of that day."""

    direction: Array
    """The unit vector along which the noise moves h. In all others the proposal is the prior."""
    shift: Array
    sd: Array
    log_density: Array

    def draw(self, normal: Array) -> tuple[Array, Array]:
        """Return the noise, and the log of its prior density over that of the proposal."""
        along = (self.direction * normal).sum(0)
        moved = self.shift + self.sd * along
        log_ratio = (along**2 - moved**2) / 2 + jnp.log(self.sd)
        return normal + self.direction * (moved - along), log_ratio


def _propose(model: Model, params: Params, day: Day, predicted: StatePrediction) -> _Proposal:
    """Shift each particle's noise to its mode, exactly for a log density a h - b exp(-h).

    A measure says far more of h, so Newton steps then find the mode, and the proposal narrows.
    """

    def fit(day: Day, state: Array) -> Array:
        return observe(model, params, day, state, nodes=1).log_density

    def derivatives(day: Day, state: Array) -> tuple[Array, Array]:
        below, middle, above = fit(day, state + jnp.array([[-GAP], [0.0], [GAP]]))
        return (above - below) / (2 * GAP), jnp.maximum(2 * middle - above - below, 0.0) / GAP**2

    def improve(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        slope, curvature = derivatives(day, mean + carry[0])
        step = (variance * slope - carry[0]) / (1 + variance * curvature)
        return carry[0] + jnp.clip(step, -1.0, 1.0), curvature

    loading = predicted.scale_tril.sum(0)
    mean, variance = predicted.mean.sum(0), (loading**2).sum(0)
    slope, curvature = derivatives(day._replace(measure=None), mean)
    pull = jnp.clip(variance * (slope - curvature), -5.0, 5.0)
    shift, sd = pull + lambert_w(variance * curvature * jnp.exp(-pull)), jnp.ones_like(mean)
    if day.measure is not None:
        shift, curvature = lax.fori_loop(0, NEWTON_STEPS, improve, (shift, curvature))
        sd = lax.rsqrt(1 + NARROWING * variance * curvature)
    log_density = fit(day, mean + shift) - shift**2 / (2 * variance) + jnp.log(sd)
    return _Proposal(loading * lax.rsqrt(variance), shift * lax.rsqrt(variance), sd, log_density)


def _reserve(particles: Particles) -> Array:
    """Return a log bonus at resampling that keeps some particles at high volatility for a crash."""
    weights, mean = jnp.exp(particles.log_weights), particles.predicted.mean.sum(0)
    excess = mean - weights @ mean
    score = jnp.clip(excess * lax.rsqrt(weights @ excess**2 + 1e-12), 0.0, 6.0)
    favour = jnp.exp(0.45 * score**2)
    return jnp.log(1 - RESERVE + RESERVE * favour / (weights @ favour))


def assimilate(key: Key, model: Model, particles: Particles, today: Data) -> tuple[Particles, Step]:
    """Take in one day. The exponential of its log predictive density is unbiased."""
    resample_key, noise_key, branch_key, mixing_key = jax.random.split(key, 4)
    (predicted, log_weights, params), count = particles, len(particles.log_weights)
    rows = path_count(model) + noise_rows(model)
    normals = jax.random.normal(noise_key, (rows, count), jnp.float32).astype(float)
    normal, noise = jnp.split(normals, [path_count(model)])

    day = _day(params, today, predicted.errors, predicted.mean)
    blind = _bounded(predicted.state(normal)).sum(0)
    pit = jnp.exp(log_weights) @ cdf(model, params, day, blind)
    scale, size, _ = draw_scale_and_jump(mixing_key, model, params, (count,))
    centre = today.y - day.adjusted + premium(model, params, blind + day.offset) + size
    sd = jnp.exp((blind + day.offset) / 2) * jnp.sqrt(scale)

    proposal = _propose(model, params, day, predicted)
    lookahead = proposal.log_density + _reserve(particles)
    total = jax.nn.logsumexp(log_weights + lookahead)
    chances = jnp.exp(log_weights + lookahead - total)
    if_chosen = total - jnp.log(count) - lookahead
    ancestors, log_weights = resample_if_uneven(resample_key, chances, log_weights, if_chosen)

    def inherit(tree: Tree) -> Tree:
        return jax.tree.map(lambda field: field[..., ancestors], tree)

    predicted, proposal = inherit((predicted, proposal))
    normal, log_ratio = proposal.draw(normal)
    params = inherit(params) if jnp.ndim(params["mu"]) else params
    origin = Origin(_bounded(predicted.state(normal)), predicted.errors)
    day = _day(params, today, predicted.errors, origin.state)
    stacked = stack(branches(model, params, day, origin.state.sum(0), noise), (1, count))
    log_weights += log_total(stacked.log_density) + log_ratio
    log_predictive = jax.nn.logsumexp(log_weights)
    log_weights -= log_predictive

    volatility = jnp.exp(log_weights) @ jnp.exp((origin.state.sum(0) + day.offset) / 2)
    predicted = _predict(model, params, day, origin, draw_branch(branch_key, stacked))
    filtered = Filtered(today.observed * log_predictive, pit, volatility)
    ahead = Outcome(None, None, centre, sd)
    return Particles(predicted, log_weights, params), Step(filtered, ancestors, origin, ahead)
