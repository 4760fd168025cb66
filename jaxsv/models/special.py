"""Small mathematical functions that the models share."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

LOG_2PI = math.log(2 * math.pi)


def normal_log_density(deviation: Array, variance: Array) -> Array:
    """The log density of N(0, variance)."""
    return -(deviation**2 / variance + jnp.log(variance) + LOG_2PI) / 2


def log_probability(chance: Array) -> Array:
    """A logarithm that is finite, with a finite slope, at zero."""
    return jnp.log(jnp.maximum(chance, jnp.finfo(jnp.result_type(chance, float)).tiny))


def lambert_w(x: Array) -> Array:
    """The root of w exp(w) = x to 2%, for x >= 0 (Winitzki 2003). It only places proposals."""
    log = jnp.log1p(x)
    return log * (1 - jnp.log1p(log) / (2 + log))


def wide_sum(terms: Any) -> Array:
    """A sum over days in the widest precision that is on, whatever that of its terms."""
    return terms.sum(dtype=float)


def cast(tree: Any, dtype: Any) -> Any:
    """The tree with its floats in the given precision."""
    return jax.tree.map(
        lambda x: jnp.asarray(x, dtype) if jnp.issubdtype(jnp.result_type(x), jnp.floating) else x,
        tree,
    )
