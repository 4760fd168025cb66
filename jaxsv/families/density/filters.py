"""The parts of the filters of a `DensityModel`: one date's density and PIT, and the grid."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import GENERATOR, Key, Params, Scalar
from jaxsv.core import grid, state
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Filtered
from jaxsv.core.resampling import evenly_spaced
from jaxsv.core.special import normal_log_density
from jaxsv.families.declared.particles import each, inherit
from jaxsv.families.density import density
from jaxsv.families.density.density import Dates
from jaxsv.families.density.model import TracedModel

SAMPLES, PROBES = 500, 129
"""The draws of y behind a day's PIT where there is no `cdf`, and the values of h at which a
density's sharpness is sought."""


class _KeyedDate(NamedTuple):
    y: Array
    x: Array
    observed: Array
    key: Key


def date_density(model: TracedModel, params: Params, rows: Array, date: Dates) -> Scalar:
    """Return the log density of a date, which is zero if y is missing and -inf for NaN."""
    value = model.log_density(params, model.state(rows), date.y, date.x)
    return jnp.where(date.observed, jnp.where(jnp.isnan(value), -jnp.inf, value), 0.0)


def draw_values(
    key: Key, model: TracedModel, params: Params, rows: Array, date: Dates
) -> Array | None:
    """Draw y for each particle, if the model has `sample`."""
    if model.sample is None:
        return None
    draw = each(model, params, lambda p, key, h: model.sample(key, p, model.state(h), date.x))
    return draw(jax.random.split(key, rows.shape[1]), rows)


def pit_of(
    key: Key, model: TracedModel, params: Params, rows: Array, weights: Array, date: Dates
) -> Scalar:
    """Return the predictive probability of at most y. For whole numbers it is randomised."""
    draw_key, key = jax.random.split(key)
    if model.cdf is None:
        places = jnp.asarray(evenly_spaced(weights, SAMPLES))
        weights = jnp.full(SAMPLES, 1 / SAMPLES)
        params, rows = inherit(model, params, places), rows[:, places]
    if model.cdf is not None:
        cdf = each(model, params, lambda p, h: model.cdf(p, model.state(h), date.y, date.x))
        at_most = cdf(rows)
        log_mass = each(model, params, lambda p, h: date_density(model, p, h, date))(rows)
        mass = jnp.exp(log_mass) if model.discrete else 0.0
    elif (drawn := draw_values(draw_key, model, params, rows, date)) is not None:
        at_most, mass = 1.0 * (drawn <= date.y), 1.0 * (drawn == date.y)
    else:
        return jnp.asarray(jnp.nan, float)
    pit = weights @ jnp.nan_to_num(at_most - jax.random.uniform(key) * mass)
    return pit if model.cdf else jnp.clip(pit, 0.5 / len(weights), 1 - 0.5 / len(weights))


def _extent(model: TracedModel, params: Params, data: Data) -> tuple[Scalar, Scalar]:
    """Return the width that a grid needs, and a spacing that resolves moves and sharp dates."""
    (part,), dates = model.parts(params), density.as_dates(data)
    variance = (
        state.stationary_variance(part) if "phi" in part else data.length * part["sigma"] ** 2
    )
    standard = jnp.linspace(-grid.REACH, grid.REACH, PROBES)
    probes = part["mu"] + jnp.sqrt(variance) * standard

    def curvature(date: Dates) -> Scalar:
        values = jax.vmap(lambda h: date_density(model, params, h[None], date))(probes)
        peak = jnp.clip((values - standard**2 / 2).argmax(), 1, PROBES - 2)
        second_difference = 2 * values[peak] - values[peak - 1] - values[peak + 1]
        return second_difference / (probes[1] - probes[0]) ** 2

    sharpest = jnp.nan_to_num(lax.map(curvature, dates), posinf=0.0).max()
    move = state.transition_variance(part, 1.0)
    spacing = grid.SPACING * lax.rsqrt(1 / move + jnp.maximum(sharpest, 0.0))
    return lax.stop_gradient((probes[-1] - probes[0], jnp.minimum(spacing, grid.WIDEST_SPACING)))


def points_needed(model: TracedModel, params: Params, data: Data) -> Scalar:
    """Return the size of a grid that is both fine and wide enough, unless the data are far out."""
    width, spacing = _extent(model, params, data)
    return width / spacing + 1


def grid_filter(
    model: TracedModel, size: int, params: Params, data: Data
) -> tuple[Filtered, Scalar]:
    """Filter on `size` points. Spare ones make the grid both wider and finer."""
    (part,), (width, spacing) = model.parts(params), _extent(model, params, data)
    spacing = width / size * jnp.maximum(size * spacing / width, 1.0) ** 0.5
    offsets = jnp.arange(size) - size // 2
    points = part["mu"] + spacing * offsets

    def observe(day: _KeyedDate, predicted: Array) -> tuple:
        date = Dates(*day[:3])
        log_density = jax.vmap(lambda h: date_density(model, params, h[None], date))(points)
        shock = jnp.zeros(size)
        if model.shock:
            shock = jax.vmap(lambda h: model.shock(params, model.state([h]), date.y, date.x))(
                points
            )
            shock = jnp.where(date.observed, jnp.clip(jnp.nan_to_num(shock), -1e6, 1e6), 0.0)
        pit = pit_of(day.key, model, params, points[None], predicted, date)
        known = jnp.full((1, size), date.observed, float)
        return (log_density[None], shock[None], known), pit, jnp.exp(points / 2)

    first = 1.0 * (offsets == 0)
    if "phi" in part:
        first = spacing * jnp.exp(
            normal_log_density(points - part["mu"], state.stationary_variance(part))
        )
    keys = jax.random.split(jax.random.key(0, impl=GENERATOR), len(data.y))
    dates = _KeyedDate(*density.as_dates(data)[:3], keys)
    return grid.run_grid(part, points, first, observe, dates, data.length, check_spacing=True)
