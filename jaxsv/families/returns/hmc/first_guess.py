"""Where the search for the posterior starts: rough estimates that need no volatility model."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array

from jaxsv._types import HostArray, Scalar, Vector
from jaxsv.core.autoregression import is_stable
from jaxsv.families.returns.hmc.base import ReturnsPosterior
from jaxsv.families.returns.mean import regression
from jaxsv.families.returns.model import Model, error_dist, has_vol_jumps

REGRESSION = ("intercept", "ar", "coef")
SHRINKAGES = np.array([1.0, 0.99, 0.97, 0.93, 0.85, 0.7, 0.4])
"""Factors by which the roots of a least-squares autoregression are drawn in, until it is stable."""
SPAN, WEAK = 10, 0.12
"""The days on each side of a return, and a correlation that goes with `rho` near -0.6."""


def _least_squares(posterior: ReturnsPosterior, places: list[int]) -> Vector:
    """Regress y by least squares, penalised by the normal priors. Fixed coefficients are held."""
    data, marginals = posterior.data, posterior.prior.marginals
    constant = jnp.ones((int(posterior.model.intercept), len(data.y)))
    design = data.observed * jnp.vstack([constant, data.lags, data.regressors])
    free, guess, unit, origin, square, width = (
        jnp.asarray(x)[np.array(places)]
        for x in (
            marginals.free,
            marginals.guess,
            marginals.width,
            marginals.kernel.origin,
            marginals.kernel.square,
            marginals.kernel.width,
        )
    )
    y, count = data.observed * data.y - (~free * guess) @ design, data.observed.sum()
    design, precision = free[:, None] * design, -2 * square / width**2

    def solve(_: Array, coefficients: Vector) -> Vector:
        variance = ((y - coefficients @ design) ** 2).sum() / count
        penalty = variance * (precision + 1e-6 / unit**2) + ~free
        return jnp.linalg.solve(
            design @ design.T + jnp.diag(penalty), design @ y + variance * precision * origin
        )

    return jnp.where(free, lax.fori_loop(0, 3, solve, 0 * guess), guess)


def _admissible(posterior: ReturnsPosterior, values: Vector) -> Vector:
    """Nearby values that the prior allows, or else the prior's own guess."""
    prior, marginals = posterior.prior, posterior.prior.marginals
    share = (values - marginals.anchor) / marginals.width
    share = jnp.clip(share, 0.002, jnp.where(marginals.ends == 2, 0.998, jnp.inf))
    moved = marginals.free & (marginals.ends > 0) & (values != marginals.guess)
    values = jnp.where(moved, marginals.anchor + marginals.width * share, values)
    if posterior.model.ar > 1:
        lags = np.array([(entry or 0) + 1 if name == "ar" else 0 for name, entry in prior.layout])
        tried = values[:, None] * SHRINKAGES ** (marginals.free * lags)[:, None]
        values = tried[:, is_stable((tried / 0.995 ** lags[:, None])[lags > 0]).argmax()]
    usable = jnp.isfinite(prior.log_density(values) + prior.to_position(values).sum())
    return jnp.where(usable, values, marginals.guess)


def first_guess(posterior: ReturnsPosterior) -> tuple[Vector, Scalar]:
    """Return rough values of the scalars, and a rough level of h."""
    model, prior, data = posterior.model, posterior.prior, posterior.data
    guess, level = jnp.asarray(prior.marginals.guess), 2 * jnp.log(posterior.scale)
    if places := [i for i, (name, _) in enumerate(prior.layout) if name in REGRESSION]:
        guess = _admissible(
            posterior, guess.at[np.array(places)].set(_least_squares(posterior, places))
        )
        residual = data.y - regression(prior.by_name(guess), data.lags, data.regressors)
        share = (data.observed @ jnp.abs(residual)) / (data.observed @ jnp.abs(data.y))
        return guess, level + 2 * jnp.log(jnp.maximum(share, 1e-8))
    if model.in_mean != "sd":
        return guess, level
    # A wrong beta reads as leverage. Whatever h is, y is positive with the probability Phi(beta).
    beta = ndtri(0.5 + (data.observed * jnp.sign(data.y)).sum() / (2 * data.observed.sum() + 2))
    here = np.array([name == "beta" for name, _ in prior.layout])
    usable = here & prior.marginals.free & (prior.marginals.ends == 0)
    return jnp.where(usable, beta, guess), level - jnp.log1p(2 * beta**2)


def has_weak_leverage(model: Model, y: HostArray) -> bool:
    """Whether jumps beside heavy tails are better summed out, which changes only the speed.

    That is so unless a day's return is clearly correlated with the change from the sizes of the
    returns before it to those after it.
    """
    if not (model.leverage and model.jumps and error_dist(model).continuous) or has_vol_jumps(
        model
    ):
        return False
    if len(y := y[np.isfinite(y) & (y != 0)]) < 5 * SPAN:
        return False
    sizes = np.convolve(np.abs(y), np.ones(SPAN), "valid")
    before, after = sizes[: -SPAN - 1], sizes[SPAN + 1 :]
    shocks = np.clip(SPAN * y[SPAN:-SPAN] / before, -3, 3)
    change = np.log(after / before)
    return bool(
        abs(np.mean(shocks * (change - change.mean()))) < WEAK * shocks.std() * change.std()
    )
