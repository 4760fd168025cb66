"""Sums over branches, with their noise integrated out by Gauss-Hermite quadrature."""

import itertools
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.families.returns.model import Model
from jaxsv.families.returns.observation.branches import branches, noise_rows
from jaxsv.families.returns.observation.terms import Branch, Day

NODES = (1, 9, 6)
"""Quadrature nodes along each row of noise, by the number of rows."""


class Observation(NamedTuple):
    """`Branch` averaged over the branches."""

    log_density: Array
    shock: Array
    known: Array
    vol_jump: Array
    vol_jump_variance: Array


def integrated(
    model: Model,
    params: Params,
    day: Day,
    state: Array,
    move: list[Array] | None = None,
    closed: bool = True,
    nodes: int | None = None,
) -> Branch:
    """The branches at quadrature nodes for the noise, stacked on a new first axis."""
    rows = noise_rows(model, closed) - (day.scale is not None)
    shape = jnp.broadcast_shapes(state.shape, jnp.shape(day.adjusted))
    nodes = nodes or NODES[rows]
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    index = np.array(list(itertools.product(range(nodes), repeat=rows)), int).T
    padding = (slice(None),) + (None,) * len(shape)
    log_weights = jnp.asarray(np.log(weights / weights.sum())[index].sum(0))[padding]
    noise = [jnp.asarray(row)[padding] for row in points[index]]
    weighted = [
        b._replace(log_density=b.log_density + log_weights, log_weight=b.log_weight + log_weights)
        for b in branches(model, params, day, state, noise, move, closed)
    ]
    return stack(weighted, (len(log_weights), *shape))


def stack(cases: list[Branch], shape: tuple[int, ...]) -> Branch:
    """Give every field the shape, and join the branches along its first axis."""
    return jax.tree.map(lambda *x: jnp.concatenate([jnp.broadcast_to(v, shape) for v in x]), *cases)


def log_total(terms: Any) -> Array:
    """The log of the sum of the exponentials, along the first axis or of a list."""
    if len(terms) <= 4:
        return reduce(jnp.logaddexp, terms)
    return jax.nn.logsumexp(terms, axis=0)


def shares(stacked: Branch) -> Array:
    """The probability of each branch given y[t]."""
    return jnp.exp(stacked.log_density - log_total(stacked.log_density))


def observe(
    model: Model, params: Params, day: Day, state: Array, nodes: int | None = None
) -> Observation:
    """The density of y[t], and the moments of its shock and its volatility jump."""
    stacked = integrated(model, params, day, state, nodes=nodes)
    if len(stacked.shock) == 1:
        only = jax.tree.map(lambda field: field[0], stacked)
        return Observation(only.log_density, only.shock, only.known, only.vol_jump, only.vol_jump)
    chances = shares(stacked)
    shock = (chances * stacked.shock).sum(0)
    known = (chances * (stacked.known - (stacked.shock - shock) ** 2)).sum(0)
    vol_jump = (chances * stacked.vol_jump).sum(0)
    vol_jump_variance = (chances * (stacked.vol_jump - vol_jump) ** 2).sum(0)
    return Observation(log_total(stacked.log_density), shock, known, vol_jump, vol_jump_variance)


def cdf(model: Model, params: Params, day: Day, state: Array) -> Array:
    """The probability of a value below y[t]. It takes lognormal jumps for normal ones."""
    stacked = integrated(model, params, day, state, closed=False)
    weights, tails = jnp.exp(stacked.log_weight), ndtr(-jnp.abs(stacked.standard))
    below = (weights * jnp.where(stacked.standard < 0, tails, 1 - tails)).sum(0)
    above = (weights * jnp.where(stacked.standard < 0, 1 - tails, tails)).sum(0)
    return jnp.where(below < above, below, 1 - above)  # the nodes suit the nearer tail


def draw_branch(key: Key, stacked: Branch) -> Branch:
    """Draw one branch for each element, given y[t]."""
    if len(stacked.shock) == 1:
        return jax.tree.map(lambda field: field[0], stacked)
    running = jnp.cumsum(shares(stacked), axis=0)
    chosen = (running[:-1] < jax.random.uniform(key, running.shape[1:])).sum(0, keepdims=True)
    return jax.tree.map(lambda field: jnp.take_along_axis(field, chosen, 0)[0], stacked)
