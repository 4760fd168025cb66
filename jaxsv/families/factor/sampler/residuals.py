"""The moves of a factor model's paths, each on its own residual: given the factors, or without."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Scalar
from jaxsv.core.priors.prior import Prior
from jaxsv.core.randomness import split
from jaxsv.core.sampler import Stats, nearby_key, select
from jaxsv.core.special import Tree
from jaxsv.core.transport import gibbs_step
from jaxsv.core.transport.gibbs_step import PathState, StepTuning
from jaxsv.core.transport.hmc import add_stats
from jaxsv.core.xla_fusion import one_kernel, one_kernel_if_possible
from jaxsv.families.factor import algebra, sites
from jaxsv.families.factor.model import path_model
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.sampler import paths
from jaxsv.families.factor.sampler.clients import ResidualPath
from jaxsv.families.factor.sampler.state import State
from jaxsv.families.factor.sampler.student import StudentPath, has_plain_scales

Update = Callable[[Array | int, Array, PathState, ResidualPath, Tree], tuple[PathState, Tree]]
"""From the round and a path's number, state, posterior and results, make its state and results."""


def posterior_of(
    panel: Panel, prior: Prior, residual: sites.Residual | None = None
) -> ResidualPath:
    """Return one path's posterior. With no residual, only its prior and its length have meaning."""
    y, observed, noise = residual or 3 * [0 * panel.days]
    data = panel.data.one_series(y, observed, 0 * y)
    return ResidualPath(path_model(panel.model), prior, data, 1.0, panel.parallel, noise=noise)


def _standardised(residual: sites.Residual, inverse_sd: Array) -> sites.Residual:
    y, observed, noise = residual
    return sites.Residual(y * inverse_sd, observed, noise * inverse_sd**2)


def _in_turn(turn: Callable, wanted: Array, carry: Tree) -> Tree:
    """Apply `turn(number, carry)` for each path that is wanted."""
    order = jnp.argsort(~wanted)
    return lax.fori_loop(0, wanted.sum(), lambda place, x: turn(order[place], x), carry)


def given_factors(
    update: Update, state: State, factors: Array, panel: Panel, wanted: Array, results: Tree
) -> tuple[State, Tree]:
    """Update the `wanted` paths, which are independent given the factors.

    An accelerator moves them all at once. A CPU is faster with one at a time in its cache.
    """
    fixed = state.rows(panel), sites.make_design(state.loadings), panel.prior.paths
    days, inverse_sd, old = panel.days, jnp.exp(-state.common_level / 2), (state.paths, results)

    def one(number: Array, each: tuple) -> tuple:
        (row, design, prior), (path, result) = paths.row_of((fixed, each), number)
        residual = _standardised(sites.given_factors(factors, row, design, days), inverse_sd)
        return update(0, number, path, posterior_of(panel, prior, residual), result)

    if panel.parallel:
        new = jax.vmap(one, (0, None))(jnp.arange(len(wanted)), old)
        moved, results = jax.vmap(select)(wanted, new, old)
    else:
        moved, results = _in_turn(lambda i, x: paths.with_row(x, i, one(i, x)), wanted, old)
    return state._replace(paths=moved), results


def without_factors(
    update: Update, state: State, panel: Panel, times: Array, results: Tree
) -> tuple[State, Tree]:
    """Update the paths in turn, each so many `times`, with the factors integrated out."""
    fixed = state.rows(panel), sites.make_design(state.loadings), panel.prior.paths
    days, common = panel.days, state.common_level
    inverse_sd = jnp.exp(-common / 2)

    def turn(visit: Array, number: Array, carry: tuple) -> tuple:
        (row, design, prior), (path, result) = paths.row_of((fixed, carry[0]), number)

        def site(path: PathState) -> algebra.Sites:
            params = prior.by_name(path.values)
            return sites.make_site(params, path.h, row, design, path.extra, common)

        def leave_out(known: algebra.Information) -> tuple:
            others = algebra.include(known, site(path), -1.0)
            return others, sites.given_others(others, row, design, days)

        others, residual = one_kernel(panel, leave_out)(carry[1])
        posterior = posterior_of(panel, prior, _standardised(residual, inverse_sd))
        new = update(visit, number, path, posterior, result)
        return paths.with_row(carry[0], number, new), algebra.include(others, site(new[0]))

    def rounds() -> tuple:
        start = (state.paths, results), algebra.gather(state.sites(panel))
        return lax.fori_loop(
            0, times.max(), lambda n, x: _in_turn(partial(turn, n), times > n, x), start
        )[0]

    moved, results = lax.cond(times.any(), rounds, lambda: (state.paths, results))
    return state._replace(paths=moved), results


def mover(keys: Key, tunings: StepTuning, panel: Panel, sums_scales: bool) -> Update:
    """Return the update that moves a path. Its row of results has its statistics and its gap.

    With `sums_scales`, any error scales that allow it are integrated out, and then drawn afresh.
    """

    def move(
        key: Key, now: PathState, posterior: ResidualPath, tuned: StepTuning
    ) -> tuple[PathState, Stats, Scalar]:
        tuned, gap = paths.levelled(tuned, posterior)
        # The other blocks wait on this path, so its noise turns at full pace.
        return *gibbs_step.move(key, now, posterior, tuned, pace=1.0), gap

    def move_student(
        key: Key, now: PathState, posterior: ResidualPath, tuned: StepTuning
    ) -> tuple[PathState, Stats, Scalar]:
        noise_key, key, scale_key = split(key, 3)
        student = StudentPath.of(noise_key, posterior, now)
        new, stats, gap = move(key, now._replace(extra=None), student, tuned)
        return student.with_tails(scale_key, new), stats, gap

    def update(
        visit: Array | int, number: Array, now: PathState, posterior: ResidualPath, old: tuple
    ) -> tuple:
        chosen = move_student if sums_scales and has_plain_scales(panel.model) else move
        kernel = one_kernel_if_possible(panel, chosen)
        new, stats, gap = kernel(
            nearby_key(keys[number], visit), now, posterior, paths.row_of(tunings, number)
        )
        return new, (add_stats(old[0], stats), gap)

    return update
