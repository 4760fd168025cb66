"""Gaussian Markov chains with two states, of which the evidence sees only the sum.

Vectors and matrices are lists of scalars or of paths. Their algebra is written out, since a
library call in a scan would cost far more than the arithmetic.
"""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxsv._types import Path
from jaxsv.statespace.markov import GaussianPotential, Moments
from jaxsv.statespace.recurrences import entering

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


def _sandwich(outer: Matrix2, inner: Matrix2) -> Matrix2:
    return _product(_product(outer, inner), _transpose(outer))


def _recurrence(slope: Matrix2, offset: Vector2, reverse: bool, parallel: bool) -> Vector2:
    """The value that enters each step of x <- slope[t] @ x + offset[t]."""

    def step(x: Vector2, today: tuple) -> tuple[Vector2, Vector2]:
        return _add(_apply(today[0], x), today[1]), x

    def compose(first: tuple, then: tuple) -> tuple:
        return _product(then[0], first[0]), step(first[1], then)[0]

    if parallel:
        return entering(compose, (slope, offset), reverse)
    return lax.scan(step, [jnp.zeros((), offset[0].dtype)] * 2, (slope, offset), reverse=reverse)[1]


def _accumulate(slope: Matrix2, offset: Vector2, parallel: bool) -> Vector2:
    return _add(_apply(slope, _recurrence(slope, offset, False, parallel)), offset)


def _no_potential(zero: Any) -> tuple:
    """What the days after the last one say: a score, and the entries of a precision."""
    return [zero] * 2, (zero,) * 3


def _absorb(
    prior: PairTransition, own: GaussianPotential, later: tuple
) -> tuple[PairTransition, tuple]:
    """A day's transition under its own and later evidence, and what these say of the day before."""
    score = [own.score + entry for entry in later[0]]
    precision = _symmetric([own.precision + entry for entry in later[1]])
    shrink = _shrinkage(prior.covariance, precision)
    slope = _product(shrink, prior.slope)
    shift = _apply(shrink, _add(prior.shift, _apply(prior.covariance, score)))
    pull = [a - b for a, b in zip(score, _apply(precision, prior.shift), strict=True)]
    firmness = _product(_transpose(prior.slope), _product(precision, slope))
    earlier = _apply(_transpose(slope), pull), _entries(firmness)
    return PairTransition(slope, shift, _product(shrink, prior.covariance)), earlier


def _compose_precisions(first: tuple, then: tuple) -> tuple:
    """Maps J -> C + A' J (I + B J)⁻¹ A, as (A, B, C) (Särkkä and García-Fernández 2021)."""
    (a, b, c), (next_a, next_b, next_c) = first, then
    shrink = _shrinkage(next_b, c)
    return (
        _product(a, _product(shrink, next_a)),
        _add(b, _sandwich(a, _product(shrink, next_b))),
        _add(next_c, _sandwich(_transpose(next_a), _product(c, shrink))),
    )


def condition(
    prior: PairTransition, potential: GaussianPotential, parallel: bool = False
) -> PairTransition:
    """The chain given all the evidence."""
    if not parallel:
        step = jax.checkpoint(
            lambda later, day: _absorb(day[0], day[1], later)[::-1], prevent_cse=False
        )
        last = _no_potential(jnp.zeros((), potential.score.dtype))
        return lax.scan(step, last, (prior, potential), reverse=True)[1]
    no_score, no_precision = _no_potential(jnp.zeros_like(potential.score))
    alone, (_, firmness) = _absorb(prior, potential, (no_score, no_precision))
    steps = (alone.slope, alone.covariance, _symmetric(firmness))
    precision = _entries(entering(_compose_precisions, steps, reverse=True))
    partial, (pull, _) = _absorb(prior, potential, (no_score, precision))
    score = _recurrence(_transpose(partial.slope), pull, True, parallel)
    return _absorb(prior, potential, (score, precision))[0]


def log_evidence(
    prior: PairTransition, potential: GaussianPotential, parallel: bool = False
) -> Any:
    """The log mean of the evidence's likelihood: the prior over the posterior, at the zero path."""

    def at_zero(chain: PairTransition) -> Path:
        noise = find_noise(chain, [jnp.zeros_like(potential.score)] * 2)
        return -(noise[0] ** 2 + noise[1] ** 2 + jnp.log(determinant(chain.covariance))) / 2

    return (at_zero(prior) - at_zero(condition(prior, potential, parallel))).sum()


def cholesky(covariance: Matrix2) -> Matrix2:
    """The lower triangular root."""
    first = jnp.sqrt(covariance[0][0])
    lower = covariance[0][1] / first
    return [[first, 0 * first], [lower, jnp.sqrt(covariance[1][1] - lower**2)]]


def determinant(covariance: Matrix2) -> Path:
    """That of a symmetric matrix."""
    return covariance[0][0] * covariance[1][1] - covariance[0][1] ** 2


def draw_path(chain: PairTransition, noise: Vector2, parallel: bool = False) -> Vector2:
    """Turn standard normal noise into a path of the chain."""
    offset = _add(chain.shift, _apply(cholesky(chain.covariance), noise))
    return _accumulate(chain.slope, offset, parallel)


def find_noise(chain: PairTransition, path: Vector2) -> Vector2:
    """The inverse of `draw_path`."""
    mean = _add(_apply(chain.slope, [jnp.roll(x, 1) for x in path]), chain.shift)
    (a, _), (b, c) = cholesky(chain.covariance)
    first = (path[0] - mean[0]) / a
    return [first, (path[1] - mean[1] - b * first) / c]


def marginals(chain: PairTransition, parallel: bool = False) -> Moments:
    """The distribution of the sum of the two states on each day."""

    def step(before: Matrix2, today: tuple) -> tuple[Matrix2, Matrix2]:
        return _add(_sandwich(today[0], before), today[1]), before

    def compose(first: tuple, then: tuple) -> tuple:
        return _product(then[0], first[0]), step(first[1], then)[0]

    days, zero = (chain.slope, chain.covariance), jnp.zeros((), chain.shift[0].dtype)
    before = (
        entering(compose, days, False) if parallel else lax.scan(step, [[zero] * 2] * 2, days)[1]
    )
    first, second = _accumulate(chain.slope, chain.shift, parallel)
    (a, b), (c, d) = step(before, days)[0]
    return Moments(first + second, a + b + c + d)
