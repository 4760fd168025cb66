"""The moves of a factor model's paths, each on its own residual: given the factors, or without."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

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


class Turn(NamedTuple):
    """A path that is to move. `visit` counts its earlier turns in the sweep."""

    visit: Array | int
    number: Array
    path: PathState
    posterior: ResidualPath


Update = Callable[[Turn, Tree], tuple[PathState, Tree]]
"""From a path's turn and its results so far, make its new state and results."""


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
        return update(Turn(0, number, path, posterior_of(panel, prior, residual)), result)

    if panel.parallel:
        new = jax.vmap(one, (0, None))(jnp.arange(len(wanted)), old)
        moved, results = jax.vmap(select)(wanted, new, old)
    else:
        moved, results = _in_turn(lambda i, x: paths.with_row(x, i, one(i, x)), wanted, old)
    return state._replace(paths=moved), results


def without_factors(
    update: Update,
    state: State,
    known: algebra.Information,
    panel: Panel,
    times: Array,
    results: Tree,
) -> tuple[State, Tree]:
    """Update the paths in turn, each so many `times`, with the factors integrated out.

    What is `known` of the factors is that which all the state's sites say.
    """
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
        new = update(Turn(visit, number, path, posterior), result)
        return paths.with_row(carry[0], number, new), algebra.include(others, site(new[0]))

    start = (state.paths, results), known
    (moved, results), _ = lax.fori_loop(
        0, times.max(), lambda n, x: _in_turn(partial(turn, n), times > n, x), start
    )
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

    def update(turn: Turn, old: tuple) -> tuple:
        chosen = move_student if sums_scales and has_plain_scales(panel.model) else move
        key, tuned = nearby_key(keys[turn.number], turn.visit), paths.row_of(tunings, turn.number)
        new, stats, gap = one_kernel_if_possible(panel, chosen)(
            key, turn.path, turn.posterior, tuned
        )
        return new, (add_stats(old[0], stats), gap)

    return update
