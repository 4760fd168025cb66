"""A Newton step that is safe far from the mode.

SciPy's optimisers cannot run inside a compiled loop, and Optax's give no curvature.
"""

from typing import NamedTuple

import jax.numpy as jnp

from jaxsv._types import Matrix, Scalar, Vector


class NewtonStep(NamedTuple):
    """A move toward the mode, and the normal distribution that the curvature suggests."""

    move: Vector
    scale_matrix: Matrix
    """The covariance is scale_matrix @ scale_matrix.T."""
    inverse_scale: Matrix
    distance: Scalar
    """How many standard deviations away the mode seems to be."""


def newton_step(gradient: Vector, hessian: Matrix, *, reach: float, widest: float) -> NewtonStep:
    """Climb by at most `reach` in any coordinate, with no standard deviation above `widest`."""
    finite = jnp.isfinite(gradient).all() & jnp.isfinite(hessian).all()
    hessian = jnp.where(finite, hessian, -jnp.eye(len(gradient)))
    curvature, axes = jnp.linalg.eigh(-hessian)
    sd = jnp.minimum(jnp.abs(curvature) ** -0.5, widest)
    scale_matrix = axes * sd
    whitened = scale_matrix.T @ jnp.where(finite, gradient, 0.0)
    move = scale_matrix @ whitened
    move = move / jnp.maximum(1.0, jnp.abs(move).max() / reach)
    return NewtonStep(move, scale_matrix, (axes / sd).T, jnp.linalg.norm(whitened))
