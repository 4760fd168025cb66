"""A factor model as Gaussian sites on its factors, and the series that they leave each path.

Path k scales a residual, y[k] + sign[k] design[k] @ f: a series' own error, or a factor itself.
Given the path that residual is normal, which is a site. With the factors integrated out, the
other sites observe the residual with normal noise, so the path has a univariate model.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path
from jaxsv.models import state
from jaxsv.models.data import Data
from jaxsv.models.panel import NoisyObservation, PanelData
from jaxsv.statespace.factors import Information, Sites, include, project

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


def make_rows(data: PanelData, scale: Array) -> Row:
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


def make_site(params: Params, h: Path, row: Row, design: Array) -> Sites:
    """The site of one path. Under leverage, the next move says something of each shock."""
    sd, shock, explained = jnp.exp(h / 2), params.get("beta", 0.0), 0.0
    if "rho" in params:
        hint, explained = state.shock_given(params, state.moves(params, h))
        shock, explained = shock + hint, explained * (jnp.arange(len(h)) < len(h) - 1)
    weight = row.observed / (sd**2 * (1 - explained) + row.noise)
    return Sites(design, row.y + row.sign * sd * shock, weight)


def make_sites(each: Params, h: Array, rows: Row, loadings: Array) -> Sites:
    """The sites of all paths."""
    return jax.vmap(make_site)(each, h, rows, make_design(loadings))


def read_residual(others: Information, row: Row, design: Array, data: PanelData) -> Data:
    """The series of one path, from all the sites but its own."""
    # On a day when no series shows a factor, the matrix is singular without a prop.
    moments = project(
        include(others, Sites(design, 0 * row.y, row.pseudo_precision + 0 * row.y)), design[None]
    )
    share = 1 - row.pseudo_precision * moments.covariance[0, 0]
    observed = row.observed * (share > FAINTEST) * (jnp.arange(len(share)) < data.length)
    inverse = observed / jnp.maximum(share, FAINTEST)
    y = row.y + row.sign * moments.mean[0] * inverse
    noise = moments.covariance[0, 0] * inverse + row.noise
    return data.one_series(y, observed, 0 * y, NoisyObservation(noise))
