"""The loadings and the levels of the factors' paths, together, with the factors integrated out.

They move as the loadings on factors of unit size, whose likelihood is close to normal. That frees
the leaders' entries too, as deep interweaving does (Kastner, Frühwirth-Schnatter and Lopes 2017).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Key, Matrix, Scalar, Vector
from jaxsv.priors.prior import Prior
from jaxsv.samplers.panel.base import Panel
from jaxsv.samplers.transport.gibbs_step import PathState
from jaxsv.statespace.factor_sites import make_design, make_rows, make_sites
from jaxsv.statespace.factors import Sites, design_information, design_likelihood

TURN, DIVERGENCE = 1.6, 1000.0
SCORING_STEPS = 8


class State(NamedTuple):
    """All unknowns of a factor model. Each field of `paths` has a leading axis."""

    loadings: Float[Array, "series factor"]
    paths: PathState

    @property
    def h(self) -> Array:
        return self.paths.h

    @property
    def position(self) -> Vector:
        each = jnp.column_stack([self.paths.values, self.paths.information])
        return jnp.append(each, self.loadings)


class Coordinates(NamedTuple):
    """The coordinates about one state."""

    here: Vector
    sites: Sites
    log_density: Callable[[Vector], Scalar]
    state: Callable[[Vector], State]


def _coordinates(now: State, panel: Panel) -> Coordinates:
    (series, size), normals, prior = now.loadings.shape, panel.prior.normal, panel.prior.paths
    real = jnp.arange(now.h.shape[1]) < panel.data.length
    level = now.h[series:] @ real.astype(float) / panel.data.length

    def sizes(point: Vector) -> Vector:
        return (point.reshape(series, size) * normals.leading).sum(0)

    def state(point: Vector) -> State:
        shift = prior.marginals.free[series:, 0] * (2 * jnp.log(sizes(point)) - level)
        loadings = jnp.where(
            normals.sd > 0, point.reshape(series, size) / sizes(point), normals.mean
        )
        return State(loadings, now.paths.raised(jnp.pad(shift, (series, 0))))

    def log_level(own: Prior, values: Vector) -> Scalar:
        return jnp.where(
            jnp.isfinite(own.to_position(values)[0]), own.log_density(values), -jnp.inf
        )

    def log_density(point: Vector) -> Scalar:
        (loadings, paths), design = state(point), make_design(point.reshape(series, size))
        factors = jax.tree.map(lambda rows: rows[series:], (prior, paths.values))
        log_prior = jax.vmap(log_level)(*factors).sum()
        log_prior -= (normals.precision * (loadings - normals.mean) ** 2).sum() / 2
        log_volume = -(((normals.sd > 0).sum(0) + 1) * jnp.log(sizes(point))).sum()
        return log_prior + log_volume + design_likelihood(design, sites.target, sites.weight)

    here, unit = now.loadings * jnp.exp(level / 2), now.paths.raised(jnp.pad(-level, (series, 0)))
    rows = make_rows(panel.data, panel.scale)
    sites = make_sites(prior.by_name(unit.values), unit.h, rows, here)
    return Coordinates(here.ravel(), sites, log_density, state)


def _scale_matrix(coordinates: Coordinates, panel: Panel) -> Matrix:
    """A square root of the inverse information, which is zero for the entries that are fixed."""
    normals, size = panel.prior.normal, len(coordinates.here)
    leading = normals.leading
    free = (
        (normals.sd > 0) | leading & panel.prior.paths.marginals.free[len(normals.sd) :, 0]
    ).ravel()
    sizes = (coordinates.here.reshape(normals.sd.shape) * leading).sum(0)
    own = jnp.where(free, ((normals.precision + leading) / sizes**2).ravel(), 1.0)
    information = design_information(coordinates.sites).reshape(size, size) * free * free[:, None]
    factor = jnp.linalg.cholesky(information + jnp.diag(own))
    return jax.scipy.linalg.solve_triangular(factor, jnp.diag(1.0 * free), lower=True).T


def find_scale(now: State, panel: Panel) -> Matrix:
    """The whitening of the coordinates, near a state."""
    return _scale_matrix(_coordinates(now, panel), panel)


def climb(now: State, panel: Panel) -> tuple[State, Matrix]:
    """Go toward the conditional mode by Fisher scoring, and give the whitening there."""

    def score(_: Array, carry: tuple[State, Matrix]) -> tuple[State, Matrix]:
        coordinates = _coordinates(carry[0], panel)
        scale_matrix = _scale_matrix(coordinates, panel)
        direction = scale_matrix @ (
            jax.grad(coordinates.log_density)(coordinates.here) @ scale_matrix
        )
        points = coordinates.here + jnp.array([0, 1, 0.5, 0.15, 0.03])[:, None] * jnp.nan_to_num(
            direction
        )
        values = lax.map(coordinates.log_density, points)
        return coordinates.state(
            points[jnp.nan_to_num(values, nan=-jnp.inf).argmax()]
        ), scale_matrix

    return lax.fori_loop(0, SCORING_STEPS, score, (now, jnp.eye(now.loadings.size)))


def move(
    key: Key, now: State, panel: Panel, scale_matrix: Matrix, steps: Scalar
) -> tuple[State, dict]:
    """One trajectory of plain HMC."""
    from blackjax.mcmc import hmc  # a slow import

    coordinates, (key, choice_key) = _coordinates(now, panel), jax.random.split(key)
    rounding, jitter = jax.random.uniform(choice_key, (2,))
    count, zero = jnp.floor(steps + rounding).astype(int), 0 * coordinates.here

    def log_density(whitened: Vector) -> Scalar:
        return coordinates.log_density(coordinates.here + scale_matrix @ whitened)

    step_size = TURN * (0.8 + 0.4 * jitter) / count
    kernel = hmc.build_kernel(divergence_threshold=DIVERGENCE)
    end, info = kernel(key, hmc.init(zero, log_density), log_density, step_size, zero + 1, count)
    stats = {"acceptance_rate": info.acceptance_rate, "diverging": info.is_divergent}
    return coordinates.state(coordinates.here + scale_matrix @ end.position), stats | {
        "n_steps": count
    }
