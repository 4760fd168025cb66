"""The sampler of the factor model.

A sweep draws the factors, moves any coefficients of X, the loadings and any common log-variance,
and then moves each path on its residuals. Where the other series say little of a residual, as for a
pegged currency or a weak factor, drawn factors would hold the path still. Those paths come last,
and take turns with the factors integrated out. Between two kept draws, each block joins as many
sweeps as warm-up found it to need.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.priors.prior import Prior
from jaxsv.core.randomness import normals, split
from jaxsv.core.sampler import Sampler, nearby_key
from jaxsv.core.transport import gibbs_step
from jaxsv.core.transport.gibbs_step import PathState, StepTuning
from jaxsv.core.transport.hmc import add_stats
from jaxsv.core.xla_fusion import one_kernel
from jaxsv.families.factor import algebra as factors
from jaxsv.families.factor.model import COMMON_NAMES
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.sampler import coefficients, common_variance, loadings, paths, residuals
from jaxsv.families.factor.sampler.clients import ResidualPath
from jaxsv.families.factor.sampler.first_guess import first_guess
from jaxsv.families.factor.sampler.residuals import posterior_of
from jaxsv.families.factor.sampler.state import State
from jaxsv.families.factor.sampler.sweeps import (
    MOST_NOISE,
    MOST_SWEEPS,
    Tuning,
    adapt,
    mean_noise_shares,
)

SEARCHES = 2
OVERSHOOT = 0.85
"""With the loadings' own overshoot, this lets a weak factor keep turning the same way."""


def _draw_factors(key: Key, state: State, panel: Panel, overshoot: Array) -> tuple[State, Array]:
    """Draw the factors on the far side of their mean from the last ones (Adler 1981)."""
    noise = jnp.sqrt(1 - overshoot**2) * normals(key, state.factor_noise)
    noise -= overshoot * state.factor_noise
    drawn = one_kernel(panel, factors.draw)(factors.gather(state.sites(panel)), noise)
    return state._replace(factor_noise=noise), drawn


def _forget_factors(state: State, drawn: Array, known: factors.Information, panel: Panel) -> State:
    """Keep only the factors' noise, which no later move of the other unknowns need heed.

    Moves given the factors pass over days with no data, on which the old noise therefore stays.
    """
    noise = one_kernel(panel, factors.find_noise)(known, drawn)
    return state._replace(factor_noise=jnp.where(panel.days > 0, noise, state.factor_noise))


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
    collapsed = mean_noise_shares(state, panel) > MOST_NOISE
    one = jnp.ones((), int)
    return Tuning(each_path, collapsed, common, one, one, state)


def init(key: Key, panel: Panel, tuning: Tuning) -> State:
    """Draw each path from its approximation."""

    def start(row: tuple[Key, Prior, StepTuning]) -> PathState:
        return gibbs_step.start(row[0], posterior_of(panel, row[1]), row[2])

    keys, first = split(key, len(tuning.collapsed) + 1), tuning.start
    drawn = lax.map(start, (keys[1:], panel.prior.paths, tuning.each_path))
    noise = normals(keys[0], first.factor_noise)
    return first._replace(paths=drawn._replace(extra=first.paths.extra), factor_noise=noise)


def _shared_blocks(
    key: Key, state: State, drawn: Array, panel: Panel, tuning: Tuning, later: Array
) -> tuple:
    """Given the factors, move the blocks that join a sweep with so many `later` ones to come."""
    keys = split(key, 5)

    def slopes(now: State, drawn: Array) -> tuple[State, Array]:
        given = now, drawn, now.sites(panel)
        if now.coef is not None:
            like = jnp.zeros((len(now.gaps), now.coef.shape[1]))
            given = coefficients.move(normals(keys[0], like), *given, panel)
        return loadings.move(keys[1], *given, panel)

    def common(now: State, drawn: Array) -> tuple:
        assert tuning.common is not None
        errors = common_variance.draw_errors(keys[2], now, drawn, panel)
        now, stats = common_variance.move(keys[3], now, errors, panel, tuning.common)
        return *common_variance.trade(keys[4], now, drawn, errors, panel), stats

    def idle(now: State, drawn: Array) -> tuple:
        return now, drawn, paths.no_stats()

    point = lax.cond(later < tuning.repeats, slopes, lambda *same: same, state, drawn)
    if tuning.common is None:
        return idle(*point)
    return lax.cond(later < tuning.common_repeats, common, idle, *point)


def step(key: Key, state: State, panel: Panel, tuning: Tuning) -> tuple[State, dict]:
    """The sweeps between two kept draws. The blocks are each path, and then the common one."""
    count, repeats = len(state.gaps), tuning.each_path.kernel.repeats

    def sweep(number: Array, carry: tuple[State, dict, dict]) -> tuple[State, dict, dict]:
        state, each, last = carry
        keys = split(nearby_key(key, first=number), count + 2)
        # Every block joins the last sweep, so that each gap goes with its draw.
        later = sweeps - 1 - number
        times = jnp.clip(repeats - later, 0, jnp.where(number > 0, 1, MOST_SWEEPS))
        given, collapsed = (times > 0) & ~tuning.collapsed, times * tuning.collapsed
        # After an even number of overshoots, a path would meet nearly its last factors again.
        overshoot = OVERSHOOT * ((number > 0) | (sweeps % 2 == 1))
        state, drawn = _draw_factors(keys[-2], state, panel, overshoot)
        state, drawn, stats = _shared_blocks(keys[-1], state, drawn, panel, tuning, later)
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
