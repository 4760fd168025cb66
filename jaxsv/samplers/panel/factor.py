"""The sampler of the factor model. The factors are integrated out of every step.

A sweep moves the loadings, and then each path with its parameters. The paths take turns, since
without the factors they are not independent. Between two kept draws, each block joins as many
sweeps as warm-up found it to need.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Matrix, Params, Scalar, Vector
from jaxsv.models.panel import NoisyObservation
from jaxsv.priors.prior import Prior
from jaxsv.samplers.base import Sampler, Window
from jaxsv.samplers.panel import loadings, paths
from jaxsv.samplers.panel.base import Panel
from jaxsv.samplers.panel.loadings import State
from jaxsv.samplers.transport import gibbs_step
from jaxsv.samplers.transport.gibbs_step import PathState, StepTuning
from jaxsv.samplers.transport.posterior import Posterior
from jaxsv.samplers.transport.tuning import CAUTION, FIRST_STEPS, next_repeats, next_steps
from jaxsv.statespace.factor_sites import make_rows, make_site, make_sites, read_residual
from jaxsv.statespace.factors import Information, gather, include

SEARCHES, STATIC_ROUNDS = 8, 200
MOST_SWEEPS = 16


class Tuning(NamedTuple):
    """A tuning for each path; and for the loadings a start, a whitening and two counts."""

    each_path: StepTuning
    loadings: Array
    scale_matrix: Matrix
    steps: Scalar
    repeats: Array


def _visit(
    update: Callable, state: State, panel: Panel, wanted: Array, idle: Any, *columns: Any
) -> tuple[State, Any]:
    """Replace each wanted path in turn by `update(path, its posterior, *its columns)`.

    That also gives a result, for which the other paths keep their entry of `idle`.
    """
    priors, rows = panel.prior.paths, make_rows(panel.data, panel.scale)
    sites = make_sites(priors.by_name(state.paths.values), state.h, rows, state.loadings)

    def turn(known: Information, own: tuple) -> tuple[Information, tuple]:
        go, idle, now, prior, row, site, *rest = own

        def replace() -> tuple[Information, tuple]:
            others = include(known, site, -1.0)
            data = read_residual(others, row, site.design, panel.data)
            new, result = update(now, panel.one_path(prior, data), *rest)
            new_site = make_site(prior.by_name(new.values), new.h, row, site.design)
            return include(others, new_site), (new, result)

        return lax.cond(go, replace, lambda: (known, (now, idle)))

    each = (wanted, idle, state.paths, priors, rows, sites, *columns)
    moved, results = lax.scan(turn, gather(sites), each)[1]
    return state._replace(paths=moved), results


def _blank(panel: Panel, prior: Prior) -> Posterior:
    """A path's posterior with no series, for all that needs just its prior and its length."""
    zero = jnp.zeros(panel.shape[1])
    return panel.one_path(prior, panel.data.one_series(zero, zero, zero, NoisyObservation(zero)))


def _static_factors(correlation: Matrix, size: int) -> tuple[Matrix, Vector]:
    """Loadings and own variances by maximum-likelihood factor analysis."""

    def improve(_: Array, carry: tuple[Matrix, Vector]) -> tuple[Matrix, Vector]:
        sd = jnp.sqrt(carry[1])[:, None]
        values, axes = jnp.linalg.eigh(correlation / (sd * sd.T))
        matrix = sd * axes[:, -size:] * jnp.sqrt(jnp.maximum(values[-size:] - 1, 0.01))
        return matrix, jnp.maximum(1 - (matrix**2).sum(1), 0.005)

    start = (jnp.zeros((len(correlation), size)), jnp.full(len(correlation), 0.5))
    return lax.fori_loop(0, STATIC_ROUNDS, improve, start)


def _first_guess(panel: Panel) -> State:
    """Constant volatilities, and static factors that are turned toward their leaders."""
    (y, observed, *_), normals = panel.data, panel.prior.normal
    bound, leading = 4 * panel.scale[: len(y)], 1.0 * normals.leading
    y = jnp.clip(y, -bound, bound) / jnp.sqrt(observed.sum(1, keepdims=True))
    sd = jnp.linalg.norm(y, axis=1, keepdims=True)
    matrix, own = _static_factors((y / sd) @ (y / sd).T, leading.shape[1])
    cross = matrix @ (matrix.T @ leading) + 1e-4 * leading
    matrix = sd * jnp.linalg.solve(jnp.linalg.cholesky(leading.T @ cross), cross.T).T
    sizes = (matrix * leading).sum(0)
    level = jnp.log(jnp.append(own * sd[:, 0] ** 2, sizes**2))
    marginals = panel.prior.paths.marginals
    level = jnp.where(
        marginals.free[:, 0] & (marginals.ends[:, 0] == 0), level, marginals.guess[:, 0]
    )
    flat = PathState(
        marginals.guess.at[:, 0].set(level), level[:, None] + jnp.zeros(panel.shape), level
    )
    return State(jnp.where(normals.sd > 0, matrix / sizes, normals.mean), flat)


def prepare(key: Key, panel: Panel) -> Tuning:
    """Fit the loadings and each path in turn, a few times over."""

    @jax.jit  # traced once for the shapes and the loop
    def update(now: PathState, posterior: Posterior) -> tuple[PathState, StepTuning]:
        return paths.first_tuning(key, posterior, now.h)[::-1]

    def search(
        _: Array, carry: tuple[State, StepTuning, Matrix]
    ) -> tuple[State, StepTuning, Matrix]:
        state, scale_matrix = loadings.climb(carry[0], panel)
        return *_visit(update, state, panel, jnp.ones(len(state.h), bool), carry[1]), scale_matrix

    state = _first_guess(panel)
    first, prior = jax.tree.map(lambda rows: rows[0], (state.paths, panel.prior.paths))
    shapes = jax.eval_shape(update, first, _blank(panel, prior))[1]
    each_path = jax.tree.map(lambda x: jnp.zeros((len(state.h), *x.shape), x.dtype), shapes)
    state, each_path, scale_matrix = lax.fori_loop(
        0, SEARCHES, search, (state, each_path, jnp.eye(state.loadings.size))
    )
    return Tuning(
        each_path, state.loadings, scale_matrix, jnp.asarray(FIRST_STEPS, float), jnp.ones((), int)
    )


def init(key: Key, panel: Panel, tuning: Tuning) -> State:
    """Draw each path from its approximation."""

    def start(own: tuple[Key, Prior, StepTuning]) -> PathState:
        return gibbs_step.start(own[0], _blank(panel, own[1]), own[2])

    keys = jax.random.split(key, panel.shape[0])
    return State(tuning.loadings, lax.map(start, (keys, panel.prior.paths, tuning.each_path)))


def step(key: Key, state: State, panel: Panel, tuning: Tuning) -> tuple[State, dict]:
    """The sweeps between two kept draws. The blocks are each path, and then the loadings."""
    count, repeats = len(state.h), tuning.each_path.kernel.repeats

    def update(
        now: PathState, posterior: Posterior, key: Key, tuned: StepTuning, old: dict
    ) -> tuple:
        # The other blocks wait on this path, so its noise turns at full pace.
        new, stats = gibbs_step.move(key, now, posterior, tuned, pace=1.0)
        return new, paths.add_stats(old, stats)

    def sweep(number: Array, carry: tuple[State, dict, dict]) -> tuple[State, dict, dict]:
        state, each, last = carry
        keys = jax.random.split(jax.random.fold_in(key, number), count + 1)

        def move_loadings() -> tuple[State, dict]:
            new, stats = loadings.move(keys[-1], state, panel, tuning.scale_matrix, tuning.steps)
            return new, paths.add_stats(last, stats)

        moved, last = lax.cond(number < tuning.repeats, move_loadings, lambda: (state, last))
        columns = (keys[:-1], tuning.each_path, each)
        return *_visit(update, moved, panel, number < repeats, each, *columns), last

    sweeps = jnp.maximum(repeats.max(), tuning.repeats)
    state, each, last = lax.fori_loop(
        0, sweeps, sweep, (state, paths.no_stats(count), paths.no_stats())
    )
    blocks = jax.tree.map(jnp.append, each, last)
    return state, {
        "acceptance_rate": blocks["acceptance_rate"].mean(),
        "block_acceptance_rate": blocks["acceptance_rate"],
        "diverging": blocks["diverging"].any(),
        "n_steps": blocks["n_steps"].sum(),
    }


def adapt(tuning: Tuning, window: Window, panel: Panel) -> Tuning:
    """Retune each path by its own draws, and whiten the loadings at the mean of all."""
    moments = paths.window_moments(window, panel.scale)
    rates = window.stats["block_acceptance_rate"].T
    size = tuning.loadings.size
    each, flat = window.positions[:, :-size], window.positions[:, -size:]
    each = each.reshape(len(each), len(moments.mean), -1).swapaxes(0, 1)

    def retune(own: tuple) -> StepTuning:
        tuned, positions, rate, moments, prior = own
        own_window = Window(positions, {"acceptance_rate": rate})
        return paths.adapt(tuned, own_window, moments, _blank(panel, prior))

    def keep_up(repeats: Array, entries: Array, rate: Array) -> Array:
        return next_repeats(repeats, Window(entries, {"acceptance_rate": rate}), CAUTION)

    each_path = lax.map(retune, (tuning.each_path, each, rates[:-1], moments, panel.prior.paths))
    # A loading is slow when it waits on the path of its series or of its factor.
    draws, old = flat.reshape(-1, *tuning.loadings.shape), tuning.each_path.kernel.repeats
    series = draws.shape[1]
    rows = jax.vmap(keep_up, (0, 1, 0))(old[:series], draws, rates[:series])
    columns = jax.vmap(keep_up, (0, 2, 0))(old[series:], draws, rates[series:-1])
    repeats = jnp.maximum(jnp.append(rows, columns), each_path.kernel.repeats).clip(1, MOST_SWEEPS)
    each_path = each_path._replace(kernel=each_path.kernel._replace(repeats=repeats))
    centre = PathState(each[..., :-1].mean(1), moments.mean, each_path.level.information)
    mean = State(flat.mean(0).reshape(tuning.loadings.shape), centre)
    scale_matrix = loadings.find_scale(mean, panel)
    own = Window(flat, {"acceptance_rate": rates[-1]})
    return Tuning(
        each_path,
        mean.loadings,
        jnp.where(jnp.isfinite(scale_matrix).all(), scale_matrix, tuning.scale_matrix),
        next_steps(tuning.steps, own),
        jnp.minimum(keep_up(tuning.repeats, flat, rates[-1]), MOST_SWEEPS),
    )


def params(state: State, panel: Panel, tuning: Tuning) -> Params:
    """The parameters of a state."""
    found = panel.prior.paths.by_name(state.paths.values) | {"loadings": state.loadings}
    if "beta" in found:
        found["beta"] = found["beta"][len(state.loadings) :]
    return found


# Among nearly equal series, a chain can lay an outlier on the wrong one and never take it back.
FACTOR = Sampler(prepare, init, step, adapt, params, warmup=300, regroups=True)
