"""Systematic resampling of weighted particles or draws."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import HostArray, Key
from jaxsv.core.special import namespace

UNEVEN = 1.3
"""A filter resamples when it has more than so many times its effective number of particles."""


def evenly_spaced(weights: Array | HostArray, count: int) -> Array | HostArray:
    """Choose `count` indices in proportion to weights that sum to one, with no randomness."""
    xp = namespace(weights)
    places = xp.searchsorted(weights.cumsum(), (xp.arange(count) + 0.5) / count)
    return xp.minimum(places, len(weights) - 1)


def resample_if_uneven(
    key: Key, chances: Array, log_weights: Array, if_chosen: Array
) -> tuple[Array, Array]:
    """Return each particle's ancestor and log weight, after resampling by `chances` if needed.

    A resampled particle takes its ancestor's entry of `if_chosen` as its log weight.
    """
    from blackjax.smc.resampling import systematic  # a slow import that most fits never need

    def resample() -> tuple[Array, Array]:
        ancestors = systematic(key, chances, count).astype(int)
        return ancestors, if_chosen[ancestors]

    count = len(chances)
    uneven = (chances**2).sum() * count > UNEVEN
    return lax.cond(uneven, resample, lambda: (jnp.arange(count), log_weights))
