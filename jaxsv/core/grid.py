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
from jaxsv.core import state
from jaxsv.core.data import Data
from jaxsv.core.special import normal_log_density
from jaxsv.families.returns import density
from jaxsv.families.returns.model import Model, has_vol_jumps, path_count
from jaxsv.families.returns.observation.quadrature import cdf, integrated
from jaxsv.families.returns.observation.terms import Day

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
    return path_count(model) == 1 and not (model.ma and model.in_mean) and not has_vol_jumps(model)


def _fine_spacing(params: Params, data: Data) -> Scalar:
    widest = WIDEST_SPACING / jnp.sqrt(jnp.maximum(data.observed.max(), 1))
    if data.measure is not None:
        widest = jnp.minimum(widest, MEASURE_SPACING * params["measure_sd"])
    return jnp.minimum(SPACING * jnp.sqrt(state.transition_variance(params, 1.0)), widest)


def points_needed(model: Model, params: Params, data: Data) -> Scalar:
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


def run_grid(
    part: Params,
    grid: Array,
    first: Array,
    observe: Callable,
    days: Any,
    length: Array,
    check_spacing: bool = False,
) -> tuple[Filtered, Scalar]:
    """Filter a path with the parameters `part` on even points, from the masses on the `first` day.

    `observe(day, predicted)` gives the day's branches on the grid, its distribution function at y,
    and the volatility at each point. The second result is the most probability that reached the
    ends, or with `check_spacing` that was misplaced because a day's distribution was too narrow for
    the spacing.
    """
    spacing, move = grid[1] - grid[0], grid - state.transition_mean(part, grid[:, None], 0.0)
    fixed_kernel = spacing * jnp.exp(normal_log_density(move, part["sigma"] ** 2))

    @jax.checkpoint  # a gradient then stores one vector a day, not a matrix
    def step(predicted: Array, day: Any) -> tuple[Array, tuple[Filtered, Scalar]]:
        branch, pit, volatility = observe(day, predicted)
        # Scaled products, since the second derivative of a logarithm overflows in the far tails.
        floored = predicted + float(jnp.finfo(predicted.dtype).tiny) ** 0.8
        peak = lax.stop_gradient((jnp.log(floored) + branch.log_density).max())
        joint = floored * jnp.exp(branch.log_density - peak)
        log_predictive, weights = peak + jnp.log(joint.sum()), joint / joint.sum()
        filtered = weights.sum(0)
        if "rho" in part:
            deviation = move - state.leverage_slope(part) * branch.shock[..., None]
            kernel = normal_log_density(
                deviation, state.transition_variance(part, branch.known[..., None])
            )
            following = spacing * weights.ravel() @ jnp.exp(kernel).reshape(-1, len(grid))
        else:
            following = filtered @ fixed_kernel
        today = Filtered((day.observed > 0) * log_predictive, pit, filtered @ volatility)
        leak = jnp.maximum(filtered[0] + filtered[-1], 1 - following.sum())
        # Odd points against even show the error at twice the spacing, which is this one's 4th root.
        coarse = ((filtered[::2].sum() - filtered[1::2].sum()) / 2) ** 4 if check_spacing else 0.0
        return following, (today, (day.observed > 0) * jnp.maximum(leak, coarse))

    filtered, leaks = scan_days(step, first, days, length)
    return filtered, leaks.max()


def grid_filter(model: Model, size: int, params: Params, data: Data) -> tuple[Filtered, Scalar]:
    """Filter on `size` points. Spare ones widen the grid, and too few make it too coarse."""
    spacing = _fine_spacing(params, data) * jnp.maximum(
        points_needed(model, params, data) / size, 1.0
    )
    grid = params["mu"] + spacing * (jnp.arange(size) - (size - 1) / 2)

    def observe(day: Day, predicted: Array) -> tuple:
        pit = predicted @ cdf(model, params, day, grid)
        return integrated(model, params, day, grid), pit, jnp.exp((grid + day.offset) / 2)

    first = normal_log_density(grid - params["mu"], state.stationary_variance(params))
    days = density.days(model, params, data, jnp.zeros_like(data.y))
    days = jax.tree.map(lambda field: jnp.broadcast_to(field, data.y.shape), days)
    return run_grid(params, grid, spacing * jnp.exp(first), observe, days, data.length)
