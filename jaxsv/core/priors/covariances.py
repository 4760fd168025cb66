"""A covariance matrix among the scalars of a prior, as its lower triangle by rows.

The sampler moves its variances and its partial correlations (Lewandowski, Kurowicka and Joe 2009),
each of which has a range of its own. Every such point is a positive definite matrix.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import scipy

from jaxsv._types import HostArray, Scalar, Vector
from jaxsv.core import small_matrices as sm
from jaxsv.core.distributions import InverseWishart


class WishartDensity(NamedTuple):
    """The numbers of an inverse Wishart density."""

    df: np.float64
    scale_factor: HostArray
    """The Cholesky factor of the scale."""
    log_integral: np.float64

    @classmethod
    def of(cls, dist: InverseWishart) -> "WishartDensity":
        factor, size = np.linalg.cholesky(dist.scale), len(dist.scale)
        log_integral = scipy.special.multigammaln(dist.df / 2, size)
        log_integral += dist.df * (size * math.log(2) / 2 - np.log(np.diag(factor)).sum())
        return cls(np.float64(dist.df), factor, np.float64(log_integral))

    def __call__(self, triangle: Vector) -> Scalar:
        factor = sm.cholesky(sm.symmetric(_rows(triangle)))
        trace = sm.total(x**2 for x in sm.solve(factor, list(self.scale_factor))).sum()
        half_log_det = sum(jnp.log(row[-1]) for row in factor)
        return -(self.df + len(factor) + 1) * half_log_det - trace / 2 - self.log_integral


def _rows(triangle: Vector) -> sm.Square:
    size = math.isqrt(2 * len(triangle))
    return [[triangle[i * (i + 1) // 2 + j] for j in range(i + 1)] for i in range(size)]


def from_partials(partials: Vector) -> tuple[Vector, Vector]:
    """Turn variances and partial correlations into a triangle, and give the log derivatives.

    An entry depends on its own partial correlation and on earlier ones, so they give the Jacobian.
    """
    factor: sm.Square = []
    entries, slopes = [], []
    for *correlations, variance in _rows(partials):
        row: sm.Column = []
        left = jnp.sqrt(variance)
        for correlation, earlier in zip(correlations, factor, strict=True):
            row.append(correlation * left)
            entries += sm.apply([earlier], row)
            slopes.append(earlier[-1] * left)
            left *= jnp.sqrt((1 - correlation) * (1 + correlation))
        factor.append([*row, left])
        entries.append(variance)
        slopes.append(jnp.ones_like(variance))
    return jnp.stack(entries), jnp.log(jnp.stack(slopes))


def to_partials(triangle: Vector) -> Vector:
    """Turn a covariance's triangle into its variances and partial correlations."""
    rows, partials = _rows(triangle), []
    for row, factor_row in zip(rows, sm.cholesky(sm.symmetric(rows)), strict=True):
        for j, x in enumerate(factor_row[:-1]):
            partials.append(x / jnp.sqrt(sum(y**2 for y in factor_row[j:])))
        partials.append(row[-1])
    return jnp.stack(partials)
