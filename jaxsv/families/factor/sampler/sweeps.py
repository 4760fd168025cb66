"""What warm-up learns of a factor model: how each path moves, and how often each block does."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv.core.gaussian.markov import Moments
from jaxsv.core.sampler import Window
from jaxsv.core.transport.gibbs_step import StepTuning
from jaxsv.core.transport.options import GIBBS_INEFFICIENCY
from jaxsv.core.transport.tuning import next_repeats
from jaxsv.families.factor import algebra as factors
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.sampler import common_variance, paths
from jaxsv.families.factor.sampler.clients import OnePath
from jaxsv.families.factor.sampler.residuals import posterior_of
from jaxsv.families.factor.sampler.state import State

MOST_SWEEPS, MOST_IF_FREE, MOST_FOR_BURST = 16, 2, 2
SWEEPS_FOR_PAIRS = 3
"""The sweeps of free loadings where two series make a factor, and can trade their shares of it."""
MOST_FOR_LOADINGS = 2, 6
"""The sweeps that slow loadings may ask of a series and of a factor, unless some series is pegged.
When the factors turn slowly, all loadings look slow, and more sweeps would buy nothing."""
MOST_NOISE = 0.25
"""The share of noise in a residual beyond which its path moves with the factors integrated out."""
SWEEPS_PER_SHARE, MOST_FOR_NOISE = 12, 3
"""The further sweeps that a path gets for that share. One window often misses how slow it is."""
PEGGED = 0.4
"""The share beyond which a series all but makes a factor, so that its loadings wait on its path."""
FIRMLY_PEGGED = 0.6
"""The share beyond which noisy paths wait on each other, and so gain from moving more often than
free loadings do."""


class Tuning(NamedTuple):
    """What warm-up learns. The paths' tunings have a leading axis, and say how often each moves."""

    each_path: StepTuning
    collapsed: Array
    """Whether a path moves with the factors integrated out."""
    common: StepTuning | None
    repeats: Array
    """The sweeps that move the coefficients and the loadings."""
    common_repeats: Array
    """How many of those sweeps move the common log-variance too."""
    start: State


def mean_noise_shares(state: State, panel: Panel) -> Array:
    """Return the share of each path's residual that is noise from the factors, over its days."""
    observed = panel.rows.observed * panel.days
    return (factors.noise_shares(state.sites(panel)) * observed).sum(1) / observed.sum(1)


def _next_sweeps(
    tuning: Tuning, values: Array, draws: Array, common: Array, shares: Array
) -> tuple:
    """From a window's draws, choose the sweeps of each path, the loadings and the common path."""

    def keep_up(repeats: Array, entries: Array, factor: float = GIBBS_INEFFICIENCY) -> Array:
        return next_repeats(repeats, Window(entries, {"acceptance_rate": jnp.ones(1)}), factor)

    old, series = tuning.each_path.kernel.repeats, draws.shape[1]
    free, noisy = tuning.start.loading_sd is not None, shares > MOST_NOISE
    repeats = jax.vmap(keep_up, (0, 0, None))(old, values, 1.0 if free else GIBBS_INEFFICIENCY)
    if free:  # a noisy series waits on the loadings, and these factors' own values are not judged
        shared = jnp.where(noisy[:series].any(), SWEEPS_FOR_PAIRS, 1)
        alone = repeats.at[series:].min(MOST_IF_FREE) * (~noisy | (shares.max() > FIRMLY_PEGGED))
        repeats = jnp.maximum(alone, noisy * jnp.maximum(shared, 2))
    else:  # a loading is slow when it waits on the path of its series or of its factor
        pegged = (shares[:series] > PEGGED).any()
        for_series, for_factors = jnp.where(pegged, MOST_SWEEPS, jnp.array(MOST_FOR_LOADINGS))
        rows = jnp.minimum(jax.vmap(keep_up, (0, 1))(old[:series], draws), for_series)
        columns = jnp.minimum(jax.vmap(keep_up, (0, 2))(old[series:], draws), for_factors)
        repeats = jnp.maximum(repeats, jnp.append(rows, columns))
        for_noise = (SWEEPS_PER_SHARE * shares).clip(0, MOST_FOR_NOISE).astype(int)
        repeats = jnp.maximum(repeats, 1 + for_noise)
        shared = jnp.minimum(keep_up(tuning.repeats, draws.reshape(len(draws), -1)), for_factors)
    for_common = jnp.ones((), int) if free else shared
    if tuning.common is not None:  # the burst waits on the error scales of all paths
        least = jnp.minimum(keep_up(old.min(), common, 0.8), MOST_FOR_BURST)
        repeats, shared, for_common = (jnp.maximum(x, least) for x in (repeats, shared, for_common))
    return tuple(x.clip(1, MOST_SWEEPS) for x in (repeats, shared, for_common))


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
    shares, of_common = mean_noise_shares(centre, panel), shared[:, :-1] - shared[:1, :-1]
    repeats, for_loadings, for_common = _next_sweeps(tuning, values, draws, of_common, shares)
    each_path = each_path._replace(kernel=each_path.kernel._replace(repeats=repeats))
    return Tuning(each_path, shares > MOST_NOISE, common, for_loadings, for_common, start)
