"""The coefficients of an autoregression and its partial autocorrelations."""

import operator
from functools import reduce
from typing import Any

import jax.numpy as jnp


def partial_autocorrelations(coefficients: Any) -> list:
    """Those of an autoregression with lags on the first axis, by Durbin-Levinson run backwards.

    Below one that lies outside (-1, 1) they are finite but mean nothing. The operators here serve
    NumPy and JAX arrays alike.
    """
    found, (*rest, last) = [], coefficients
    while rest:
        found.append(last)
        last = last * (abs(last) < 1)
        *rest, last = [
            (a + last * b) / (1 - last**2) for a, b in zip(rest, rest[::-1], strict=True)
        ]
    return [last, *found[::-1]]


def from_partial_autocorrelations(partial: list) -> tuple[list, Any]:
    """The inverse, and its log Jacobian (Monahan 1984)."""
    found: list = []
    log_slope: Any = 0.0
    for lag, last in enumerate(partial, 1):
        found = [*(a - last * b for a, b in zip(found, found[::-1], strict=True)), last]
        log_slope += lag // 2 * jnp.log1p(-last) + (lag - 1) // 2 * jnp.log1p(last)
    return found, log_slope


def is_stable(coefficients: Any) -> Any:
    """Whether an autoregression is stationary: every partial autocorrelation lies in (-1, 1)."""
    return reduce(operator.and_, (abs(x) < 1 for x in partial_autocorrelations(coefficients)))
