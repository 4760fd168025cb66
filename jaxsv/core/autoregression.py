"""The coefficients of an autoregression and its partial autocorrelations."""

import operator
from functools import reduce
from typing import Any

import jax.numpy as jnp

from jaxsv.core.special import Real


def partial_autocorrelations(coefficients: Any) -> list:
    """Return the partial autocorrelations, by Durbin-Levinson run backwards. Lags are on axis 0.

    Below one that lies outside (-1, 1) they are finite but mean nothing. The operators here serve
    NumPy and JAX arrays alike.
    """
    later, (*rest, last) = [], coefficients
    while rest:
        later.append(last)
        last = last * (abs(last) < 1)
        *rest, last = [
            (a + last * b) / (1 - last**2) for a, b in zip(rest, rest[::-1], strict=True)
        ]
    return [last, *later[::-1]]


def from_partial_autocorrelations(partial: list) -> tuple[list, Real]:
    """Return an autoregression's coefficients, and the log Jacobian of the map (Monahan 1984)."""
    coefficients: list = []
    log_slope: Real = 0.0
    for lag, last in enumerate(partial, 1):
        coefficients = [
            *(a - last * b for a, b in zip(coefficients, coefficients[::-1], strict=True)),
            last,
        ]
        log_slope += lag // 2 * jnp.log1p(-last) + (lag - 1) // 2 * jnp.log1p(last)
    return coefficients, log_slope


def is_stable(coefficients: Any) -> Any:
    """Whether an autoregression is stationary: every partial autocorrelation lies in (-1, 1)."""
    return reduce(operator.and_, (abs(x) < 1 for x in partial_autocorrelations(coefficients)))
