"""Normal mixtures for u = log (beta + ε)², the error of log y² as an observation of h."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxsv.core.special import log_probability

# Weight, mean and variance for beta = 0: Omori, Chib, Shephard and Nakajima (2007), table 1.
WEIGHT, MEAN, VARIANCE = np.array(
    [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65000, 7.33342),
    ]
).T[:, :, None]


class Table(NamedTuple):
    """A mixture for each given pair of beta and the sign of y."""

    log_weight: Float[Array, "component pair"]
    mean: Float[Array, "component pair"]
    variance: Float[Array, "component pair"]


def generalized_table(beta: Array, sign: Array) -> Table:
    """The thirty components of Hiraki, Chib and Omori (2025), equation 10. They ignore the sign."""
    order = np.repeat(np.arange(3), 10)[:, None]
    weight, mean, variance = (np.tile(column, (3, 1)) for column in (WEIGHT, MEAN, VARIANCE))
    constants = np.log([4**j * math.factorial(j) * math.gamma(j + 0.5) for j in range(3)])
    base = np.log(weight) + order * mean + order**2 * variance / 2 - constants[order]
    log_weight = jax.nn.log_softmax(base + order * log_probability(beta**2), axis=0)
    return Table(*jnp.broadcast_arrays(log_weight, mean + order * variance, variance))


def sign_aware_table(beta: Array, sign: Array) -> Table:
    """Ten components for the joint density of u and the sign d.

    That density is the central one times exp(d beta exp(u/2) - beta²/2) / 2. Within a component,
    exp(u/2) is expanded to second order, or to first where the variance would blow up.
    """
    beta_weight = sign * beta * np.exp(MEAN / 2 + VARIANCE / 8)
    bend = jnp.where(beta_weight * VARIANCE < 3, beta_weight, 0.0)
    variance = 1 / (1 / VARIANCE - bend / 4)
    gain = (
        beta_weight
        - bend * VARIANCE / 8
        + beta_weight**2 * variance / 8
        + jnp.log(variance / VARIANCE) / 2
    )
    return Table(
        np.log(WEIGHT / 2) + gain - beta**2 / 2, MEAN + beta_weight * variance / 2, variance
    )
