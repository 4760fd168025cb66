"""One day of an approximate filter for a panel, from a normal distribution for each path.

Given the factors and the common log-variance, the paths are independent, and each is updated by
quadrature. Those few shared unknowns are integrated out by importance sampling.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import gammaln
from jaxtyping import Array

from jaxsv._types import Matrix, Params, Scalar, Vector
from jaxsv.core.gaussian.markov import Moments
from jaxsv.core.special import LOG_2PI, normal_log_density
from jaxsv.families.factor.model import loadings_of, premia
from jaxsv.families.factor.sites import Residual, make_design
from jaxsv.families.returns.innovations import student

GRID = np.linspace(-8, 8, 41)
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
PASSES, FREEDOM = 8, 8
"""The rounds of the search for a proposal, and the degrees of freedom of that t distribution."""


class DayPosterior(NamedTuple):
    """A day's log density, and the moments of its unknowns given its values."""

    log_density: Scalar
    mean: Vector
    """The mean of each path, and last that of the common log-variance."""
    covariance: Matrix
    shock: Moments


def _terms(params: Params, day: Residual, h: Array) -> tuple[Array, Array, Array]:
    """Return the log density, precision and shock of residuals, with paths on the last axis."""
    variance = jnp.exp(h) + day.noise
    error = (day.y - premia(params) * jnp.exp(h / 2)) / jnp.sqrt(variance)
    log_density, precision = -(error**2 + LOG_2PI) / 2, 1.0
    if "nu" in params:
        log_density = student.log_density(params, error**2)
        precision = (params["nu"] + 1) / (params["nu"] + error**2)  # type: ignore[assignment]
    terms = log_density - jnp.log(variance) / 2, precision / variance, error * jnp.sqrt(precision)
    return jax.tree.map(lambda x: day.observed * x, terms)


def _moments(weights: Array, values: Array, axes: int | tuple[int, ...] = 0) -> Moments:
    mean = (weights * values).sum(axes)
    return Moments(mean, (weights * (values - mean) ** 2).sum(axes))


def filter_day(
    params: Params, day: Residual, before: Moments, common: Moments, points: Array
) -> DayPosterior:
    """Update the normal distributions of the paths and of the common log-variance by one day.

    `day` has a row for each series and a zero for each factor. The `points` are independent draws
    of a standard multivariate t, as (sample, factor + 1).
    """
    design = make_design(loadings := loadings_of(params))
    sign = jnp.where(jnp.arange(len(design)) < len(loadings), -1.0, 1.0)
    grid = before.mean + jnp.sqrt(before.variance) * GRID[:, None]
    information = 0.35 * day.observed.sum()

    def factors_given(weight: Vector, h: Vector) -> tuple[Vector, Array]:
        root = jnp.linalg.cholesky(design.T * weight @ design)
        spread = solve_triangular(root, jnp.eye(len(root)), lower=True)
        target = day.y + sign * premia(params) * jnp.exp(h / 2)
        return spread.T @ (spread @ (weight * target @ design)), spread

    def search(_: Array, carry: tuple[Vector, Moments, Scalar]) -> tuple[Vector, Moments, Scalar]:
        weight, h, c = carry
        mean, spread = factors_given(weight, h.mean + c)
        centre = premia(params) * jnp.exp((h.mean + c) / 2)
        square = (day.y + sign * (design @ mean) - centre) ** 2 + ((design @ spread.T) ** 2).sum(1)
        log_density, precision, _ = _terms(
            params, day._replace(y=centre + jnp.sqrt(square)), grid + c
        )
        chances = jax.nn.softmax(log_density - GRID[:, None] ** 2 / 2, 0)
        weight = (chances * precision).sum(0)
        score = (weight @ square - day.observed.sum()) / 2 - (c - common.mean) / common.variance
        step = jnp.clip(score / (1.5 * information + 1 / common.variance), -1, 1)
        return weight, _moments(chances, grid), c + step

    first = day.observed / (jnp.exp(before.mean + common.mean) + day.noise)
    weight, h, c = lax.fori_loop(0, PASSES, search, (first, before, common.mean))
    mean, spread = factors_given(weight, h.mean + c)
    sd = (0.7 * information + 1 / common.variance) ** -0.5
    factors, c, size = mean + points[:, 1:] @ spread, c + sd * points[:, 0], points.shape[1]
    log_proposal = (
        gammaln((FREEDOM + size) / 2) - gammaln(FREEDOM / 2) - size * np.log(FREEDOM * np.pi) / 2
    )
    log_proposal -= (FREEDOM + size) / 2 * jnp.log1p((points**2).sum(1) / FREEDOM)
    log_proposal -= jnp.log(sd) + jnp.log(jnp.diag(spread)).sum()

    width = jnp.sqrt(h.variance + 0.1 * before.variance)
    nodes = h.mean + width * NODES[:, None]  # (node, path)
    log_prior = normal_log_density(nodes - before.mean, before.variance) + jnp.log(width)
    log_prior += (np.log(WEIGHTS) + NODES**2 / 2)[:, None]
    residual = day._replace(y=(day.y + sign * (factors @ design.T))[:, None])
    log_density, _, shock = _terms(params, residual, nodes + c[:, None, None])
    joint = log_density + log_prior
    each = jax.nn.logsumexp(joint, 1, keepdims=True)
    log_weights = (
        each.sum((1, 2)) + normal_log_density(c - common.mean, common.variance) - log_proposal
    )
    weights = jax.nn.softmax(log_weights)
    chances = weights[:, None, None] * jnp.exp(joint - each)
    paths = _moments(chances.sum(0), nodes)
    by_sample = jnp.column_stack([(jnp.exp(joint - each) * nodes).sum(1), c])
    centred = by_sample - weights @ by_sample
    between = centred.T * weights @ centred
    within = jnp.append(paths.variance - jnp.diag(between)[:-1], 0.0)
    shock_mean, shock_variance = _moments(chances, shock, (0, 1))
    return DayPosterior(
        jax.nn.logsumexp(log_weights) - np.log(len(points)),
        weights @ by_sample,
        between + jnp.diag(within),
        Moments(shock_mean, shock_variance + 1 - day.observed),
    )
