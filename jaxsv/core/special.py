"""Small mathematical functions that the models share."""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array

from jaxsv._types import Path, Scalar

Real: TypeAlias = Array | float
"""An array, or a constant that stands for one and adds no operation to a program."""
Tree = TypeVar("Tree")
"""Any pytree, where a function returns one of the same structure."""

LOG_2PI = math.log(2 * math.pi)


def is_traced(*values: object) -> bool:
    """Whether JAX is tracing any part of the values."""
    leaves = jax.tree.leaves([dict(v) if isinstance(v, Mapping) else v for v in values])
    return any(isinstance(leaf, jax.core.Tracer) for leaf in leaves)


def namespace(*arrays: object) -> ModuleType:
    """Return `jax.numpy` if JAX is tracing an argument, and else NumPy, which compiles nothing."""
    return jnp if is_traced(*arrays) else np


def normal_log_density(deviation: Array, variance: Array) -> Array:
    """The log density of N(0, variance)."""
    return -(deviation**2 / variance + jnp.log(variance) + LOG_2PI) / 2


def log_probability(chance: Array) -> Array:
    """A logarithm that is finite, with a finite slope, at zero."""
    return jnp.log(jnp.maximum(chance, jnp.finfo(jnp.result_type(chance, float)).tiny))


def log_odds(chance: Array) -> Array:
    """Return the logit of a probability, which is kept finite at zero."""
    return log_probability(chance) - jnp.log1p(-chance)


def lambert_w(x: Array) -> Array:
    """The root of w exp(w) = x to 2%, for x >= 0 (Winitzki 2003). It only places proposals."""
    log = jnp.log1p(x)
    return log * (1 - jnp.log1p(log) / (2 + log))


def log_gamma(x: Array) -> Array:
    """Return log Γ(x) by Stirling's series at x + 8, to 1e-13 for x > 0.

    On a CPU `gammaln` is a call into a library, which keeps XLA from fusing a trajectory.
    """
    z = x + 8
    series: Real = 0.0
    for term in (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12):
        series = term + series / z**2
    shifts = math.prod((x + i) / z for i in range(8))
    return (z - 8.5) * jnp.log(z) - z + LOG_2PI / 2 + series / z - jnp.log(shifts)


def to_normal(uniform: Array) -> Array:
    """Standard normals from uniforms, in far fewer operations than `ndtri`."""
    return math.sqrt(2) * jax.lax.erf_inv(2 * uniform - 1)


def wide_sum(terms: Array) -> Array:
    """A sum over days in the widest precision that is on, whatever that of its terms."""
    return terms.sum(dtype=float)


@jax.custom_jvp
def sum_of_logs(values: Path) -> Scalar:
    """Sum the logs of the values. One logarithm serves four, as it is the slowest step on a CPU."""
    if values.dtype == jnp.float32:  # a product would underflow
        return wide_sum(jnp.log(values))
    a, b, c, d = jnp.pad(values, (0, -len(values) % 4), constant_values=1).reshape(4, -1)
    return jnp.log(a * b * c * d).sum()


@sum_of_logs.defjvp
def _logs_tangent(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    return sum_of_logs(primals[0]), wide_sum(tangents[0] / primals[0])


@jax.custom_jvp
def normal_log_likelihood(deviation: Path, variance: Path, counted: Array) -> Scalar:
    """The sum of the normal log densities of the `counted` days."""
    squares = wide_sum(counted * (deviation**2 / variance + LOG_2PI))
    return -(squares + sum_of_logs(jnp.where(counted, variance, 1.0))) / 2


@normal_log_likelihood.defjvp
def _normal_tangent(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """Differentiate by divisions, which XLA keeps. It would repeat a product for each sum."""
    (deviation, variance, counted), (d_deviation, d_variance, _) = primals, tangents
    precision, pull = counted / variance, counted * deviation / variance
    change = (pull**2 - precision) / 2 * d_variance - pull * d_deviation
    squares = wide_sum(pull * deviation + counted * LOG_2PI)
    return -(squares + sum_of_logs(jnp.where(counted, variance, 1.0))) / 2, wide_sum(change)


def cast(tree: Tree, dtype: DTypeLike) -> Tree:
    """The tree with its floats in the given precision."""
    return jax.tree.map(
        lambda x: jnp.asarray(x, dtype) if jnp.issubdtype(jnp.result_type(x), jnp.floating) else x,
        tree,
    )


def zeros_of(shapes: Tree) -> Tree:
    """Return a pytree of zeros, from the result of `jax.eval_shape`."""
    return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), shapes)
