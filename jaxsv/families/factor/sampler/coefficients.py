"""The coefficients of the regressors X, and a move that leaves coef @ x + loadings @ f as it is.

Drawn factors would hold the coefficients almost still along the loadings, since a factor can take
up any combination of the regressors. The move is a group move (Liu and Sabatti 2000).
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv._types import Matrix
from jaxsv.families.factor.algebra import Sites
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.priors import Normals
from jaxsv.families.factor.sampler.regressions import Regressions, draw_free, draw_rows, redraw_rows
from jaxsv.families.factor.sampler.state import State


def regress(targets: Array, weight: Array, X: Float[Array, "column time"]) -> Regressions:
    """Return the weighted regression of each row of `targets` on the regressors."""
    return Regressions((weight[:, None] * X) @ X.T, (weight * targets) @ X.T)


def given_weights(noise: Matrix, targets: Array, weight: Array, panel: Panel) -> Matrix:
    """Turn standard normal noise into the coefficients of series with these targets and weights."""
    assert panel.prior.coef is not None
    assert panel.data.regressors is not None
    return draw_rows(noise, regress(targets, weight, panel.data.regressors), panel.prior.coef)


def first_guess(panel: Panel) -> Matrix | None:
    """Return the coefficients' posterior mean under constant variances, or None without X."""
    if panel.prior.coef is None:
        return None
    y, observed, *_ = panel.data
    weight = observed * observed.sum(1, keepdims=True) / (y**2).sum(1, keepdims=True)
    return given_weights(0 * panel.prior.coef.mean, y, weight, panel)


def _gain(
    noise: Float[Array, "factor column"],
    coef: Matrix,
    design: Matrix,
    errors: Regressions,
    prior: Normals,
) -> Float[Array, "factor column"]:
    """Draw the combination of the regressors that each factor gains and the coefficients lose.

    Only the factors' own sites, the fixed coefficients and the prior notice, so it is normal.
    `errors` regresses what each site leaves unexplained.
    """
    below = (0, len(noise)), (0, 0)
    fixed = jnp.pad(prior.sd == 0, below, constant_values=True)
    curvature = fixed[:, :, None] * errors.gram * fixed[:, None]
    curvature += jax.vmap(jnp.diag)(jnp.pad(prior.precision, below))
    slope = fixed * errors.cross + jnp.pad(prior.precision * (coef - prior.mean), below)
    precision = jnp.einsum("si,sj,scd->icjd", design, design, curvature).reshape(noise.size, -1)
    free = jnp.ones(noise.size, bool)
    return draw_free(precision, (design.T @ slope).ravel(), free, noise.ravel()).reshape(
        noise.shape
    )


def move(
    noise: Float[Array, "site column"], now: State, factors: Array, sites: Sites, panel: Panel
) -> tuple[State, Array, Sites]:
    """Draw the coefficients given the factors, and then trade the two against each other.

    Return the state, the moved factors, and the sites under the new coefficients.
    """
    X, prior, series = panel.data.regressors, panel.prior.coef, len(now.loadings)
    assert X is not None
    assert prior is not None
    assert now.coef is not None
    below = (0, len(factors)), (0, 0)
    gross = sites.target + jnp.pad(panel.data.observed * (now.coef @ X), below)
    fits = regress(gross - sites.design @ factors, sites.weight * panel.days, X)
    coef = redraw_rows(noise[:series], fits, prior, now.coef)
    errors = fits._replace(cross=fits.slopes(jnp.pad(coef, below)))
    gain = _gain(noise[series:], coef, sites.design, errors, prior)
    coef -= (prior.sd > 0) * (now.loadings @ gain)
    net = gross - jnp.pad(panel.data.observed * (coef @ X), below)
    return now._replace(coef=coef), factors + gain @ X, sites._replace(target=net)
