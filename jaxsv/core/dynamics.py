"""The filters of any model of one series: the one test of which kind it is."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Scalar
from jaxsv.core import grid
from jaxsv.core.data import Data
from jaxsv.core.grid import Filtered, scan_days
from jaxsv.core.parameters import AnyModel
from jaxsv.families.density import density
from jaxsv.families.density import dynamics as custom
from jaxsv.families.returns import particles as particle
from jaxsv.families.returns import simulation
from jaxsv.families.returns.model import Model
from jaxsv.families.returns.particles import Particles
from jaxsv.families.state_space import dynamics as state_space
from jaxsv.families.state_space.model import TracedStateSpace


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
    lambda model, params, data: simulation.predict_first(model, params),
    particle.resume,
    particle.assimilate,
)
CUSTOM = Filters(
    custom.applies,
    custom.points_needed,
    custom.grid_filter,
    lambda model, params, data: density.predict_first(model, params),
    custom.resume,
    custom.assimilate,
)
STATE_SPACE = CUSTOM._replace(
    has_grid=lambda model: False,
    predict_first=state_space.predict_first,
    resume=state_space.resume,
    assimilate=state_space.assimilate,
)


def filters_of(model: AnyModel) -> Filters:
    """Those that suit a model."""
    if isinstance(model, TracedStateSpace):
        return STATE_SPACE
    return BUILT_IN if isinstance(model, Model) else CUSTOM


def first_particles(model: AnyModel, count: int, params: Params, data: Data) -> Particles:
    """Like particles before the first day, which share their parameters."""

    def spread(field: Array) -> Array:
        return jnp.repeat(jnp.asarray(field, float)[..., None], count, -1)

    predicted = jax.tree.map(spread, filters_of(model).predict_first(model, params, data))
    return Particles(predicted, spread(-jnp.log(count)), params)


def particle_filter(model: AnyModel, count: int, key: Key, params: Params, data: Data) -> Filtered:
    """Filter a series with `count` particles."""

    def step(particles: Particles, inputs: tuple[Scalar, Data]) -> tuple[Particles, Filtered]:
        number, today = inputs
        particles, result = filters.assimilate(
            jax.random.fold_in(key, number), model, particles, today
        )
        return particles, result.filtered

    filters, particles = filters_of(model), first_particles(model, count, params, data)
    return scan_days(step, particles, (jnp.arange(len(data.y)), data.daily()), data.length)
