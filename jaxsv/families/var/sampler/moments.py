"""What a chain sums during warm-up, from which the transport is made anew."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsv._types import EitherArray, Vector
from jaxsv.core.special import Real
from jaxsv.families.var.posterior import Hyper, VARPosterior
from jaxsv.families.var.sampler.transport import Point, Tuning


class Moments(NamedTuple):
    """Sums over draws, or their means."""

    draws: EitherArray
    hyper: Hyper
    coefficients: Float[EitherArray, "series regressor"]
    h: Float[EitherArray, "series time"]
    slope: Float[EitherArray, "series time"]
    """The slope of the log likelihood in h."""
    precision: Float[EitherArray, "series time"]
    """The inverse of each error's variance, with its date's error scale."""
    missing: Float[EitherArray, "block cell"]
    gradient: Float[EitherArray, "scalar scalar"]
    """The outer product of the log density's gradient in the scalars of the position."""


def moments_at(
    point: Point, missing: Array, gradient: Vector, tuning: Tuning, posterior: VARPosterior
) -> Moments:
    """Return one draw's terms, given the `gradient` in the whitened position."""
    hyper, weight = point.hyper, jnp.exp(-point.h / 2)
    standard = weight * point.errors
    pulled = hyper.unmix.T @ hyper.unmix @ standard
    trust: Real = 1.0  # the mean of the inverse error scale
    if posterior.model.errors == "t":
        trust = (hyper.nu + posterior.series) / (hyper.nu + (standard * pulled).sum(0))
    slope = trust * (standard * pulled / 2 + hyper.beta @ (weight * pulled) / len(weight)) - 0.5
    inverse_root = tuning.whitening.inverse_roots[0]
    gradient = gradient[: len(inverse_root)] @ inverse_root
    h, slope, precision = (posterior.counted * x for x in (point.h, slope, trust * weight**2))
    outer = jnp.outer(gradient, gradient)
    return Moments(jnp.ones(()), hyper, point.coefficients, h, slope, precision, missing, outer)
