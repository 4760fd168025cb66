"""The filters of any model of one series: the one test of whether it is built in or a user's."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Scalar
from jaxsv.filters import custom, grid, particle
from jaxsv.filters.grid import Filtered, scan_days
from jaxsv.filters.particle import Particles
from jaxsv.models import simulation
from jaxsv.models.custom import density
from jaxsv.models.data import Data
from jaxsv.models.model import Model
from jaxsv.models.parameters import AnyModel


class Filters(NamedTuple):
    """Each takes the model, and is as in `grid` or `particle`."""

    has_grid: Callable
    points_needed: Callable
    grid_filter: Callable
    predict_first: Callable
    resume: Callable
    assimilate: Callable


BUILT_IN = Filters(
    grid.applies,
    grid.points_needed,
    grid.grid_filter,
    simulation.predict_first,
    particle.resume,
    particle.assimilate,
)
CUSTOM = Filters(
    custom.applies,
    custom.points_needed,
    custom.grid_filter,
    density.predict_first,
    custom.resume,
    custom.assimilate,
)


def filters_of(model: AnyModel) -> Filters:
    """Those that suit a model."""
    return BUILT_IN if isinstance(model, Model) else CUSTOM


def particle_filter(model: AnyModel, count: int, key: Key, params: Params, data: Data) -> Filtered:
    """Filter a series with `count` particles."""

    def step(particles: Particles, inputs: tuple[Scalar, Data]) -> tuple[Particles, Filtered]:
        number, today = inputs
        particles, result = filters.assimilate(
            jax.random.fold_in(key, number), model, particles, today
        )
        return particles, result.filtered

    def spread(field: Array) -> Array:
        return jnp.repeat(jnp.asarray(field, float)[..., None], count, -1)

    filters = filters_of(model)
    predicted = jax.tree.map(spread, filters.predict_first(model, params))
    particles = Particles(predicted, spread(-jnp.log(count)), params)
    return scan_days(step, particles, (jnp.arange(len(data.y)), data.daily()), data.length)
