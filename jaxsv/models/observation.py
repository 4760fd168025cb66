"""The law of one observation given its log-variance, as a sum of Gaussian branches.

A branch fixes the error scale and whether there was a jump. All functions here work element by
element, and the first axis of `noise` runs over the continuous laws of the model.
"""

import itertools
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.models.data import Reading
from jaxsv.models.error_laws import ERROR_LAWS, Scale
from jaxsv.models.jump_laws import JUMP_LAWS, Jump
from jaxsv.models.mean import premium
from jaxsv.models.model import Model
from jaxsv.models.special import LOG_2PI, log_probability, normal_log_density
from jaxsv.models.state import parts, shock_given

NODES = (1, 9, 6)
"""Quadrature nodes along each row of noise, by the number of rows."""


class Day(NamedTuple):
    """An observation, less the terms of the mean that were known before it."""

    adjusted: Array
    observed: Array
    blur: Array
    """At an exact zero, this averages the log density over the values that the zero stands for."""
    offset: Array | float = 0.0
    """What regressors add to the state to give the log-variance."""
    followed: Array | float = 1.0
    """Zero on the last day of a path, which has no move."""
    reading: Reading = Reading()


class Branch(NamedTuple):
    """What follows from one branch. On a missing day only its prior weight and lift remain."""

    log_density: Any
    """That of y[t] and the branch together."""
    shock: Any
    """The mean of the standard normal error, which leverage passes on to the next state."""
    known: Any
    """The share of that error's variance that y[t] reveals."""
    standard: Any
    """y[t] in standard deviations from the branch's mean."""
    log_weight: Any = 0.0
    log_precision: Any = 0.0
    jumped: Any = 0.0
    lift: Any = 0.0


class Observation(NamedTuple):
    """`Branch` averaged over the branches."""

    log_density: Array
    shock: Array
    known: Array


def _closed_form(model: Model) -> bool:
    """Whether the scale can be integrated out, because nothing else depends on it."""
    return bool(ERROR_LAWS[model.errors].log_density) and not (model.leverage or model.jumps)


def noise_rows(model: Model, closed: bool = True) -> int:
    """How many standard normals a day's branches take."""
    scale = ERROR_LAWS[model.errors].continuous and not (closed and _closed_form(model))
    return scale + bool(model.jumps and JUMP_LAWS[model.jumps].continuous)


def branches(
    model: Model,
    params: Params,
    day: Day,
    state: Array,
    noise: Any,
    move: list[Array] | None = None,
    closed: bool = True,
) -> list[Branch]:
    """The branches at a value of the noise.

    `move` is from `state.moves`, if the path is known. It steers the importance samples.
    Without `closed`, the scale is kept as a branch even where it could be integrated out.
    """
    law, h, observed = ERROR_LAWS[model.errors], state + day.offset, day.observed
    inverse_sd = jnp.exp(-h / 2)
    if model.in_mean == "sd":  # saves an exponential
        tilt = day.reading.tilt
        error = day.adjusted * inverse_sd - params["beta"] * (1.0 if tilt is None else tilt)
    else:
        error = (day.adjusted - premium(model, params, h)) * inverse_sd
    if day.reading.noise is not None:
        total = 1 + day.reading.noise * inverse_sd**2
        known = 1 / total
        fit = -(error**2 * known + jnp.log(total) + h + LOG_2PI) / 2
        shock = observed * error * known
        return [Branch(observed * fit, shock, observed * known, error * jnp.sqrt(known))]
    blur = day.blur * inverse_sd**2
    if closed and law.log_density and _closed_form(model):
        log_density = observed * (law.log_density(params, error**2 + blur) - h / 2)
        return [Branch(log_density, observed * error, observed, error)]

    def scales(square: Array) -> list[Scale]:
        found = law.components(params, square, noise[0] if law.continuous else noise)
        return [Scale(p, observed * weight) for p, weight in found] if law.continuous else found

    def calm(scale: Scale, log_share: Any) -> Branch:
        root, log_weight = jnp.exp(scale.log_precision / 2), log_share + scale.log_weight
        shock = error * root
        fit = (scale.log_precision - h - shock**2 - blur * root**2 - LOG_2PI) / 2
        log_density = log_weight + observed * fit
        return Branch(
            log_density, observed * shock, observed, shock, log_weight, scale.log_precision
        )

    square = error**2 + blur
    if law.continuous and model.leverage and move is not None:
        square = _steered(params, error, square, move)
    if model.jumps is None:
        return [calm(scale, 0.0) for scale in scales(square)]

    jump_law, chance = JUMP_LAWS[model.jumps], params["jump_prob"]
    size_noise = noise[-1] if jump_law.continuous else noise
    jump: Jump = jump_law.component(
        params | parts(params)[0], size_noise, move[0] if move else None
    )
    excess, spread = error - jump.mean * inverse_sd, jump.variance * inverse_sd**2

    def jumping(scale: Scale) -> Branch:
        variance = jnp.exp(-scale.log_precision)
        total = variance + spread
        standard, known = excess / jnp.sqrt(total), variance / total
        fit = -(standard**2 + blur / total + jnp.log(total) + h + LOG_2PI) / 2
        shock = standard * jnp.sqrt(known)
        if not jump_law.normal:  # draw the size from the stand-in, and weigh it by its true law
            hint, explained = shock_given(params, move) if move else (0.0, 0.0)
            pull, doubt = day.followed / (1 - explained), spread / total
            narrowing = 1 / (1 + doubt * explained * pull)
            drawn = (
                narrowing * (shock + doubt * hint * pull) + jnp.sqrt(narrowing * doubt) * size_noise
            )
            if move is None:  # the move is yet to come, and must be that of the drawn size
                shock, known = drawn, jnp.ones(())
            size = (error - drawn * jnp.sqrt(variance)) / inverse_sd
            stand_in = normal_log_density(size - jump.mean, jump.variance)
            fit += jump_law.log_size(params, size, jump.lift) - stand_in
        log_weight = log_probability(chance) + jump.log_weight + scale.log_weight
        return Branch(
            log_density=log_weight + observed * fit,
            shock=observed * shock,
            known=observed * known,
            standard=standard,
            log_weight=log_weight,
            log_precision=scale.log_precision,
            jumped=1.0,
            lift=jump.lift,
        )

    left_over = (spread + excess**2 / (1 + spread)) / (1 + spread)  # the error's mean square
    without = [calm(scale, jnp.log1p(-chance)) for scale in scales(square)]
    return without + [jumping(scale) for scale in scales(left_over)]


def _steered(params: Params, error: Array, square: Array, move: list[Array]) -> Array:
    """The squared error that pulls on the scale about as the error and the move do together."""
    hint, explained = shock_given(params, move)
    size = jnp.sqrt(1 + square / 12)  # roughly sqrt(λ) under a heavy-tailed law
    pulled = (square - error * size * hint) / (1 - explained)
    return (pulled + jnp.sqrt(pulled**2 + square**2 / 4 + 1e-12)) / 2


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
    rows, shape = (
        noise_rows(model, closed),
        jnp.broadcast_shapes(state.shape, jnp.shape(day.adjusted)),
    )
    nodes = nodes or NODES[rows]
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    index = np.array(list(itertools.product(range(nodes), repeat=rows)), int).T
    padding = (slice(None),) + (None,) * len(shape)
    log_weights = jnp.asarray(np.log(weights / weights.sum())[index].sum(0))[padding]
    noise = [jnp.asarray(row)[padding] for row in points[index]]
    found = [
        b._replace(log_density=b.log_density + log_weights, log_weight=b.log_weight + log_weights)
        for b in branches(model, params, day, state, noise, move, closed)
    ]
    return stack(found, (len(log_weights), *shape))


def stack(found: list[Branch], shape: tuple[int, ...]) -> Branch:
    """Give every field the shape, and join the branches along its first axis."""
    return jax.tree.map(lambda *x: jnp.concatenate([jnp.broadcast_to(v, shape) for v in x]), *found)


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
    """The density of y[t], and the moments of its shock."""
    stacked = integrated(model, params, day, state, nodes=nodes)
    if len(stacked.shock) == 1:
        return Observation(stacked.log_density[0], stacked.shock[0], stacked.known[0])
    chances = shares(stacked)
    shock = (chances * stacked.shock).sum(0)
    known = (chances * (stacked.known - (stacked.shock - shock) ** 2)).sum(0)
    return Observation(log_total(stacked.log_density), shock, known)


def distribution(model: Model, params: Params, day: Day, state: Array) -> Array:
    """The probability of a value below y[t]. It takes lognormal jumps for normal ones."""
    stacked = integrated(model, params, day, state, closed=False)
    weights, tails = jnp.exp(stacked.log_weight), ndtr(-jnp.abs(stacked.standard))
    below = (weights * jnp.where(stacked.standard < 0, tails, 1 - tails)).sum(0)
    above = (weights * jnp.where(stacked.standard < 0, 1 - tails, tails)).sum(0)
    return jnp.where(below < above, below, 1 - above)  # the nodes suit the nearer tail


def draw_branch(key: Key, stacked: Branch) -> Branch:
    """One branch for each element, given y[t]."""
    if len(stacked.shock) == 1:
        return jax.tree.map(lambda field: field[0], stacked)
    running = jnp.cumsum(shares(stacked), axis=0)
    chosen = (running[:-1] < jax.random.uniform(key, running.shape[1:])).sum(0, keepdims=True)
    return jax.tree.map(lambda field: jnp.take_along_axis(field, chosen, 0)[0], stacked)
