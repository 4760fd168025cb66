"""Gaussian Markov chains with two states, of which the evidence sees only the sum.

Vectors and matrices are lists of scalars or of paths. Their algebra is written out, since a
library call in a scan would cost far more than the arithmetic.
"""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxsv._types import Path
from jaxsv.statespace.markov import Evidence, Moments

Vector2: TypeAlias = list[Any]
Matrix2: TypeAlias = list[list[Any]]


class PairTransition(NamedTuple):
    """x[t] = slope[t] @ x[t-1] + shift[t] + noise of covariance[t]; slope[0] is zero."""

    slope: Matrix2
    shift: Vector2
    covariance: Matrix2


def _apply(a: Matrix2, x: Vector2) -> Vector2:
    return [row[0] * x[0] + row[1] * x[1] for row in a]


def _transpose(a: Matrix2) -> Matrix2:
    return [[a[0][0], a[1][0]], [a[0][1], a[1][1]]]


def _product(a: Matrix2, b: Matrix2) -> Matrix2:
    return [_apply(_transpose(b), row) for row in a]


def _add(a: Any, b: Any) -> Any:
    return jax.tree.map(jnp.add, a, b)


def _shrinkage(covariance: Matrix2, precision: Matrix2) -> Matrix2:
    """The inverse of I + covariance @ precision."""
    (a, b), (c, d) = _product(covariance, precision)
    scale = 1 / ((1 + a) * (1 + d) - b * c)
    return [[(1 + d) * scale, -b * scale], [-c * scale, (1 + a) * scale]]


def _symmetric(entries: Any) -> Matrix2:
    return [[entries[0], entries[1]], [entries[1], entries[2]]]


def _entries(a: Matrix2) -> tuple:
    return a[0][0], a[0][1], a[1][1]


def _recurrence(slope: Matrix2, offset: Vector2, reverse: bool = False) -> Vector2:
    """The value that enters each step of x <- slope[t] @ x + offset[t]."""

    def step(x: Vector2, today: tuple[Matrix2, Vector2]) -> tuple[Vector2, Vector2]:
        return _add(_apply(today[0], x), today[1]), x

    return lax.scan(step, [jnp.zeros(())] * 2, (slope, offset), reverse=reverse)[1]


def _accumulate(slope: Matrix2, offset: Vector2) -> Vector2:
    return _add(_apply(slope, _recurrence(slope, offset)), offset)


def condition(prior: PairTransition, evidence: Evidence) -> PairTransition:
    """The chain given all the evidence, by the backward information filter."""

    def step(later: tuple, today: tuple) -> tuple[tuple, tuple]:
        slope, covariance, own = today
        precision = _symmetric([entry + own for entry in later])
        kept = _product(precision, _shrinkage(_symmetric(covariance), precision))
        return _entries(_product(_transpose(slope), _product(kept, slope))), later

    inputs = (prior.slope, _entries(prior.covariance), evidence.precision)
    later = lax.scan(jax.checkpoint(step), (jnp.zeros(()),) * 3, inputs, reverse=True)[1]
    precision = _symmetric([entry + evidence.precision for entry in later])
    shrink = _shrinkage(prior.covariance, precision)
    slope = _product(shrink, prior.slope)
    pull = _apply(_transpose(slope), [evidence.score - x for x in _apply(precision, prior.shift)])
    score = [evidence.score + x for x in _recurrence(_transpose(slope), pull, reverse=True)]
    shift = _apply(shrink, _add(prior.shift, _apply(prior.covariance, score)))
    return PairTransition(slope, shift, _product(shrink, prior.covariance))


def log_evidence(prior: PairTransition, evidence: Evidence) -> Any:
    """The log mean of the evidence's likelihood: the prior over the posterior, at the zero path."""

    def at_zero(chain: PairTransition) -> Path:
        noise = find_noise(chain, [jnp.zeros_like(evidence.score)] * 2)
        return -(noise[0] ** 2 + noise[1] ** 2 + jnp.log(determinant(chain.covariance))) / 2

    return (at_zero(prior) - at_zero(condition(prior, evidence))).sum()


def cholesky(covariance: Matrix2) -> Matrix2:
    """The lower triangular root."""
    first = jnp.sqrt(covariance[0][0])
    lower = covariance[0][1] / first
    return [[first, 0 * first], [lower, jnp.sqrt(covariance[1][1] - lower**2)]]


def determinant(covariance: Matrix2) -> Path:
    """That of a symmetric matrix."""
    return covariance[0][0] * covariance[1][1] - covariance[0][1] ** 2


def draw_path(chain: PairTransition, noise: Vector2) -> Vector2:
    """Turn standard normal noise into a path of the chain."""
    return _accumulate(chain.slope, _add(chain.shift, _apply(cholesky(chain.covariance), noise)))


def find_noise(chain: PairTransition, path: Vector2) -> Vector2:
    """The inverse of `draw_path`."""
    mean = _add(_apply(chain.slope, [jnp.roll(x, 1) for x in path]), chain.shift)
    (a, _), (b, c) = cholesky(chain.covariance)
    first = (path[0] - mean[0]) / a
    return [first, (path[1] - mean[1] - b * first) / c]


def marginals(chain: PairTransition) -> Moments:
    """The law of the sum of the two states on each day."""

    def step(before: tuple, today: tuple) -> tuple[tuple, Path]:
        carried = _product(_product(today[0], _symmetric(before)), _transpose(today[0]))
        after = _add(_entries(carried), today[1])
        return after, after[0] + 2 * after[1] + after[2]

    variance = lax.scan(step, (jnp.zeros(()),) * 3, (chain.slope, _entries(chain.covariance)))[1]
    first, second = _accumulate(chain.slope, chain.shift)
    return Moments(first + second, variance)
