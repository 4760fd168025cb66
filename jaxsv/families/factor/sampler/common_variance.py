"""The log-variance that all paths of a factor model share, given the factors.

The data pin its sum with each path, so two moves trade it against all paths at once.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Scalar
from jaxsv.core.gaussian import markov
from jaxsv.core.randomness import normals, split
from jaxsv.core.sampler import Stats, map_rows, nearby_key
from jaxsv.core.transport import gibbs_step
from jaxsv.core.transport.gibbs_step import StepTuning
from jaxsv.core.transport.hmc import add_stats
from jaxsv.core.xla_fusion import one_kernel_if_possible
from jaxsv.families.factor.model import COMMON_PATH
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.sampler.clients import CommonPath
from jaxsv.families.factor.sampler.levels import Innovations, Level, draw_shift, innovations
from jaxsv.families.factor.sampler.loadings import log_shrinkage, resized
from jaxsv.families.factor.sampler.paths import no_stats
from jaxsv.families.factor.sampler.state import State
from jaxsv.families.factor.sampler.student import draw_tails, has_plain_scales
from jaxsv.families.factor.sites import given_factors, make_design, make_sites, without_noise

CYCLES = 2


class Errors(NamedTuple):
    """Each path's residual with no noise, and its mean and precision where c is zero."""

    value: Array
    mean: Array
    weight: Array
    observed: Array


def draw_errors(key: Key, now: State, factors: Array, panel: Panel) -> Errors:
    """Take a draw of the noise, which stands for rounding, off each residual."""
    rows, (_, h, _, precision) = now.rows(panel), now.paths
    y, observed, noise = given_factors(factors, rows, make_design(now.loadings), panel.days)
    bare = rows._replace(y=0 * y, observed=1 + 0 * y, noise=0 * y, sign=jnp.abs(rows.sign))
    _, mean, weight = make_sites(now.each(panel), h, bare, now.loadings, precision)
    sd = jnp.exp(now.common_level / 2)
    value = without_noise(key, y, noise, sd * mean, weight / sd**2)
    return Errors(value, mean, observed * weight, observed)


def _total(rows: Array) -> Array:
    """The sum over paths. As a product it is vectorised, with all that leads up to it."""
    return jnp.ones(len(rows)) @ rows


def pooled(errors: Errors, panel: Panel) -> CommonPath:
    """The posterior of the common log-variance."""
    value, mean, weight, observed = errors
    data = panel.data.one_series(_total(weight * value**2), _total(observed), 0 * panel.days)
    cross = _total(weight * value * mean)
    return CommonPath(COMMON_PATH, panel.prior.common, data, 1.0, panel.parallel, cross=cross)  # type: ignore[arg-type]


def _shocks(now: State, errors: Errors, panel: Panel) -> Array:
    """Return each error, sqrt(λ) ε, in units of its volatility."""
    shock, each = errors.value * jnp.exp(-(now.paths.h + now.common_level) / 2), now.each(panel)
    return shock - each["beta"][:, None] if "beta" in each else shock


def move(
    key: Key, now: State, errors: Errors, panel: Panel, tuned: StepTuning
) -> tuple[State, Stats]:
    """Move the common path. The error scales hold the burst still, so they are drawn between moves.

    The weights of the `errors` are then out of date.
    """
    kernel = one_kernel_if_possible(panel, partial(gibbs_step.move, pace=1.0))
    if not has_plain_scales(panel.model):
        common, stats = kernel(key, now.common, pooled(errors, panel), tuned)
        return now._replace(common=common), stats

    def redrawn(key: Key, now: State) -> tuple[Array, Array]:
        shocks = _shocks(now, errors, panel)
        rows = split(key, len(shocks)), panel.prior.paths, now.paths.values, shocks, errors.observed
        return map_rows(one_kernel_if_possible(panel, draw_tails), rows, panel.parallel)

    def cycle(number: Array, carry: tuple[State, Stats]) -> tuple[State, Stats]:
        (scale_key, move_key), state = split(nearby_key(key, number), 2), carry[0]
        values, extra = lax.cond(
            number > 0, redrawn, lambda _, x: (x.paths.values, x.paths.extra), scale_key, state
        )
        posterior = pooled(errors._replace(weight=errors.weight * extra / now.paths.extra), panel)
        common, stats = kernel(move_key, state.common, posterior, tuned)
        moved = state.paths._replace(values=values, extra=extra)
        return state._replace(common=common, paths=moved), add_stats(carry[1], stats)

    return lax.fori_loop(0, CYCLES, cycle, (now, no_stats()))


def _trade_path(key: Key, separate: Innovations, common: Innovations, panel: Panel) -> Array:
    """A path that the common one gains and all others lose. Their priors make it Gaussian."""

    def total(slopes: int, values: int) -> Array:
        pair = separate, common._replace(value=-common.value)
        return sum(_total(x.weight * x.slope**slopes * x.value**values) for x in pair)  # type: ignore[return-value]

    weight = total(0, 0)
    slope, shift = total(1, 0) / weight, total(0, 1) / weight
    rest = weight * slope * shift - total(1, 1), total(2, 0) - weight * slope**2
    potential = markov.GaussianPotential(*(jnp.pad(x[1:], (0, 1)) for x in rest))
    chain = markov.condition(markov.Transition(slope, shift, 1 / weight), potential, panel.parallel)
    return markov.draw_path(chain, normals(key, shift), panel.parallel)


def trade(
    key: Key, now: State, factors: Array, errors: Errors, panel: Panel
) -> tuple[State, Array]:
    """Trade a whole path, and then a constant, which each free `mu` takes part in."""
    assert now.common is not None
    keys, (_, h, _, precision), shock = split(key, 2), now.paths, _shocks(now, errors, panel)
    shock *= errors.observed if precision is None else errors.observed * jnp.sqrt(precision)
    prior, common = jax.tree.map(lambda x: jnp.asarray(x)[None], (panel.prior.common, now.common))

    def both(paths: tuple) -> tuple[Innovations, Innovations]:
        separate = innovations(panel.prior.paths, paths[0], shock, errors.observed)
        return separate, innovations(prior, paths[1])

    gain = _trade_path(keys[0], *both((now.paths, common)), panel)
    paths = now.paths._replace(h=h - gain), common._replace(h=common.h + gain)
    levels, shared = map(Level.of, (panel.prior.paths, prior), paths, both(paths))
    # Factors with free loadings keep their level, and grow while those shrink.
    free = now.loading_sd is not None
    falls = (jnp.arange(len(h)) < len(now.loadings)) | (not free)

    def log_density(shift: Scalar) -> Scalar:
        terms = levels.log_density(-shift * falls).sum() + shared.log_density(shift[None])[0]
        return terms + log_shrinkage(now, panel, shift / 2).sum() if free else terms

    shift = draw_shift(
        keys[1], log_density, shared.precision[0] + (falls * (levels.precision + 0.05)).sum()
    )
    common = jax.tree.map(lambda x: x[0], shared.raised(shift[None]))
    now = now._replace(paths=levels.raised(-shift * falls), common=common)
    return resized(now, panel, free * shift / 2), factors * jnp.exp(free * shift / 2)
