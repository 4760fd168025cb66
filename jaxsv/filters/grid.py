"""The filtering recursion on a grid, by the trapezoid rule.

For smooth densities the error falls faster than any power of the spacing, so a modest grid gives
the likelihood to many digits, and autodiff gives its gradient.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar
from jaxsv.models import density, state
from jaxsv.models.data import Data
from jaxsv.models.model import Model, has_vol_jumps
from jaxsv.models.observation.quadrature import cdf, integrated
from jaxsv.models.observation.terms import Day
from jaxsv.models.special import normal_log_density

REACH = 6.5
"""The least half-width of the grid, in stationary standard deviations."""
SPACING, WIDEST_SPACING = 0.75, 0.4
"""The spacing in standard deviations of a move, and the widest that an observation allows."""
MEASURE_SPACING = 0.55


class Filtered(NamedTuple):
    """For each day: the log density and the distribution function of y[t] given the past, and the
    mean of exp(h[t]/2) given y[t] too."""

    log_predictive: Path
    pit: Path
    volatility: Path


def applies(model: Model) -> bool:
    """Whether the state is one number, and moves by a few normal components."""
    return model.components == 1 and not (model.ma and model.in_mean) and not has_vol_jumps(model)


def _fine_spacing(params: Params, data: Data) -> Scalar:
    widest = WIDEST_SPACING / jnp.sqrt(jnp.maximum(data.observed.max(), 1))
    if data.measure is not None:
        widest = jnp.minimum(widest, MEASURE_SPACING * params["measure_sd"])
    return jnp.minimum(SPACING * jnp.sqrt(state.transition_variance(params, 1.0)), widest)


def points_needed(params: Params, data: Data) -> Scalar:
    """The size of a grid that is both fine and wide enough, unless the data are far out."""
    return 2 * REACH * jnp.sqrt(state.stationary_variance(params)) / _fine_spacing(params, data) + 1


def scan_days(step: Callable, start: Any, days: Any, length: Array) -> Any:
    """The outputs of a scan that does no work on the padding, where they are zero."""
    step, first = jax.jit(step), jax.tree.map(lambda field: field[0], days)
    shapes = jax.eval_shape(step, start, first)[1]
    nothing = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)

    def maybe(carry: Any, inputs: tuple) -> tuple:
        return lax.cond(inputs[0], step, lambda carry, _: (carry, nothing), carry, inputs[1])

    return lax.scan(maybe, start, (jnp.arange(len(jax.tree.leaves(days)[0])) < length, days))[1]


def grid_filter(model: Model, size: int, params: Params, data: Data) -> tuple[Filtered, Scalar]:
    """Filter on `size` points. Also give the most probability that reached the ends of the grid.

    Spare points widen the grid. Too few make it coarser than it should be.
    """
    spacing = _fine_spacing(params, data) * jnp.maximum(points_needed(params, data) / size, 1.0)
    grid = params["mu"] + spacing * (jnp.arange(size) - (size - 1) / 2)
    move = grid - state.transition_mean(params, grid[:, None], 0.0)
    fixed_kernel = spacing * jnp.exp(normal_log_density(move, params["sigma"] ** 2))

    @jax.checkpoint  # a gradient then stores one vector a day, not a matrix
    def step(predicted: Array, day: Day) -> tuple[Array, tuple[Filtered, Scalar]]:
        branch = integrated(model, params, day, grid)
        # Scaled products, since the second derivative of a logarithm overflows in the far tails.
        floored = predicted + float(jnp.finfo(predicted.dtype).tiny) ** 0.8
        peak = lax.stop_gradient((jnp.log(floored) + branch.log_density).max())
        joint = floored * jnp.exp(branch.log_density - peak)
        log_predictive, weights = peak + jnp.log(joint.sum()), joint / joint.sum()
        filtered = weights.sum(0)
        if model.leverage:
            column = jax.tree.map(lambda field: field[..., None], branch)
            kernel = jnp.exp(state.log_transition(params, [move], column.shock, column.known, 0.0))
            following = spacing * weights.ravel() @ kernel.reshape(-1, size)
        else:
            following = filtered @ fixed_kernel
        today = Filtered(
            (day.observed > 0) * log_predictive,
            predicted @ cdf(model, params, day, grid),
            filtered @ jnp.exp((grid + day.offset) / 2),
        )
        leak = jnp.maximum(filtered[0] + filtered[-1], 1 - following.sum())
        return following, (today, (day.observed > 0) * leak)

    first = normal_log_density(grid - params["mu"], state.stationary_variance(params))
    days = density.days(model, params, data, jnp.zeros_like(data.y))
    days = jax.tree.map(lambda field: jnp.broadcast_to(field, data.y.shape), days)
    filtered, leaks = scan_days(step, spacing * jnp.exp(first), days, data.length)
    return filtered, leaks.max()
