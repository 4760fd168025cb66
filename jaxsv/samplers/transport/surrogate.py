"""A linear-Gaussian stand-in for the model, for any value of the parameters."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Key, Params, Path
from jaxsv.models import state
from jaxsv.models.model import Model, error_dist, joins_scale, jump_dist, samples_indicators
from jaxsv.models.parameters import STATE_PARAMETERS
from jaxsv.models.special import wide_sum
from jaxsv.samplers.base import Posterior
from jaxsv.samplers.coordinates import PathLevel, path_level
from jaxsv.samplers.transport.sites import Expansion, Powers, Site, blend, expand, powers
from jaxsv.statespace import markov, pair
from jaxsv.statespace.markov import (
    GaussianPotential,
    Moments,
    Transition,
    condition,
    delay,
    marginals,
)
from jaxsv.statespace.pair import PairTransition

SUREST, LEAST_SHARE = 0.97, 0.02
"""The most that a jump's chance can be in a proposal, and the least as a share of `jump_prob`."""


class LatentMoments(NamedTuple):
    """Where the unknowns of each day are thought to lie."""

    h: Moments
    scale: Moments | None = None
    chance: Path | None = None
    """That of a jump."""


class Jumps(NamedTuple):
    """A jump takes the day's shock away from tomorrow's h, or raises it, which makes two modes.

    So the sampler holds an indicator for each day, and the sites follow it.
    """

    chance: Path
    """That with which a jump is proposed."""
    no_jump: Expansion
    jumped: Expansion


class Surrogate(NamedTuple):
    """The expansion about the path `centre`, made at the parameters `anchor`."""

    centre: Path
    expansion: Expansion
    anchor: Params
    level: PathLevel
    powers: Powers = Powers()
    jumps: Jumps | None = None

    def centre_at(self, model: Model, params: Params) -> Path:
        """The path about which the sites stand at other parameters."""
        excess = error_dist(model).log_excess
        return self.centre + (excess(params) - excess(self.anchor))

    def site(self, model: Model, params: Params) -> Site:
        """The sites at other parameters. A volatility jump keeps its size in units of its sd."""
        site = self.expansion.at(params, self.anchor, self.powers)
        if site.vol_jump is None or (moments := jump_dist(model).vol_jump) is None:
            return site
        ratio = moments.sd(params) / moments.sd(self.anchor)
        return site._replace(
            vol_jump=ratio * site.vol_jump, vol_jump_variance=ratio**2 * site.vol_jump_variance
        )


class ConditionedSurrogate(NamedTuple):
    """A surrogate given the indicators, and the log mass of their proposal."""

    surrogate: Surrogate
    jumped: Array | None = None
    log_chance: Any = None


def condition_on_jumps(surrogate: Surrogate, jumped: Array | None) -> ConditionedSurrogate:
    """Condition on the indicators. With None, the jumps are summed out."""
    if jumped is None or (jumps := surrogate.jumps) is None:
        return ConditionedSurrogate(surrogate)
    expansion = jax.tree.map(
        lambda a, b: jnp.where(jumped, b.T, a.T).T, jumps.no_jump, jumps.jumped
    )
    log_chance = wide_sum(jnp.log(jnp.where(jumped, jumps.chance, 1 - jumps.chance)))
    return ConditionedSurrogate(
        surrogate._replace(expansion=expansion, jumps=None), jumped, log_chance
    )


def draw_jumps(key: Key, surrogate: Surrogate) -> Array | None:
    """Indicators from their proposal, if the surrogate has any."""
    if (jumps := surrogate.jumps) is None:
        return None
    return jax.random.uniform(key, jumps.chance.shape, jnp.float32) < jumps.chance


def first_moments(model: Model, centre: Path) -> LatentMoments:
    """Near a path, with ordinary errors and no jumps."""
    zero = jnp.zeros_like(centre)
    scale = Moments(zero, zero + 0.05) if joins_scale(model) else None
    return LatentMoments(
        Moments(centre, zero + 0.1), scale, zero if samples_indicators(model) else None
    )


def _proposed(chance: Path, usual: Array) -> Path:
    """A suspect day is proposed more often than believed, as neighbours may only jump together."""
    raised = jnp.minimum(chance + 4 * (chance - 5 * usual), 0.25)
    return jnp.clip(jnp.maximum(chance, raised), LEAST_SHARE * usual, SUREST)


def make_surrogate(posterior: Posterior, params: Params, latent: LatentMoments) -> Surrogate:
    """Expand the model at `params`."""
    (h, scale, chance), jumps = latent, None
    if chance is None:
        expansion = expand(posterior, params, h, scale, None)
    else:
        both = jax.vmap(partial(expand, posterior, params, h, scale))(jnp.array([False, True]))
        each = [jax.tree.map(lambda x, i=i: x[i], both) for i in range(2)]
        real = jnp.arange(len(chance)) < posterior.data.length  # the padding has no jumps
        proposed = real * _proposed(chance, params["jump_prob"])
        expansion, jumps = blend(real * chance, *each), Jumps(proposed, *each)
    anchor = {name: value for name, value in params.items() if name not in STATE_PARAMETERS}
    shock = delay(expansion.site.without_scale().shock)
    level = path_level(
        posterior.data, h.mean - error_dist(posterior.model).log_excess(params), shock
    )
    return Surrogate(h.mean, expansion, anchor, level, powers(posterior), jumps)


def prior_chain(site: Site, centre: Path, params: Params) -> Transition | PairTransition:
    """The surrogate's prior of the path, from sites with no b. Its first row is centred."""
    each, zero = state.parts(params), jnp.zeros_like(centre)
    moving = state.transition_covariance(params, site.known)
    slope, shift, covariance = [], [], []
    for i, part in enumerate(each):
        middle = zero if i else centre
        mean = state.transition_mean(part, middle, site.shock)
        if i == 0 and site.vol_jump is not None:
            mean += site.vol_jump
            moving[0][0] += site.vol_jump_variance
        shift.append(delay(mean, part["mu"]) - middle)
        lever = state.leverage_slope(part) * site.shock_slope if "rho" in part else zero
        own, start = np.eye(len(each))[i].tolist(), state.stationary_variance(part)
        slope.append([delay(share * part["phi"] + lever) for share in own])
        covariance.append([delay(x + zero, own[j] * start) for j, x in enumerate(moving[i])])
    if len(each) == 2:
        return PairTransition(slope, shift, covariance)
    return Transition(slope[0][0], shift[0], covariance[0][0])


def linear_model(site: Site, centre: Path, params: Params) -> tuple[Any, GaussianPotential]:
    """The distribution of the path before the evidence, and the evidence, with b integrated out."""
    site = site.without_scale()
    return prior_chain(site, centre, params), GaussianPotential(site.score, site.precision)


def smoother(site: Site, centre: Path, params: Params, parallel: bool = False) -> Any:
    """The surrogate's posterior of the path less its centre, as a chain."""
    prior, potential = linear_model(site, centre, params)
    if isinstance(prior, Transition):
        return condition(prior, potential, parallel)
    return pair.condition(prior, potential, parallel)


def scale_given_path(site: Site, centre: Path, params: Params, path: Array) -> Moments:
    """The surrogate's distribution of each b, given that day's state and its move."""
    x, move, reduced = state.total(path) - centre, state.moves(params, path), site.without_scale()
    doubt = 0.0
    if site.vol_jump is not None:
        move[0] -= site.vol_jump
        doubt = site.vol_jump_variance / state.parts(params)[0]["sigma"] ** 2
    hint, explained = state.shock_given(params, move)
    variance, followed = 1 / site.scale_precision, jnp.arange(len(x)) < len(x) - 1
    gain = followed * site.scale_shock * variance / (1 - explained * reduced.known + doubt)
    surprise = hint - explained * (reduced.shock + reduced.shock_slope * x)
    mean = variance * (site.scale_score - site.cross * x) + gain * surprise
    return Moments(mean, variance * (1 - gain * explained * site.scale_shock))


def _jump_odds(surrogate: Surrogate, params: Params, chain: Transition, moments: Moments) -> Path:
    """The log odds of a jump given all other days, from the cavity of expectation propagation."""
    assert surrogate.jumps is not None
    prior: Any = prior_chain(surrogate.expansion.site.without_scale(), surrogate.centre, params)
    earlier, later = markov.cavity(prior, chain, moments)
    no_jump, jumped = (x.site.without_scale() for x in surrogate.jumps[1:])

    def potential(site: Site) -> Path:
        onward = jax.tree.map(
            lambda x: jnp.roll(x, -1), prior_chain(site, surrogate.centre, params)
        )
        own = GaussianPotential(earlier.score + site.score, earlier.precision + site.precision)
        return site.height + markov.log_link(own, onward, later)

    return jnp.nan_to_num(potential(jumped) - potential(no_jump))


def update_moments(
    surrogate: Surrogate, params: Params, latent: LatentMoments, parallel: bool
) -> LatentMoments:
    """A damped step of Gaussian variational inference (Khan and Lin 2017), safe at outliers."""
    site, centre, (h, scale, chance) = surrogate.expansion.site, surrogate.centre, latent
    chain = smoother(site, centre, params, parallel)
    if isinstance(chain, Transition):
        moments = marginals(chain, parallel)
        path = centre + moments.mean
    else:
        moments = pair.marginals(chain, parallel)
        first, second = pair.draw_path(chain, [0 * centre, 0 * centre], parallel)
        path = jnp.stack([centre + first, second])
    if scale is not None:
        step = jnp.clip(scale_given_path(site, centre, params, path).mean - scale.mean, -0.5, 0.5)
        variance = jnp.clip(1 / site.scale_precision, 1e-8, 2.0)
        scale = Moments(scale.mean + 0.6 * step, (scale.variance + variance) / 2)
    if chance is not None:
        chance = (chance + jax.nn.sigmoid(_jump_odds(surrogate, params, chain, moments))) / 2
    # Far from data the variance can be huge, and averages of exponentials with it.
    variance = (h.variance + jnp.minimum(moments.variance, 4.0)) / 2
    return LatentMoments(
        Moments(h.mean + 0.6 * jnp.clip(moments.mean, -2, 2), variance), scale, chance
    )
