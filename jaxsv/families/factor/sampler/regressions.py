"""Weighted regressions under normal priors, as the loadings and the coefficients of X have."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxsv._types import Matrix, Vector
from jaxsv.families.factor.priors import Normals

OVERSHOOT = 0.6
"""How far a new draw lands beyond the mean, as a share of the last one's distance (Adler 1981).
The drawn factors hold that mean near the last draw."""


class Regressions(NamedTuple):
    """A site's log density is cross @ d - d @ gram @ d / 2 in its row d of slopes."""

    gram: Float[Array, "site slope slope"]
    cross: Float[Array, "site slope"]

    def slopes(self, design: Matrix) -> Matrix:
        return self.cross - (self.gram * design[:, None]).sum(-1)


def draw_free(precision: Matrix, score: Vector, free: Array, noise: Vector) -> Vector:
    """A normal draw of the free entries, given that the others are zero."""
    factor = jnp.linalg.cholesky(jnp.where(jnp.outer(free, free), precision, jnp.eye(len(free))))
    whitened = solve_triangular(factor, free * score, lower=True) + free * noise
    return solve_triangular(factor, whitened, lower=True, trans=1)


def draw_rows(noise: Matrix, fits: Regressions, prior: Normals) -> Matrix:
    """Turn standard normal noise into the rows of the series, which are the first sites."""
    of_series = jax.tree.map(lambda rows: rows[: len(noise)], fits)
    precision = of_series.gram + jax.vmap(jnp.diag)(prior.precision)
    return prior.mean + jax.vmap(draw_free)(
        precision, of_series.slopes(prior.mean), prior.sd > 0, noise
    )


def redraw_rows(noise: Matrix, fits: Regressions, prior: Normals, old: Matrix) -> Matrix:
    """Do as `draw_rows` does, but lean to the far side of the mean from the `old` draw."""
    narrow = draw_rows(math.sqrt((1 - OVERSHOOT) / (1 + OVERSHOOT)) * noise, fits, prior)
    return narrow + OVERSHOOT * (prior.sd > 0) * (narrow - old)
