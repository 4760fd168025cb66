"""Gaussian algebra for a few factors, on all days at once.

What is known of the factors f is a set of sites: design[k] @ f ~ N(target[k], 1 / weight[k]). Each
series gives one, and so does each factor's own distribution. Days lie along the last axis, since
elimination on whole arrays is far faster than a LAPACK call for each day.
"""

from operator import mul
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Path
from jaxsv.core.gaussian.markov import Moments
from jaxsv.core.small_matrices import total, triangle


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
    first, second, places = triangle(design.shape[1])
    upper = (design[:, first] * design[:, second]).T @ weight
    return Information(upper[places], lax.optimization_barrier(design.T) @ (weight * target))


def include(known: Information, site: Sites, sign: float = 1.0) -> Information:
    """Add one site, or with a negative sign take it away."""
    weighted = sign * site.design[:, None] * site.weight
    return Information(
        known.precision + site.design[:, None, None] * weighted,
        known.score + weighted * site.target,
    )


def _eliminate(known: Information, *borders: Array) -> list[Float[Array, "entry time"]]:
    """The rows of the transposed Cholesky factor L', bordered by L⁻¹ score and L⁻¹ borders.

    Each row starts at the diagonal.
    """
    columns = [jnp.broadcast_to(x, known.score.shape) for x in (known.score, *borders)]
    rows: list[Array] = []
    for j, entries in enumerate(known.precision):
        row = jnp.vstack([entries[j:], *(x[j] for x in columns)])
        for k, above in enumerate(rows):
            row -= above[j - k] * above[j - k :]
        rows.append(lax.optimization_barrier(row * lax.rsqrt(row[0])))
    return rows


def project(known: Information, direction: Float[Array, " factor"]) -> Moments:
    """The distribution of direction @ f on each day."""
    rows = _eliminate(known, direction[:, None])
    return Moments(total(x[-1] * x[-2] for x in rows), total(x[-1] ** 2 for x in rows))


def draw(known: Information, noise: Float[Array, "factor time"]) -> Float[Array, "factor time"]:
    """Turn standard normal noise into the factors. With no noise they are at their mean."""
    later: list[Path] = []
    for row, shock in zip(_eliminate(known)[::-1], noise[::-1], strict=True):
        explained = sum(x * factor for x, factor in zip(row[1:-1], later, strict=True))
        later.insert(0, (row[-1] + shock - explained) / row[0])
    return jnp.stack(later)


def find_noise(known: Information, factors: Float[Array, "factor time"]) -> Array:
    """Return the standard normal noise that `draw` turns into these factors."""
    rows = enumerate(_eliminate(known))
    return jnp.stack([total(map(mul, row[:-1], factors[j:])) - row[-1] for j, row in rows])


def noise_shares(sites: Sites) -> Float[Array, "site time"]:
    """The diagonal of the hat matrix: how much of a site's residual the other sites leave open."""
    covariance = jnp.linalg.inv(gather(sites).precision.T)
    products = sites.design[:, :, None] * sites.design[:, None, :]
    return sites.weight * jnp.tensordot(products, covariance, ((1, 2), (1, 2)))
