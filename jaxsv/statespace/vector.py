"""Gaussian Markov chains with a state of any small size.

Vectors and matrices are lists of scalars or of paths. Their algebra is written out, since a library
call in a scan would cost far more than the arithmetic. A state of size one takes the faster
recurrences of `markov` and `fused`, which give the same results.
"""

import operator
from functools import cache, reduce
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxsv._types import Path, Scalar
from jaxsv.models.special import sum_of_logs
from jaxsv.statespace import fused, markov
from jaxsv.statespace.recurrences import entering, linear_recurrence

Column: TypeAlias = list[Any]
Square: TypeAlias = list[list[Any]]


class Chain(NamedTuple):
    """x[t] = slope[t] @ x[t-1] + shift[t] + noise of covariance[t]; slope[0] is zero."""

    slope: Square
    shift: Column
    covariance: Square

    @property
    def scalar(self) -> markov.Transition:
        """A chain of size one, as `markov` takes it."""
        return markov.Transition(*jax.tree.leaves(self))


class Potential(NamedTuple):
    """A log likelihood of score[t] @ x[t] - x[t] @ precision[t] @ x[t] / 2 for each state."""

    score: Column
    precision: Square

    @property
    def scalar(self) -> markov.GaussianPotential:
        return markov.GaussianPotential(*jax.tree.leaves(self))


def total(terms: Any) -> Any:
    """A sum that adds no zero, which would be one more operation."""
    return reduce(operator.add, terms)


def _apply(a: Square, x: Column) -> Column:
    return [total(map(operator.mul, row, x)) for row in a]


def _transpose(a: Square) -> Square:
    return list(map(list, zip(*a, strict=True)))


def _product(a: Square, b: Square) -> Square:
    return [_apply(_transpose(b), row) for row in a]


def _sandwich(outer: Square, inner: Square) -> Square:
    return _product(_product(outer, inner), _transpose(outer))


def _add(a: Any, b: Any) -> Any:
    return jax.tree.map(jnp.add, a, b)


def _lower(a: Square) -> Square:
    """The distinct entries of a symmetric matrix, so that a scan carries no others."""
    return [row[: i + 1] for i, row in enumerate(a)]


def _symmetric(lower: Square) -> Square:
    return [[lower[max(i, j)][min(i, j)] for j in range(len(lower))] for i in range(len(lower))]


def _shrinkage(covariance: Square, precision: Square) -> Square:
    """The inverse of I + covariance @ precision, by cofactors, which need no pivoting."""
    axis, a = tuple(range(len(covariance))), _product(covariance, precision)
    for i in axis:
        a[i][i] += 1

    def without(indices: tuple, place: int) -> tuple:
        return indices[:place] + indices[place + 1 :]

    @cache
    def minor(rows: tuple, columns: tuple) -> Any:
        if len(rows) == 1:
            return a[rows[0]][columns[0]]
        terms = [
            a[rows[0]][j] * minor(rows[1:], without(columns, n)) for n, j in enumerate(columns)
        ]
        return total(terms[::2]) - total(terms[1::2])

    scale = 1 / minor(axis, axis)
    signed = [scale, -scale]
    return [
        [signed[(i + j) % 2] * minor(without(axis, j), without(axis, i)) for j in axis]
        for i in axis
    ]


def _recurrence(slope: Square, offset: Column, reverse: bool, parallel: bool) -> Column:
    """The value that enters each step of x <- slope[t] @ x + offset[t]."""

    def step(x: Column, today: tuple) -> tuple[Column, Column]:
        return _add(_apply(today[0], x), today[1]), x

    def compose(first: tuple, then: tuple) -> tuple:
        return _product(then[0], first[0]), step(first[1], then)[0]

    if len(offset) == 1:
        return [linear_recurrence(slope[0][0], offset[0], reverse, parallel)]
    if parallel:
        return entering(compose, (slope, offset), reverse)
    start = [jnp.zeros((), offset[0].dtype)] * len(offset)
    return lax.scan(step, start, (slope, offset), reverse=reverse)[1]


def _accumulate(slope: Square, offset: Column, parallel: bool) -> Column:
    return _add(_apply(slope, _recurrence(slope, offset, False, parallel)), offset)


def _absorb(prior: Chain, own: tuple, later: tuple) -> tuple[Chain, tuple]:
    """A day's transition under its own and later potentials, and what they say of the day
    before."""
    score, lower = _add(own, later)
    shrink = _shrinkage(prior.covariance, precision := _symmetric(lower))
    slope = _product(shrink, prior.slope)
    shift = _apply(shrink, _add(prior.shift, _apply(prior.covariance, score)))
    pull = list(map(operator.sub, score, _apply(precision, prior.shift)))
    firmness = _product(_transpose(prior.slope), _product(precision, slope))
    earlier = _apply(_transpose(slope), pull), _lower(firmness)
    return Chain(slope, shift, _product(shrink, prior.covariance)), earlier


def _compose_precisions(first: tuple, then: tuple) -> tuple:
    """Maps J -> C + A' J (I + B J)⁻¹ A, as (A, B, C) (Särkkä and García-Fernández 2021)."""
    (a, b, c), (next_a, next_b, next_c) = first, then
    shrink = _shrinkage(next_b, c)
    return (
        _product(a, _product(shrink, next_a)),
        _add(b, _sandwich(a, _product(shrink, next_b))),
        _add(next_c, _sandwich(_transpose(next_a), _product(c, shrink))),
    )


def condition(prior: Chain, potential: Potential, parallel: bool = False) -> Chain:
    """The chain given the potentials of all days, by the backward information filter."""
    if len(prior.shift) == 1:
        slope, shift, variance = markov.condition(prior.scalar, potential.scalar, parallel)
        return Chain([[slope]], [shift], [[variance]])
    own = potential.score, _lower(potential.precision)
    no_score, _ = nothing = jax.tree.map(jnp.zeros_like, own)
    if not parallel:
        step = jax.checkpoint(
            lambda later, day: _absorb(day[0], day[1], later)[::-1], prevent_cse=False
        )
        last = jax.tree.map(lambda x: jnp.zeros((), x.dtype), own)
        return lax.scan(step, last, (prior, own), reverse=True)[1]
    alone, (_, firmness) = _absorb(prior, own, nothing)
    steps = (alone.slope, alone.covariance, _symmetric(firmness))
    precision = _lower(entering(_compose_precisions, steps, reverse=True))
    partial, (pull, _) = _absorb(prior, own, (no_score, precision))
    score = _recurrence(_transpose(partial.slope), pull, True, parallel)
    return _absorb(prior, own, (score, precision))[0]


def _cholesky(covariance: Square) -> Square:
    """The rows of the lower triangular factor, without their zeros."""
    rows: Square = []
    for i in range(len(covariance)):
        row: Column = []
        rows.append(row)
        for j in range(i + 1):
            rest = reduce(operator.sub, map(operator.mul, row, rows[j]), covariance[j][i])
            row.append(jnp.sqrt(rest) if i == j else rest / rows[j][j])
    return rows


def log_volume(chain: Chain) -> Scalar:
    """The log Jacobian of `draw_path`."""
    return sum_of_logs(reduce(operator.mul, (row[-1] for row in _cholesky(chain.covariance))))


def draw_path(chain: Chain, noise: Any, parallel: bool = False) -> Column:
    """Turn rows of standard normal noise into a path of the chain."""
    offset = _add(chain.shift, _apply(_cholesky(chain.covariance), list(noise)))
    return _accumulate(chain.slope, offset, parallel)


def find_noise(chain: Chain, path: Column) -> Column:
    """The inverse of `draw_path`."""
    mean, noise = _add(_apply(chain.slope, list(map(markov.delay, path))), chain.shift), list[Any]()
    for x, centre, row in zip(path, mean, _cholesky(chain.covariance), strict=True):
        noise.append(reduce(operator.sub, map(operator.mul, row, noise), x - centre) / row[-1])
    return noise


def posterior_path(
    prior: Chain, potential: Potential, noise: Any, parallel: bool, in_kernel: bool
) -> tuple[Column, Scalar]:
    """`condition`, `draw_path` and `log_volume` in one. `in_kernel` is as for `fused`."""
    if len(noise) == 1 and in_kernel and not parallel:
        path, volume = fused.posterior_path(prior.scalar, potential.scalar, noise[0])
        return [path], volume
    chain = condition(prior, potential, parallel)
    return draw_path(chain, noise, parallel), log_volume(chain)


def log_evidence(prior: Chain, potential: Potential, parallel: bool = False) -> Scalar:
    """The log prior mean of the potentials: the prior over the posterior, at the zero path."""

    def at_zero(chain: Chain) -> Path:
        noise = find_noise(chain, list(map(jnp.zeros_like, chain.shift)))
        return -total(x**2 for x in noise).sum() / 2 - log_volume(chain)

    return at_zero(prior) - at_zero(condition(prior, potential, parallel))


def marginals(chain: Chain, parallel: bool = False) -> tuple[Column, Square]:
    """The mean and covariance of each day's state."""

    def step(before: Square, today: tuple) -> tuple[Square, Square]:
        return _add(_sandwich(today[0], before), today[1]), before

    def compose(first: tuple, then: tuple) -> tuple:
        return _product(then[0], first[0]), step(first[1], then)[0]

    days, start = (chain.slope, chain.covariance), jax.tree.map(lambda x: 0 * x[0], chain.slope)
    before = entering(compose, days, False) if parallel else lax.scan(step, start, days)[1]
    return _accumulate(chain.slope, chain.shift, parallel), step(before, days)[0]
