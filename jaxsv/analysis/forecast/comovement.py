"""Covariances and factors, from draws of a panel's parameters and paths."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Key, Params
from jaxsv.models.panel import DayDistribution, PanelData, path_params
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.statespace.factor_sites import make_rows, make_sites
from jaxsv.statespace.factors import factor_moments


def covariance(dist: DayDistribution) -> HostArray:
    """The covariance matrix of y given h."""
    _, sd, exposure = dist
    return exposure @ exposure.swapaxes(-1, -2) + sd[..., None] ** 2 * np.eye(sd.shape[-1])


def correlation(matrices: HostArray) -> HostArray:
    """Covariance matrices, scaled to a unit diagonal."""
    sd = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return np.where(np.eye(sd.shape[-1]), 1.0, matrices / (sd[..., None] * sd[..., None, :]))


def total_variance(dist: DayDistribution) -> HostArray:
    """The diagonal of that matrix."""
    return dist.sd**2 + (dist.exposure**2).sum(-1)


def portfolio_moments(dist: DayDistribution, weights: HostArray) -> tuple[HostArray, HostArray]:
    """The mean and variance of a weighted sum of the series."""
    return dist.mean @ weights, dist.sd**2 @ weights**2 + ((weights @ dist.exposure) ** 2).sum(-1)


@cached_jit()
def draw_factors(
    key: Key, params: Params, h: Array, ahead: Array, data: PanelData, scale: Array
) -> Array:
    """The factors as (draw, factor, time). Leverage needs `ahead`, h on the day after."""

    def one(own: tuple[Key, Params, Array, Array]) -> Array:
        key, params, h, ahead = own
        h = jnp.column_stack([h.astype(float), ahead])
        dist = factor_moments(make_sites(path_params(params), h, rows, params["loadings"]))
        # An eigendecomposition, since a series with a tiny error makes these nearly singular.
        values, axes = jnp.linalg.eigh(dist.covariance.T)
        noise = jnp.sqrt(jnp.maximum(values, 0.0)) * jax.random.normal(key, values.shape)
        return (dist.mean + (axes * noise[:, None]).sum(-1).T)[:, :-1]

    rows = make_rows(data, scale)
    return jax.lax.map(one, (jax.random.split(key, len(h)), params, h, ahead))
