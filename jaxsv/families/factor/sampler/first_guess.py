"""Where the sampler of the factor model starts: constant volatilities and static factors."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Matrix, Vector
from jaxsv.core.transport.gibbs_step import PathState
from jaxsv.families.factor.model import FactorModel
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.sampler import coefficients
from jaxsv.families.factor.sampler.state import State

ROUNDS = 100


def _static_factors(correlation: Matrix, size: int) -> tuple[Matrix, Vector]:
    """Loadings and own variances by maximum-likelihood factor analysis."""

    def improve(_: Array, carry: tuple[Matrix, Vector]) -> tuple[Matrix, Vector]:
        sd = jnp.sqrt(carry[1])[:, None]
        values, axes = jnp.linalg.eigh(correlation / (sd * sd.T))
        matrix = sd * axes[:, -size:] * jnp.sqrt(jnp.maximum(values[-size:] - 1, 0.01))
        return matrix, jnp.maximum(1 - (matrix**2).sum(1), 0.005)

    start = (jnp.zeros((len(correlation), size)), jnp.full(len(correlation), 0.5))
    return lax.fori_loop(0, ROUNDS, improve, start)


def first_guess(panel: Panel) -> State:
    """Return a state with flat paths and static factors, which are turned toward any leaders."""
    coef = coefficients.first_guess(panel)
    (y, observed, *_), (paths, normals, common_prior, loading_sd, _) = (
        panel.data.net(coef),
        panel.prior,
    )
    model = panel.model
    assert isinstance(model, FactorModel)
    bound, leading = 4 * panel.scale[: len(y)], 1.0 * normals.leading
    y = jnp.clip(y, -bound, bound) / jnp.sqrt(observed.sum(1, keepdims=True))
    sd = jnp.linalg.norm(y, axis=1, keepdims=True)
    matrix, unique = _static_factors((y / sd) @ (y / sd).T, model.factors)
    if loading_sd is None:
        cross = matrix @ (matrix.T @ leading) + 1e-4 * leading
        matrix = sd * jnp.linalg.solve(jnp.linalg.cholesky(leading.T @ cross), cross.T).T
        sizes = (matrix * leading).sum(0)
    else:
        matrix, sizes = sd * matrix, jnp.ones(model.factors)
        loading_sd = jnp.sqrt((normals.precision * matrix**2).mean(0))
    level = jnp.log(jnp.append(unique * sd[:, 0] ** 2, sizes**2))
    free, ends, _, _, guess, *_ = paths.marginals
    level, zero = jnp.where(free[:, 0] & (ends[:, 0] == 0), level, guess[:, 0]), 0 * panel.days
    h = level[:, None] + zero
    flat = PathState(
        guess.at[:, 0].set(level), h, level, 1 + 0 * h if model.errors == "t" else None
    )
    common = PathState(common_prior.marginals.guess, zero, zero[0], zero) if common_prior else None
    loadings = jnp.where(normals.sd > 0, matrix / sizes, normals.mean)
    return State(loadings, flat, 0 * level, 0 * h[len(y) :], common, loading_sd, coef)
