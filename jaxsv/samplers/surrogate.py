"""A linear-Gaussian stand-in for the model, for any value of the parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Key, Params, Path
from jaxsv.models import state
from jaxsv.models.model import Model, holds_jumps, joins_scale, lifts
from jaxsv.models.observation import CERTAIN
from jaxsv.models.parameters import STATE_PARAMETERS
from jaxsv.samplers.base import Posterior
from jaxsv.samplers.coordinates import Level, path_level
from jaxsv.samplers.sites import Expansion, Powers, Site, expand, powers
from jaxsv.statespace import markov, pair
from jaxsv.statespace.markov import Evidence, Moments, Transition, condition, delay, marginals
from jaxsv.statespace.pair import PairTransition

SUSPECT = 0.05
"""The chance of a jump above which a day's indicator is held, and not summed out."""
SUREST = 0.97


class Belief(NamedTuple):
    """Where the unknowns of each day are thought to lie."""

    h: Moments
    scale: Moments | None = None
    tilt: Path | None = None
    """What later days add to the log odds of a jump."""
    chance: Path | None = None
    """That of a jump."""


class Jumps(NamedTuple):
    """A jump takes the day's shock away from tomorrow's h, or lifts it, which makes two modes.

    On the days where that matters, the sampler holds an indicator, and the sites follow it.
    """

    chance: Path
    """That with which a jump is proposed. It is zero where the indicator is summed out."""
    calm: Expansion
    jumped: Expansion


class Surrogate(NamedTuple):
    """The expansion about the path `centre`, made at the parameters `anchor`."""

    centre: Path
    expansion: Expansion
    anchor: Params
    level: Level
    powers: Powers = Powers()
    jumps: Jumps | None = None

    def site(self, params: Params) -> Site:
        return self.expansion.at(params, self.anchor, self.powers)


class Held(NamedTuple):
    """A surrogate given the indicators, what they do to a `Day`, and their proposal's log mass."""

    surrogate: Surrogate
    tilt: Path | None = None
    log_chance: Any = None


def hold(surrogate: Surrogate, jumped: Array | None) -> Held:
    """Condition on the indicators. With None, every jump is summed out."""
    if jumped is None or (jumps := surrogate.jumps) is None:
        return Held(surrogate)
    held = jumps.chance > 0

    def choose(summed: Array, calm: Array, jump: Array) -> Array:
        return jnp.where(held, jnp.where(jumped, jump.T, calm.T), summed.T).T

    expansion = jax.tree.map(choose, surrogate.expansion, jumps.calm, jumps.jumped)
    tilt = (held * jnp.where(jumped, CERTAIN, -CERTAIN)).astype(jumps.chance.dtype)
    log_chance = jnp.log(jnp.where(held & jumped, jumps.chance, 1 - jumps.chance))
    return Held(surrogate._replace(expansion=expansion, jumps=None), tilt, log_chance)


def draw_jumps(key: Key, surrogate: Surrogate) -> Array | None:
    """Indicators from their proposal, if the surrogate has any."""
    if (jumps := surrogate.jumps) is None:
        return None
    return jax.random.uniform(key, jumps.chance.shape, jnp.float32) < jumps.chance


def first_belief(model: Model, centre: Path) -> Belief:
    """Near a path, with ordinary errors and no jumps."""
    zero = jnp.zeros_like(centre)
    scale = Moments(zero, zero + 0.05) if joins_scale(model) else None
    return Belief(Moments(centre, zero + 0.1), scale, *[zero, zero] * holds_jumps(model))


def make_surrogate(posterior: Posterior, params: Params, belief: Belief) -> Surrogate:
    """Expand the model at `params`."""
    h, scale, tilt, chance = belief
    jumps = None
    if tilt is None or chance is None:
        expansion = expand(posterior, params, h, scale, None)
    else:
        held = (chance > (0.0 if lifts(posterior.model) else SUSPECT)) & _real(posterior)
        tilts = jnp.stack([held * tilt, 0 * tilt - CERTAIN, 0 * tilt + CERTAIN])
        three = jax.vmap(lambda tilt: expand(posterior, params, h, scale, tilt))(tilts)
        expansion, *each = (jax.tree.map(lambda x, i=i: x[i], three) for i in range(3))
        jumps = Jumps(held * jnp.minimum(chance, SUREST), *each)
    anchor = {name: value for name, value in params.items() if name not in STATE_PARAMETERS}
    shock = delay(expansion.site.without_scale().shock)
    level = path_level(posterior.data, h.mean, shock)
    return Surrogate(h.mean, expansion, anchor, level, powers(posterior), jumps)


def _real(posterior: Posterior) -> Array:
    return jnp.arange(len(posterior.data.y)) < posterior.data.length


def prior_chain(site: Site, centre: Path, params: Params) -> Transition | PairTransition:
    """The law of the path before the evidence, from sites with no b. Its first row is centred."""
    each, zero = state.parts(params), jnp.zeros_like(centre)
    moving = state.transition_covariance(params, site.known)
    slope, shift, covariance = [], [], []
    for i, part in enumerate(each):
        middle = zero if i else centre
        mean = state.transition_mean(part, middle, site.shock)
        if i == 0 and site.lift is not None:
            mean += site.lift
            moving[0][0] += site.lift_variance
        shift.append(delay(mean, part["mu"]) - middle)
        lever = state.leverage_slope(part) * site.shock_slope if "rho" in part else zero
        own, start = np.eye(len(each))[i].tolist(), state.stationary_variance(part)
        slope.append([delay(share * part["phi"] + lever) for share in own])
        covariance.append([delay(x + zero, own[j] * start) for j, x in enumerate(moving[i])])
    if len(each) == 2:
        return PairTransition(slope, shift, covariance)
    return Transition(slope[0][0], shift[0], covariance[0][0])


def smoother(site: Site, centre: Path, params: Params, parallel: bool = False) -> Any:
    """The surrogate's posterior of the path less its centre, as a chain."""
    site = site.without_scale()
    prior, evidence = prior_chain(site, centre, params), Evidence(site.score, site.precision)
    if isinstance(prior, Transition):
        return condition(prior, evidence, parallel)
    return pair.condition(prior, evidence, parallel)


def scale_given_path(site: Site, centre: Path, params: Params, path: Array) -> Moments:
    """The surrogate's law of each b, given that day's state and its move."""
    x, move, reduced = state.total(path) - centre, state.moves(params, path), site.without_scale()
    doubt = 0.0
    if site.lift is not None:
        move[0] -= site.lift
        doubt = site.lift_variance / state.parts(params)[0]["sigma"] ** 2
    hint, explained = state.shock_given(params, move)
    variance, followed = 1 / site.scale_precision, jnp.arange(len(x)) < len(x) - 1
    gain = followed * site.scale_shock * variance / (1 - explained * reduced.known + doubt)
    surprise = hint - explained * (reduced.shock + reduced.shock_slope * x)
    mean = variance * (site.scale_score - site.cross * x) + gain * surprise
    return Moments(mean, variance * (1 - gain * explained * site.scale_shock))


def _jump_odds(surrogate: Surrogate, params: Params, chain: Transition, law: Moments) -> tuple:
    """The log odds of a jump given all other days, and how much of that later days give."""
    assert surrogate.jumps is not None
    prior: Any = prior_chain(surrogate.expansion.site.without_scale(), surrogate.centre, params)
    earlier, later = markov.cavity(prior, chain, law)
    calm, jumped = (x.site.without_scale() for x in surrogate.jumps[1:])

    def evidence(site: Site, later: Evidence) -> Path:
        onward = jax.tree.map(
            lambda x: jnp.roll(x, -1), prior_chain(site, surrogate.centre, params)
        )
        own = Evidence(earlier.score + site.score, earlier.precision + site.precision)
        return site.height + markov.log_link(own, onward, later)

    odds = jnp.nan_to_num(evidence(jumped, later) - evidence(calm, later))
    return odds, jnp.clip(jnp.nan_to_num(odds - jumped.height + calm.height), -20, 20)


def relax(surrogate: Surrogate, params: Params, belief: Belief, parallel: bool) -> Belief:
    """Move the belief toward the surrogate's posterior, damped so that outliers are safe."""
    site, centre, (h, scale, tilt, chance) = surrogate.expansion.site, surrogate.centre, belief
    chain = smoother(site, centre, params, parallel)
    if isinstance(chain, Transition):
        law = marginals(chain, parallel)
        path = centre + law.mean
    else:
        law = pair.marginals(chain, parallel)
        first, second = pair.draw_path(chain, [0 * centre, 0 * centre], parallel)
        path = jnp.stack([centre + first, second])
    if scale is not None:
        step = jnp.clip(scale_given_path(site, centre, params, path).mean - scale.mean, -0.5, 0.5)
        variance = jnp.clip(1 / site.scale_precision, 1e-8, 2.0)
        scale = Moments(scale.mean + 0.6 * step, (scale.variance + variance) / 2)
    if tilt is not None and chance is not None:
        odds, from_later = _jump_odds(surrogate, params, chain, law)
        tilt, chance = (tilt + from_later) / 2, (chance + jax.nn.sigmoid(odds)) / 2
    # Far from data the variance can be huge, and averages of exponentials with it.
    variance = (h.variance + jnp.minimum(law.variance, 4.0)) / 2
    return Belief(Moments(h.mean + 0.6 * jnp.clip(law.mean, -2, 2), variance), scale, tilt, chance)
