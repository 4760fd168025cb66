"""Gaussian algebra for a few factors, on all days at once.

What is known of the factors f is a set of sites: design[k] @ f ~ N(target[k], 1 / weight[k]). Each
series gives one, and so does each factor's own distribution. Days lie along the last axis, since
elimination on whole arrays is far faster than a LAPACK call for each day.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Path
from jaxsv.core.gaussian.markov import Moments


class Sites(NamedTuple):
    """One site, or several on a leading axis. A missing one has no weight."""

    design: Float[Array, "*site factor"]
    target: Float[Array, "*site time"]
    weight: Float[Array, "*site time"]


class Information(NamedTuple):
    """A log density of score @ f - f @ precision @ f / 2 on each day."""

    precision: Float[Array, "factor factor time"]
    score: Float[Array, "factor time"]


def gather(sites: Sites) -> Information:
    """Combine the sites into one Gaussian log density of the factors on each day."""
    design, target, weight = sites
    products = design[:, :, None] * design[:, None, :]
    return Information(jnp.tensordot(products, weight, (0, 0)), design.T @ (weight * target))


def include(known: Information, site: Sites, sign: float = 1.0) -> Information:
    """Add one site, or with a negative sign take it away."""
    weighted = sign * site.design[:, None] * site.weight
    return Information(
        known.precision + site.design[:, None, None] * weighted,
        known.score + weighted * site.target,
    )


def _eliminate(known: Information, *borders: Array) -> Float[Array, "factor entry time"]:
    """The transposed Cholesky factor L' of the precision, bordered by L⁻¹ score and L⁻¹ borders.

    Its loops are not unrolled, so more factors take no longer to compile.
    """
    columns = [jnp.broadcast_to(x, known.score.shape)[:, None] for x in (known.score, *borders)]

    def finish(j: Array, rows: Array) -> Array:
        row = lax.fori_loop(0, j, lambda k, row: row - rows[k, j] * rows[k], rows[j])
        return lax.dynamic_update_index_in_dim(rows, row * (1 / jnp.sqrt(row[j])), j, 0)

    return lax.fori_loop(0, len(known.score), finish, jnp.hstack([known.precision, *columns]))


def project(known: Information, direction: Float[Array, " factor"]) -> Moments:
    """The distribution of direction @ f on each day."""
    rows = _eliminate(known, direction[:, None])
    return Moments((rows[:, -1] * rows[:, -2]).sum(0), (rows[:, -1] ** 2).sum(0))


def draw(known: Information, noise: Float[Array, "factor time"]) -> Float[Array, "factor time"]:
    """Turn standard normal noise into the factors. With no noise they are at their mean."""
    rows, size = _eliminate(known), len(noise)

    def substitute(number: Array, factors: Array) -> Array:
        j = size - 1 - number
        factor: Path = rows[j, size] + noise[j] - (rows[j, :size] * factors).sum(0)
        return lax.dynamic_update_index_in_dim(factors, factor / rows[j, j], j, 0)

    return lax.fori_loop(0, size, substitute, jnp.zeros_like(known.score))


def noise_shares(sites: Sites) -> Float[Array, "site time"]:
    """The diagonal of the hat matrix: how much of a site's residual the other sites leave open."""
    covariance = jnp.linalg.inv(gather(sites).precision.T)
    products = sites.design[:, :, None] * sites.design[:, None, :]
    return sites.weight * jnp.tensordot(products, covariance, ((1, 2), (1, 2)))
