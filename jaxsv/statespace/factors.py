"""Gaussian algebra for a few factors, on all days at once.

What is known of the factors f is a set of sites: design[k] @ f ~ N(target[k], 1 / weight[k]). Each
series gives one, and so does each factor's own distribution. Days lie along the last axis, since
elimination on whole arrays is far faster than a LAPACK call for each day.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Path
from jaxsv.models.special import LOG_2PI


class Sites(NamedTuple):
    """One site, or several on a leading axis. A missing one has no weight."""

    design: Float[Array, "*site factor"]
    target: Float[Array, "*site time"]
    weight: Float[Array, "*site time"]


class Information(NamedTuple):
    """A log density of score @ f - f @ precision @ f / 2 on each day."""

    precision: Float[Array, "factor factor time"]
    score: Float[Array, "factor time"]


class FactorMoments(NamedTuple):
    """The normal distribution of the factors on each day."""

    mean: Float[Array, "factor time"]
    covariance: Float[Array, "factor factor time"]
    log_precision: Path
    """The log determinant of the inverse of that covariance."""


def gather(sites: Sites) -> Information:
    """What the sites say together."""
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


def project(known: Information, directions: Float[Array, "direction factor"]) -> FactorMoments:
    """The distribution of directions @ f, by elimination in the bordered precision matrix."""
    size, days = known.score.shape
    border = jnp.broadcast_to(directions[..., None], (*directions.shape, days))
    top = jnp.concatenate([known.precision, border.swapaxes(0, 1), known.score[:, None]], axis=1)
    products, log_precision = jnp.zeros(()), jnp.zeros(days)
    for left in reversed(range(size)):
        pivot, row = top[0, 0], top[0, 1:]
        ratio = row / pivot
        products += ratio[left:-1, None] * row[left:]
        top = top[1:, 1:] - ratio[:left, None] * row
        log_precision += jnp.log(pivot)
    return FactorMoments(products[:, -1], products[:, :-1], log_precision)


def factor_moments(sites: Sites) -> FactorMoments:
    """The distribution of the factors given all sites."""
    return project(gather(sites), jnp.eye(sites.design.shape[1]))


def _log_likelihood(sites: Sites, moments: FactorMoments) -> Path:
    seen = sites.weight > 0
    terms = sites.weight * (sites.target - sites.design @ moments.mean) ** 2
    terms += seen * LOG_2PI - jnp.log(jnp.where(seen, sites.weight, 1.0))
    return -(terms.sum(0) + moments.log_precision - len(moments.mean) * LOG_2PI) / 2


def log_likelihood(sites: Sites) -> Path:
    """The log of each day's integral, over the factors, of the product of the sites."""
    return _log_likelihood(sites, factor_moments(sites))


@jax.custom_jvp
def design_likelihood(design: Array, target: Array, weight: Array) -> Array:
    """The total log likelihood up to a constant. It has a derivative in the design alone."""
    return _value_and_score(Sites(design, target, weight))[0]


def _value_and_score(sites: Sites) -> tuple[Array, Array]:
    """The score is the mean of that given the factors (Fisher's identity)."""
    (design, target, weight), moments = sites, factor_moments(sites)
    residual = target - design @ moments.mean
    spread = jnp.tensordot(weight, moments.covariance, (1, 2))
    score = (weight * residual) @ moments.mean.T - (spread * design[:, None]).sum(-1)
    return -((weight * residual**2).sum() + moments.log_precision.sum()) / 2, score


@design_likelihood.defjvp
def _design_tangent(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, score = _value_and_score(Sites(*primals))
    return value, (score * tangents[0]).sum()


def design_information(sites: Sites) -> Float[Array, "series factor series factor"]:
    """The Fisher information of the loadings, where the last sites are the factors' own."""
    moments, size = factor_moments(sites), sites.design.shape[1]
    loadings, weight = sites.design[:-size], sites.weight[:-size]
    mean, variance = sites.target[-size:], 1 / sites.weight[-size:]
    # The second moment, over y, of the factors' posterior mean.
    moment = jnp.eye(size)[..., None] * variance - moments.covariance + mean * mean[:, None]
    weighted = loadings[..., None] * weight[:, None]
    gain = weight[:, None] * jnp.tensordot(loadings, moments.covariance, 1)

    def block(entry: Path) -> Array:
        return jnp.diag(weight @ entry) - jnp.tensordot(gain * entry, weighted, ((1, 2), (1, 2)))

    blocks = lax.map(block, moment.reshape(size * size, -1)).reshape(size, size, *2 * [len(weight)])
    return blocks.transpose(2, 0, 3, 1) + jnp.einsum("ibt,jat->iajb", gain, gain)
