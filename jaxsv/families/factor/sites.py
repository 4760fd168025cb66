"""A factor model as Gaussian sites on its factors, and the series that they leave each path.

Path k scales a residual, y[k] + sign[k] design[k] @ f: a series' own error, or a factor itself.
Given the path and its error scale that residual is normal, which is a site. With the factors
integrated out, the other sites observe the residual with normal noise. With the factors drawn it is
observed directly. Either way the path has a univariate model.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import HostArray, Key, Params, Path
from jaxsv.core import state
from jaxsv.core.randomness import normals
from jaxsv.core.small_matrices import total
from jaxsv.core.special import Real
from jaxsv.families.factor.algebra import Information, Sites, include, project
from jaxsv.families.factor.model import PanelData

FLOOR = 1e-10
"""The least own variance of a series, as a share of its squared scale. Below it, the precision
matrix of the factors would lose all its digits."""
FAINTEST = 1e-7


class Row(NamedTuple):
    """What a path's residual is made of. Several have a leading axis."""

    y: Path
    observed: Path
    noise: Path
    """Variance that does not follow the path."""
    sign: Array
    pseudo_precision: Array
    """For a factor, a typical precision."""


def make_rows(data: PanelData, scale: Array | HostArray) -> Row:
    """The rows of the series, and then of the factors."""
    below = ((0, len(scale) - len(data.y)), (0, 0))
    is_factor = jnp.arange(len(scale)) >= len(data.y)
    return Row(
        jnp.pad(data.y, below),
        jnp.pad(data.observed, below, constant_values=1),
        jnp.pad(data.rounding_variance + FLOOR * scale[: len(data.y)] ** 2, below),
        jnp.where(is_factor, 1.0, -1.0),
        is_factor / scale[:, 0] ** 2,
    )


def make_design(loadings: Array) -> Array:
    """The direction of each site."""
    return jnp.vstack([loadings, jnp.eye(loadings.shape[1])])


def make_site(
    params: Params,
    h: Path,
    row: Row,
    design: Array,
    precision: Array | None = None,
    common: Real = 0.0,
) -> Sites:
    """The site of one path, given any 1/λ. Under leverage, the next move hints at each shock."""
    sd, scale = jnp.exp((h + common) / 2), 1.0 if precision is None else 1 / precision
    centre = params.get("beta", 0.0)
    if "rho" in params:
        hint, explained = state.shock_given(params, state.moves(params, h))
        centre += jnp.sqrt(scale) * hint
        scale *= 1 - explained * (jnp.arange(len(h)) < len(h) - 1)
    return Sites(design, row.y + row.sign * sd * centre, row.observed / (sd**2 * scale + row.noise))


def make_sites(
    each: Params,
    h: Array,
    rows: Row,
    loadings: Array,
    precision: Array | None = None,
    common: Real = 0.0,
) -> Sites:
    """The sites of all paths."""
    every = jax.vmap(make_site, (0, 0, 0, 0, 0, None))
    return every(each, h, rows, make_design(loadings), precision, common)


class Residual(NamedTuple):
    """What a path scales, as it is observed: with normal noise of this variance."""

    y: Path
    observed: Path
    noise: Path


def given_factors(factors: Array, rows: Row, design: Array, days: Array) -> Residual:
    """Return the residual of one path or of all, given the factors, on the `days` with any data."""
    observed = rows.observed * days
    explained = total(design[..., j, None] * row for j, row in enumerate(factors))
    return Residual(observed * (rows.y + rows.sign[..., None] * explained), observed, rows.noise)


def without_noise(key: Key, y: Array, noise: Array, mean: Array, precision: Array) -> Array:
    """Draw a normal residual of this mean and precision, which was observed as y with noise."""
    kept = 1 / (1 + noise * precision)
    return y + (1 - kept) * (mean - y) + jnp.sqrt(noise * kept) * normals(key, y)


def given_others(others: Information, row: Row, design: Array, days: Array) -> Residual:
    """Return the residual of one path, with the factors integrated out under the other sites."""
    # On a day when no series shows a factor, the matrix is singular without a prop.
    prop = Sites(design, 0 * row.y, row.pseudo_precision + 0 * row.y)
    mean, variance = project(include(others, prop), design)
    share = 1 - row.pseudo_precision * variance
    observed = row.observed * (share > FAINTEST) * days
    inverse = observed / jnp.maximum(share, FAINTEST)
    return Residual(row.y + row.sign * mean * inverse, observed, variance * inverse + row.noise)
