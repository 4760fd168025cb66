"""The constant paths at which a search for the posterior starts."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Params, Scalar
from jaxsv.core.data import Data
from jaxsv.families.declared.model import PathModel

LEVELS = range(-32, 33)
"""The constant values of h among which a search starts."""


def flat_levels(densities: Callable, model: PathModel, params: Params, data: Data) -> Array:
    """The whole number for each path at which the `flat_densities` of a model are highest."""

    def score(levels: Array) -> Scalar:
        found = densities(model, params, levels, data)
        found = jnp.where(jnp.isfinite(found), jnp.maximum(found, -1e12), -1e12)
        return found.sum() - levels @ levels / 200

    def improve(number: Array, levels: Array) -> Array:
        moved = (jnp.arange(size) == number % size) & jnp.array(list(map(bool, model.levels)))
        tried = jnp.where(moved, jnp.array(LEVELS, float)[:, None], levels)
        return tried[lax.map(score, tried).argmax()]

    size = len(model.paths)
    return lax.fori_loop(0, 2 * size - 1, improve, jnp.zeros(size))
