"""What a chain sums during warm-up, from which the transport is made anew."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv._types import Scalar, Vector
from jaxsv.families.var.posterior import Hyper, VARPosterior
from jaxsv.families.var.sampler.transport import Point, Tuning


class Moments(NamedTuple):
    """Sums over draws, or their means."""

    count: Scalar
    hyper: Hyper
    coefficients: Float[Array, "series regressor"]
    h: Float[Array, "series time"]
    slope: Float[Array, "series time"]
    """The slope of the log likelihood in h."""
    precision: Float[Array, "series time"]
    """The inverse of each error's variance, with its date's error scale."""
    missing: Float[Array, "block cell"]
    gradient: Float[Array, "scalar scalar"]
    """The outer product of the log density's gradient in the scalars of the position."""


def moments_at(
    point: Point, missing: Array, gradient: Vector, tuning: Tuning, posterior: VARPosterior
) -> Moments:
    """Return one draw's terms, given the `gradient` in the whitened position."""
    hyper, weight = point.hyper, jnp.exp(-point.h / 2)
    standard = weight * point.errors
    pulled, trust = hyper.unmix.T @ hyper.unmix @ standard, 1.0
    if posterior.model.errors == "t":
        trust = (hyper.nu + posterior.series) / (hyper.nu + (standard * pulled).sum(0))
    slope = trust * (standard * pulled / 2 + hyper.beta @ (weight * pulled) / len(weight)) - 0.5
    inverse_root = tuning.whitening.inverse_roots[0]
    gradient = gradient[: len(inverse_root)] @ inverse_root
    daily = jax.tree.map(lambda x: posterior.counted * x, (point.h, slope, trust * weight**2))
    return Moments(
        jnp.ones(()), hyper, point.coefficients, *daily, missing, jnp.outer(gradient, gradient)
    )
