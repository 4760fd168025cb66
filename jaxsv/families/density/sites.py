"""Sites for any density of one date, from its gradient at a few points about the paths' centre.

The slope is the mean gradient under the paths' normal approximation. The curvature follows from the
same gradients by Stein's identity, so it sees a kink that a second derivative would miss.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv._types import Params
from jaxsv.core.gaussian.markov import Moments
from jaxsv.core.special import Real
from jaxsv.families.declared.posterior import concave
from jaxsv.families.density import density
from jaxsv.families.density.model import TracedModel


class Slopes(NamedTuple):
    """The terms of the sites that follow the parameters."""

    score: Float[Array, "path time"]
    shock: Array | None


class Curvatures(NamedTuple):
    """The terms of the sites that do not follow the parameters."""

    precision: Float[Array, "path path time"]
    shock_slope: Array | None


def expand(
    model: TracedModel, params: Params, h: Moments, dates: density.Dates
) -> tuple[Slopes, Curvatures]:
    """Average over the unscented points, which are Gauss-Hermite nodes where there is one path."""
    mean, sd = jnp.atleast_2d(h.mean), jnp.sqrt(jnp.maximum(jnp.atleast_2d(h.variance), 1e-8))
    size = len(mean)
    nodes = 3**0.5 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    weights = np.r_[1 - size / 3, np.full(2 * size, 1 / 6)]

    def total(rows: Array) -> tuple[Array, Array | None]:
        log_density, shock = density.by_date(model, params, rows, dates)
        return log_density.sum(), shock if model.shock else None

    def average(values: Array) -> Real:
        return sum(weight * values[i] for i, weight in enumerate(weights.tolist()))

    def slope(values: Array) -> Array:
        change = (values[1 : 1 + size] - values[1 + size :]) / 12**0.5
        return change / sd.reshape(size, *[1] * (change.ndim - 2), -1)

    gradients, shocks = jax.vmap(jax.grad(total, has_aux=True))(mean + nodes[..., None] * sd)
    slopes = Slopes(*jax.tree.map(average, (gradients, shocks)))
    return slopes, Curvatures(concave(-slope(gradients)), jax.tree.map(slope, shocks))
