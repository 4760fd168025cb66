"""The grid filter of a model of returns."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Scalar
from jaxsv.core import state
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Filtered
from jaxsv.core.grid import REACH, SPACING, WIDEST_SPACING, run_grid
from jaxsv.core.special import normal_log_density
from jaxsv.families.returns import density
from jaxsv.families.returns.model import Model, has_vol_jumps, path_count
from jaxsv.families.returns.observation.quadrature import cdf, integrated
from jaxsv.families.returns.observation.terms import Day

MEASURE_SPACING = 0.55


def applies(model: Model) -> bool:
    """Return whether a grid can filter the model: its state is one number, with normal moves."""
    return path_count(model) == 1 and not (model.ma and model.in_mean) and not has_vol_jumps(model)


def _fine_spacing(params: Params, data: Data) -> Scalar:
    widest = WIDEST_SPACING / jnp.sqrt(jnp.maximum(data.observed.max(), 1))
    if data.measure is not None:
        widest = jnp.minimum(widest, MEASURE_SPACING * params["measure_sd"])
    return jnp.minimum(SPACING * jnp.sqrt(state.transition_variance(params, 1.0)), widest)


def points_needed(model: Model, params: Params, data: Data) -> Scalar:
    """Return the size of a grid that is both fine and wide enough, unless the data are far out."""
    return 2 * REACH * jnp.sqrt(state.stationary_variance(params)) / _fine_spacing(params, data) + 1


def grid_filter(model: Model, size: int, params: Params, data: Data) -> tuple[Filtered, Scalar]:
    """Filter on `size` points. Spare ones widen the grid, and too few make it too coarse."""
    coarsening = jnp.maximum(points_needed(model, params, data) / size, 1.0)
    spacing = _fine_spacing(params, data) * coarsening
    grid = params["mu"] + spacing * (jnp.arange(size) - (size - 1) / 2)

    def observe(day: Day, predicted: Array) -> tuple:
        pit = predicted @ cdf(model, params, day, grid)
        branch = integrated(model, params, day, grid)
        volatility = jnp.exp((grid + day.offset) / 2)
        return (branch.log_density, branch.shock, branch.known), pit, volatility

    first = normal_log_density(grid - params["mu"], state.stationary_variance(params))
    days = density.days(model, params, data, jnp.zeros_like(data.y))
    days = jax.tree.map(lambda field: jnp.broadcast_to(field, data.y.shape), days)
    return run_grid(params, grid, spacing * jnp.exp(first), observe, days, data.length)
