"""The sampler of the factor model.

A sweep draws the factors, moves any coefficients of X, the loadings and any common log-variance,
and then moves each path on its residuals. Where the other series say little of a residual, as for a
pegged currency or a weak factor, drawn factors would hold the path still. Those paths come last,
and take turns with the factors integrated out. Between two kept draws, each block joins as many
sweeps as warm-up found it to need.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.gaussian.markov import Moments
from jaxsv.core.priors.prior import Prior
from jaxsv.core.randomness import normals, split
from jaxsv.core.sampler import Sampler, Window, nearby_key
from jaxsv.core.special import Real
from jaxsv.core.transport import gibbs_step
from jaxsv.core.transport.gibbs_step import PathState, StepTuning
from jaxsv.core.transport.hmc import add_stats
from jaxsv.core.transport.options import GIBBS_INEFFICIENCY
from jaxsv.core.transport.tuning import next_repeats
from jaxsv.core.xla_fusion import one_kernel
from jaxsv.families.factor import algebra as factors
from jaxsv.families.factor.model import COMMON_NAMES
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.sampler import coefficients, common_variance, loadings, paths, residuals
from jaxsv.families.factor.sampler.clients import OnePath, ResidualPath
from jaxsv.families.factor.sampler.first_guess import first_guess
from jaxsv.families.factor.sampler.residuals import posterior_of
from jaxsv.families.factor.sampler.state import State

SEARCHES = 2
OVERSHOOT = 0.85
"""With the loadings' own overshoot, this lets a weak factor keep turning the same way."""
MOST_SWEEPS, MOST_IF_FREE, MOST_FOR_BURST = 16, 2, 2
MOST_FOR_LOADINGS = 2, 6
"""The sweeps that slow loadings may ask of a series and of a factor, unless some series is pegged.
When the factors turn slowly, all loadings look slow, and more sweeps would buy nothing."""
MOST_NOISE = 0.25
"""The share of noise in a residual beyond which its path moves with the factors integrated out."""
SWEEPS_PER_SHARE, MOST_FOR_NOISE = 12, 3
"""The further sweeps that a path gets for that share. One window often misses how slow it is."""
PEGGED = 0.4
"""The share beyond which a series all but makes a factor, so that its loadings wait on its path."""


class Tuning(NamedTuple):
    """What warm-up learns. The paths' tunings have a leading axis, and say how often each moves."""

    each_path: StepTuning
    collapsed: Array
    """Whether a path moves with the factors integrated out."""
    common: StepTuning | None
    repeats: Array
    """The sweeps that move the coefficients, the loadings and the common log-variance."""
    start: State


def _draw_factors(
    key: Key, state: State, sites: factors.Sites, panel: Panel
) -> tuple[State, Array]:
    """Draw the factors on the far side of their mean from the last ones (Adler 1981)."""
    noise = math.sqrt(1 - OVERSHOOT**2) * normals(key, state.factor_noise)
    noise -= OVERSHOOT * state.factor_noise
    drawn = one_kernel(panel, factors.draw)(factors.gather(sites), noise)
    return state._replace(factor_noise=noise), drawn


def _forget_factors(state: State, drawn: Array, known: factors.Information, panel: Panel) -> State:
    """Keep only the factors' noise, which no later move of the other unknowns need heed.

    Moves given the factors pass over days with no data, on which the old noise therefore stays.
    """
    noise = one_kernel(panel, factors.find_noise)(known, drawn)
    return state._replace(factor_noise=jnp.where(panel.days > 0, noise, state.factor_noise))


def _noise_shares(state: State, panel: Panel) -> Array:
    observed = panel.rows.observed * panel.days
    return (factors.noise_shares(state.sites(panel)) * observed).sum(1) / observed.sum(1)


def prepare(key: Key, panel: Panel) -> Tuning:
    """From static factors, fit any common log-variance, and then each path in turn."""

    @jax.jit  # traced once for the shapes and the loop
    def update(now: PathState, posterior: ResidualPath) -> tuple:
        tuned, centre = paths.first_tuning(key, posterior, now.h)
        at_centre = posterior.prior.by_name(centre.values)
        site = posterior.site(tuned.kernel.approximation.surrogate, at_centre)
        return centre._replace(
            extra=posterior.to_extra(site, at_centre, centre.h, 0 * centre.h)
        ), tuned

    state, common = first_guess(panel), None
    if state.common is not None:
        noise = normals(key, state.factor_noise)
        drawn = one_kernel(panel, factors.draw)(factors.gather(state.sites(panel)), noise)
        errors = common_variance.draw_errors(key, state, drawn, panel)
        common, centre = paths.first_tuning(
            key, common_variance.pooled(errors, panel), state.common.h
        )
        state = state._replace(common=centre._replace(extra=state.common.extra))
    first, prior = paths.row_of((state.paths, panel.prior.paths), 0)
    shapes, count = jax.eval_shape(update, first, posterior_of(panel, prior))[1], len(state.gaps)
    each_path = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), shapes)

    def search(_: Array, carry: tuple[State, StepTuning]) -> tuple[State, StepTuning]:
        (now, tunings), once = carry, jnp.ones(count, int)
        known = factors.gather(now.sites(panel))
        return residuals.without_factors(
            lambda turn, _: update(turn.path, turn.posterior), now, known, panel, once, tunings
        )

    state, each_path = lax.fori_loop(0, SEARCHES, search, (state, each_path))
    collapsed = _noise_shares(state, panel) > MOST_NOISE
    return Tuning(each_path, collapsed, common, jnp.ones((), int), state)


def init(key: Key, panel: Panel, tuning: Tuning) -> State:
    """Draw each path from its approximation."""

    def start(row: tuple[Key, Prior, StepTuning]) -> PathState:
        return gibbs_step.start(row[0], posterior_of(panel, row[1]), row[2])

    keys, first = split(key, len(tuning.collapsed) + 1), tuning.start
    drawn = lax.map(start, (keys[1:], panel.prior.paths, tuning.each_path))
    noise = normals(keys[0], first.factor_noise)
    return first._replace(paths=drawn._replace(extra=first.paths.extra), factor_noise=noise)


def _shared_blocks(key: Key, state: State, panel: Panel, tuning: Tuning, move: Array) -> tuple:
    """The factors and, if they are to `move`, the slopes and the common log-variance."""
    keys, sites = split(key, 6), state.sites(panel)
    state, drawn = _draw_factors(keys[0], state, sites, panel)

    def moved() -> tuple:
        given = state, drawn, sites
        if state.coef is not None:
            like = jnp.zeros((len(sites.design), state.coef.shape[1]))
            given = coefficients.move(normals(keys[5], like), *given, panel)
        now, moved_factors = loadings.move(keys[1], *given, panel)
        if now.common is None or tuning.common is None:
            return now, moved_factors, paths.no_stats()
        errors = common_variance.draw_errors(keys[2], now, moved_factors, panel)
        now, stats = common_variance.move(keys[3], now, errors, panel, tuning.common)
        return *common_variance.trade(keys[4], now, moved_factors, errors, panel), stats

    return lax.cond(move, moved, lambda: (state, drawn, paths.no_stats()))


def step(key: Key, state: State, panel: Panel, tuning: Tuning) -> tuple[State, dict]:
    """The sweeps between two kept draws. The blocks are each path, and then the common one."""
    count, repeats = len(state.gaps), tuning.each_path.kernel.repeats

    def sweep(number: Array, carry: tuple[State, dict, dict]) -> tuple[State, dict, dict]:
        state, each, last = carry
        keys = split(nearby_key(key, first=number), count + 1)
        # Every block joins the last sweep, so that each gap goes with its draw.
        times = jnp.clip(repeats - (sweeps - 1 - number), 0, jnp.where(number > 0, 1, MOST_SWEEPS))
        given, collapsed = (times > 0) & ~tuning.collapsed, times * tuning.collapsed
        shared = number >= sweeps - tuning.repeats
        state, drawn, stats = _shared_blocks(keys[-1], state, panel, tuning, shared)
        mover, results = partial(residuals.mover, keys, tuning.each_path, panel), (each, state.gaps)
        state, results = residuals.given_factors(mover(True), state, drawn, panel, given, results)
        known = factors.gather(state.sites(panel))
        state = _forget_factors(state, drawn, known, panel)
        state, results = residuals.without_factors(
            mover(False), state, known, panel, collapsed, results
        )
        return state._replace(gaps=results[1]), results[0], add_stats(last, stats)

    # A path that needs no factors makes any further moves within the first sweep.
    sweeps = jnp.maximum((repeats * ~tuning.collapsed).max(), tuning.repeats)
    state, each, last = lax.fori_loop(
        0, sweeps, sweep, (state, paths.no_stats(count), paths.no_stats())
    )
    blocks = each if state.common is None else jax.tree.map(jnp.append, each, last)
    return state, {
        "acceptance_rate": blocks["acceptance_rate"].mean(),
        "block_acceptance_rate": blocks["acceptance_rate"],
        "diverging": blocks["diverging"].any(),
        "n_steps": blocks["n_steps"].sum(),
    }


def _next_sweeps(
    tuning: Tuning, values: Array, draws: Array, common: Array, shares: Array
) -> tuple:
    """Choose the sweeps of each path and of the shared blocks, from a window's draws."""

    def keep_up(repeats: Array, entries: Array, factor: Real = GIBBS_INEFFICIENCY) -> Array:
        return next_repeats(repeats, Window(entries, {"acceptance_rate": jnp.ones(1)}), factor)

    old, series = tuning.each_path.kernel.repeats, draws.shape[1]
    free, noisy = tuning.start.loading_sd is not None, shares > MOST_NOISE
    # With free loadings, only a noisy path has slow modes that the other blocks add.
    margins = jnp.where(noisy | (not free), GIBBS_INEFFICIENCY, 1.0)
    repeats, shared = jax.vmap(keep_up)(old, values, margins), jnp.ones((), int)
    if free:  # these factors' own parameters are not judged
        repeats = jnp.maximum(repeats, 1 + noisy).at[series:].min(MOST_IF_FREE)
    else:  # a loading is slow when it waits on the path of its series or of its factor
        pegged = (shares[:series] > PEGGED).any()
        for_series, for_factors = jnp.where(pegged, MOST_SWEEPS, jnp.array(MOST_FOR_LOADINGS))
        rows = jnp.minimum(jax.vmap(keep_up, (0, 1))(old[:series], draws), for_series)
        columns = jnp.minimum(jax.vmap(keep_up, (0, 2))(old[series:], draws), for_factors)
        repeats = jnp.maximum(repeats, jnp.append(rows, columns))
        for_noise = (SWEEPS_PER_SHARE * shares).clip(0, MOST_FOR_NOISE).astype(int)
        repeats = jnp.maximum(repeats, 1 + for_noise)
        shared = jnp.minimum(keep_up(tuning.repeats, draws.reshape(len(draws), -1)), for_factors)
    if tuning.common is not None:  # the burst waits on the error scales of all paths
        least = jnp.minimum(keep_up(old.min(), common, 0.8), MOST_FOR_BURST)
        repeats, shared = jnp.maximum(repeats, least), jnp.maximum(shared, least)
    return repeats.clip(1, MOST_SWEEPS), shared.clip(1, MOST_SWEEPS)


def adapt(tuning: Tuning, window: Window, panel: Panel) -> Tuning:
    """Retune each path by its own draws, and give slow blocks more sweeps."""
    start, rates = tuning.start, window.stats["block_acceptance_rate"].T
    count, width = start.paths.values.shape
    ends = [count * (width + 2), window.positions.shape[1] - start.loadings.size]
    each, shared, flat = jnp.split(window.positions, ends, axis=1)
    each = each.reshape(len(each), count, -1).swapaxes(0, 1)
    each = each[..., :-1].at[..., 0].add(each[..., -1].mean(1, keepdims=True) - each[..., -1])
    moments = paths.window_moments(window, panel.scale)
    path_moments = jax.tree.map(lambda rows: rows[:count], moments)

    def retune(
        posterior: OnePath, tuned: StepTuning, positions: Array, rate: Array, moments: Moments
    ) -> StepTuning:
        return paths.adapt(tuned, Window(positions, {"acceptance_rate": rate}), moments, posterior)

    each_path = lax.map(
        lambda x: retune(posterior_of(panel, x[1]), *x[0]),
        ((tuning.each_path, each, rates[:count], path_moments), panel.prior.paths),
    )
    draws, common = flat.reshape(-1, *start.loadings.shape), tuning.common
    start = start._replace(loadings=draws.mean(0))
    centre = start._replace(
        paths=start.paths._replace(values=each[..., :-1].mean(1), h=path_moments.mean)
    )
    if common is not None and start.common is not None:
        posterior = common_variance.pooled(
            common_variance.Errors(*4 * [0 * panel.days[None]]), panel
        )
        common = retune(posterior, common, shared, rates[-1], paths.row_of(moments, count))
    values = jnp.where(panel.prior.paths.marginals.free[:, None], each[..., :-1], 0.0)
    shares, of_common = _noise_shares(centre, panel), shared[:, :-1] - shared[:1, :-1]
    repeats, shared_repeats = _next_sweeps(tuning, values, draws, of_common, shares)
    each_path = each_path._replace(kernel=each_path.kernel._replace(repeats=repeats))
    return Tuning(each_path, shares > MOST_NOISE, common, shared_repeats, start)


def params(state: State, panel: Panel, tuning: Tuning) -> Params:
    """The parameters of a state."""
    values = state.each(panel) | {"loadings": state.loadings}
    if state.coef is not None:
        values["coef"] = state.coef
    if "beta" in values:
        values["beta"] = values["beta"][len(state.loadings) :]
    if state.common is not None and panel.prior.common is not None:
        common = panel.prior.common.by_name(state.common.values)
        values |= {name: common[inner] for name, inner in COMMON_NAMES.items()}
    return values if state.loading_sd is None else values | {"loading_sd": state.loading_sd}


# Among nearly equal series, a chain can lay an outlier on the wrong one and never take it back.
FACTOR = Sampler(prepare, init, step, adapt, params, warmup=300, regroups=True)
