"""The filtering recursion on a grid, by the trapezoid rule.

For smooth densities the error falls faster than any power of the spacing, so a modest grid gives
the likelihood to many digits, and autodiff gives its gradient.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Params, Scalar
from jaxsv.core import state
from jaxsv.core.dynamics import Filtered, scan_days
from jaxsv.core.special import normal_log_density

REACH = 6.5
"""The least half-width of the grid, in stationary standard deviations."""
SPACING, WIDEST_SPACING = 0.75, 0.4
"""The spacing in standard deviations of a move, and the widest that an observation allows."""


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

    `observe(day, predicted)` gives three things. The first is the log density, the shock and the
    known share of the shock's variance, for each of the day's branches and each point. Then come
    the distribution function at y, and the volatility at each point.

    The second result is the most probability that reached the ends, or with `check_spacing` that
    was misplaced because a day's distribution was too narrow for the spacing.
    """
    spacing, move = grid[1] - grid[0], grid - state.transition_mean(part, grid[:, None], 0.0)
    fixed_kernel = spacing * jnp.exp(normal_log_density(move, part["sigma"] ** 2))

    @jax.checkpoint  # a gradient then stores one vector a day, not a matrix
    def step(predicted: Array, day: Any) -> tuple[Array, tuple[Filtered, Scalar]]:
        (log_density, shock, known), pit, volatility = observe(day, predicted)
        # Scaled products, since the second derivative of a logarithm overflows in the far tails.
        floored = predicted + float(jnp.finfo(predicted.dtype).tiny) ** 0.8
        peak = lax.stop_gradient((jnp.log(floored) + log_density).max())
        joint = floored * jnp.exp(log_density - peak)
        log_predictive, weights = peak + jnp.log(joint.sum()), joint / joint.sum()
        filtered = weights.sum(0)
        if "rho" in part:
            deviation = move - state.leverage_slope(part) * shock[..., None]
            variance = state.transition_variance(part, known[..., None])
            kernel = normal_log_density(deviation, variance)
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
