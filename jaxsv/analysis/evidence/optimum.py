"""The maximum of the grid likelihood, or of the posterior density, and the curvature there."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsv._types import HostArray, Path, Scalar, Vector
from jaxsv.analysis.evidence.likelihood import SIZES, on_grid, require_grid
from jaxsv.core.dynamics import Dynamics
from jaxsv.core.transport import hmc
from jaxsv.core.transport.coordinates import to_params
from jaxsv.core.transport.posterior import Posterior
from jaxsv.core.transport.records import Approximation
from jaxsv.runner.compiling.programs import cached_jit, trace
from jaxsv.runner.seeds import make_key

MOST_STEPS, TOLERANCE = 60, 2e-3


class Optimum(NamedTuple):
    """The maximum of a density. Derivatives are in the whitened coordinates of the free scalars."""

    values: HostArray
    value: float
    converged: bool
    information: HostArray
    """The negative Hessian."""
    score_products: HostArray
    """The sum over days of the outer product of the day's score."""
    jacobian: HostArray
    """The derivative of each scalar's value along each coordinate."""


class Objective(NamedTuple):
    """The density to maximise, in the coordinates that a normal approximation whitens."""

    posterior: Posterior
    approximation: Approximation
    prior_weight: np.float64


def _values(objective: Objective, point: Vector) -> Vector:
    posterior, (surrogate, mean, scale_matrix, _), _ = objective
    position = jnp.where(posterior.prior.marginals.free, mean + scale_matrix @ point, 0.0)
    return posterior.prior.flatten(to_params(posterior, surrogate.level, position)[0])


def _terms(dynamics: Dynamics, size: int, objective: Objective, x: Vector) -> Path:
    """Compute each day's log likelihood, with an even share of the weighted log prior."""
    prior, data, values = objective.posterior.prior, objective.posterior.data, _values(objective, x)
    filtered, _ = require_grid(dynamics).filter(size, prior.by_name(values), data)
    log_prior = prior.log_density(values)
    log_prior = jnp.where(jnp.isfinite(log_prior), objective.prior_weight * log_prior, -jnp.inf)
    return filtered.log_predictive + data.observed / data.observed.sum() * log_prior


@cached_jit(2)
def _climb(dynamics: Dynamics, size: int, objective: Objective, x: Vector) -> Vector:
    import optax

    def loss(x: Vector) -> Scalar:
        return jnp.nan_to_num(-_terms(dynamics, size, objective, x).sum(), nan=jnp.inf)

    def step(carry: tuple) -> tuple:
        x, state, count, _ = carry
        value, gradient = optax.value_and_grad_from_state(loss)(x, state=state)
        updates, state = solver.update(
            gradient, state, x, value=value, grad=gradient, value_fn=loss
        )
        return x + updates, state, count + 1, jnp.linalg.norm(optax.tree.get(state, "grad"))

    # The coordinates are whitened, so the identity is already a good inverse Hessian.
    solver = optax.lbfgs(scale_init_precond=False)
    start = (x, solver.init(x), 0, jnp.asarray(jnp.inf, float))
    return jax.lax.while_loop(lambda c: (c[2] < MOST_STEPS) & (c[3] > TOLERANCE), step, start)[0]


@cached_jit(2)
def _curvature(dynamics: Dynamics, size: int, objective: Objective, x: Vector) -> tuple:
    def gradient(x: Vector) -> tuple[Vector, Path]:
        terms, pull_back = jax.vjp(partial(_terms, dynamics, size, objective), x)
        return pull_back(jnp.ones_like(terms))[0], terms

    def along(axis: Vector) -> tuple:
        return jax.jvp(lambda x: (*gradient(x), _values(objective, x)), (x,), (axis,))

    return jax.lax.map(along, jnp.eye(len(x)))


def maximise(dynamics: Dynamics, posterior: Posterior, with_prior: bool) -> Optimum:
    """Climb by L-BFGS from the normal approximation, on a grid that is accurate at the top."""
    prior, free = posterior.prior, np.asarray(posterior.prior.marginals.free)
    approximation = first_approximation(posterior)
    approximation = approximation._replace(
        scale_matrix=np.linalg.cholesky(approximation.scale_matrix @ approximation.scale_matrix.T)
        * np.outer(free, free)
    )
    with jax.enable_x64(True):
        objective = Objective(posterior, approximation, np.float64(with_prior))
        x = np.zeros(len(free))
        size = 0
        while True:
            params = prior.by_name(np.asarray(cached_jit(effort="least")(_values)(objective, x)))
            if (needed := on_grid(dynamics, params, posterior.data)[1]) <= size:
                break
            size = needed if size else SIZES[min(SIZES.index(needed) + 1, len(SIZES) - 1)]
            x = np.asarray(_climb(dynamics, size, objective, x))
        at_top, slopes = jax.device_get(_curvature(dynamics, size, objective, x))
    gradient, terms, values = (rows[0] for rows in at_top)
    hessian, scores, jacobian = (rows[free] for rows in slopes)
    information = -hessian[:, free]
    # At the edge of the parameters' range the surface is flat, and curvature means nothing.
    converged = np.linalg.norm(gradient) < 10 * TOLERANCE and all(
        np.linalg.eigvalsh(np.nan_to_num(information)) > 0.01
    )
    return Optimum(values, terms.sum(), bool(converged), information, scores @ scores.T, jacobian.T)


def first_approximation(posterior: Posterior) -> Approximation:
    """The normal approximation that HMC starts from, by the code that a fit compiles."""
    with jax.enable_x64(True):
        key = make_key(())
        tuning = trace(hmc.prepare, (), key, posterior).compile()(key, posterior)
    return jax.device_get(tuning.approximation)
