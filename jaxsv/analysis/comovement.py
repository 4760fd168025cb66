"""Covariances and factors, from draws of a panel's parameters and paths."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Key, Params
from jaxsv.models.panel import DayLaw, PanelData, path_params
from jaxsv.runner.compilation import kept
from jaxsv.statespace.factors import factor_law
from jaxsv.statespace.sites import make_rows, make_sites


def covariance(law: DayLaw) -> HostArray:
    """The covariance matrix of y given h."""
    _, sd, exposure = law
    return exposure @ exposure.swapaxes(-1, -2) + sd[..., None] ** 2 * np.eye(sd.shape[-1])


def correlation(matrices: HostArray) -> HostArray:
    """Covariance matrices, scaled to a unit diagonal."""
    sd = np.sqrt(np.diagonal(matrices, axis1=-2, axis2=-1))
    return np.where(np.eye(sd.shape[-1]), 1.0, matrices / (sd[..., None] * sd[..., None, :]))


def total_variance(law: DayLaw) -> HostArray:
    """The diagonal of that matrix."""
    return law.sd**2 + (law.exposure**2).sum(-1)


def portfolio_law(law: DayLaw, weights: HostArray) -> tuple[HostArray, HostArray]:
    """The mean and variance of a weighted sum of the series."""
    return law.mean @ weights, law.sd**2 @ weights**2 + ((weights @ law.exposure) ** 2).sum(-1)


@kept()
def draw_factors(
    key: Key, params: Params, h: Array, ahead: Array, data: PanelData, scale: Array
) -> Array:
    """The factors as (draw, factor, time). Leverage needs `ahead`, h on the day after."""

    def one(own: tuple[Key, Params, Array, Array]) -> Array:
        key, params, h, ahead = own
        h = jnp.column_stack([h.astype(float), ahead])
        law = factor_law(make_sites(path_params(params), h, rows, params["loadings"]))
        # An eigendecomposition, since a series with a tiny error makes these nearly singular.
        values, axes = jnp.linalg.eigh(law.covariance.T)
        noise = jnp.sqrt(jnp.maximum(values, 0.0)) * jax.random.normal(key, values.shape)
        return (law.mean + (axes * noise[:, None]).sum(-1).T)[:, :-1]

    rows = make_rows(data, scale)
    return jax.lax.map(one, (jax.random.split(key, len(h)), params, h, ahead))
