"""The law of one observation given its log-variance, as a sum of branches.

A branch fixes the error scale and whether there was a jump. All functions here work element by
element, and the first axis of `noise` runs over the continuous laws of the model.
"""

import itertools
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.models.data import Reading
from jaxsv.models.laws.base import Jump, JumpLaw, Scale, Shape
from jaxsv.models.mean import premium
from jaxsv.models.measure import Measure, log_measure
from jaxsv.models.model import Model, error_law, is_bent, jump_law
from jaxsv.models.special import LOG_2PI, log_probability, normal_log_density
from jaxsv.models.state import parts, shock_given

NODES = (1, 9, 6)
"""Quadrature nodes along each row of noise, by the number of rows."""


class Day(NamedTuple):
    """An observation, less the terms of the mean that were known before it."""

    adjusted: Array
    observed: Array
    blur: Array
    """At a rounded zero, this averages the log density over the values that the zero stands for."""
    offset: Array | float = 0.0
    """What regressors add to the state to give the log-variance."""
    followed: Array | float = 1.0
    """Zero on the last day of a path, which has no move."""
    reading: Reading | None = None
    measure: Measure | None = None
    scale: Scale | None = None
    """The value of a continuous error scale, in place of the law's own importance sample."""
    jumped: Array | None = None
    """Whether there was a jump, where that is known."""


class Branch(NamedTuple):
    """What follows from one branch. On a missing day only its prior weight and lift remain."""

    log_density: Any
    """That of y[t] and the branch together."""
    shock: Any
    """The mean of the standard normal error, which leverage passes on to the next state."""
    known: Any
    """The share of that error's variance that y[t] reveals."""
    standard: Any
    """The normal score of y[t] within the branch."""
    log_weight: Any = 0.0
    log_precision: Any = 0.0
    jumped: Any = 0.0
    lift: Any = 0.0


class Observation(NamedTuple):
    """`Branch` averaged over the branches."""

    log_density: Array
    shock: Array
    known: Array
    lift: Array
    lift_variance: Array


def _closed_form(model: Model) -> bool:
    """Whether the scale can be integrated out, because nothing else depends on it."""
    return bool(error_law(model).log_density) and not (model.leverage or model.jumps)


def noise_rows(model: Model, closed: bool = True) -> int:
    """How many standard normals a day's branches take."""
    scale = error_law(model).continuous and not (closed and _closed_form(model))
    return scale + bool(model.jumps and jump_law(model).continuous)


class Error(NamedTuple):
    """A day's error, sqrt(λ) ε plus any jump, in units of the volatility."""

    value: Array
    blur: Array
    h: Array
    inverse_sd: Array
    observed: Array

    @property
    def square(self) -> Array:
        return self.value**2 + self.blur


def standardise(model: Model, params: Params, day: Day, state: Array) -> Error:
    """Take the in-mean term off y[t], and divide by the volatility."""
    h = state + day.offset
    inverse_sd = jnp.exp(-h / 2)
    if model.in_mean == "sd":  # saves an exponential
        value = day.adjusted * inverse_sd - params["beta"]
    else:
        value = (day.adjusted - premium(model, params, h)) * inverse_sd
    return Error(value, day.blur * inverse_sd**2, h, inverse_sd, day.observed)


def calm(error: Error, scale: Scale, log_share: Any = 0.0) -> Branch:
    """With no jump, the error is sqrt(λ) ε."""
    root, log_weight = jnp.exp(scale.log_precision / 2), log_share + scale.log_weight
    shock, observed = error.value * root, error.observed
    fit = (scale.log_precision - error.h - shock**2 - error.blur * root**2 - LOG_2PI) / 2
    log_density = log_weight + observed * fit
    return Branch(log_density, observed * shock, observed, shock, log_weight, scale.log_precision)


def bent(shape: Shape, params: Params, error: Error) -> Branch:
    """The error is a rising function of ε."""
    (shock, slope), observed = shape.shock(params, error.value), error.observed
    fit = jnp.log(slope) - (error.h + shock**2 + error.blur * slope**2 + LOG_2PI) / 2
    return Branch(observed * fit, observed * shock, observed, shock)


def measured(params: Params, day: Day, error: Error, found: Branch) -> Branch:
    """With the density of the day's measure, if there is one."""
    if day.measure is None:
        return found
    extra = log_measure(params, day.measure, error.h, found.shock)
    return found._replace(log_density=found.log_density + day.observed * extra)


def _beyond(error: Error, jump: Jump) -> tuple[Array, Array]:
    """The error less the jump's mean, and the jump's variance, in units of the volatility."""
    return error.value - jump.mean * error.inverse_sd, jump.variance * error.inverse_sd**2


def jumping(error: Error, scale: Scale, jump: Jump, log_share: Any) -> Branch:
    """With a normal jump the two variances add, and y[t] reveals only a share of ε."""
    (excess, spread), variance = _beyond(error, jump), jnp.exp(-scale.log_precision)
    total, observed = variance + spread, error.observed
    pull, known = excess / total, variance / total
    fit = -(excess * pull + error.blur / total + jnp.log(total) + error.h + LOG_2PI) / 2
    log_weight = log_share + jump.log_weight + scale.log_weight
    return Branch(
        log_density=log_weight + observed * fit,
        shock=observed * pull * jnp.sqrt(variance),
        known=observed * known,
        standard=excess / jnp.sqrt(total),
        log_weight=log_weight,
        log_precision=scale.log_precision,
        jumped=1.0,
        lift=jump.lift,
    )


def resized(
    law: JumpLaw, params: Params, error: Error, jump: Jump, found: Branch, noise: Any, hint: Any
) -> Branch:
    """Draw the size from a normal jump's branch, and weigh it by its true law.

    `hint` is what the move says of ε, as a score and a precision, or None if it is yet to come.
    """
    variance, spread = jnp.exp(-found.log_precision), _beyond(error, jump)[1]
    (score, precision), doubt = hint or (0.0, 0.0), spread / (variance + spread)
    narrowing = 1 / (1 + doubt * precision)
    drawn = narrowing * (found.shock + doubt * score) + jnp.sqrt(narrowing * doubt) * noise
    size = (error.value - drawn * jnp.sqrt(variance)) / error.inverse_sd
    stand_in = normal_log_density(size - jump.mean, jump.variance)
    change = law.log_size(params, size, jump.lift) - stand_in
    found = found._replace(log_density=found.log_density + error.observed * change)
    if hint:
        return found
    return found._replace(shock=error.observed * drawn, known=error.observed)


def shock_hint(params: Params, day: Day, move: list[Array] | None) -> tuple[Array, Array] | None:
    """The moves as evidence on ε: a score and a precision."""
    if move is None:
        return None
    hint, explained = shock_given(params, move)
    pull = day.followed / (1 - explained)
    return hint * pull, explained * pull


def _scales(model: Model, params: Params, day: Day, square: Array, noise: Any) -> list[Scale]:
    law = error_law(model)
    if not law.continuous:
        return law.components(params, square, noise)
    found = [day.scale] if day.scale else law.components(params, square, noise[0])
    return [scale._replace(log_weight=day.observed * scale.log_weight) for scale in found]


def _jumps(
    model: Model, params: Params, day: Day, error: Error, noise: Any, move: list[Array] | None
) -> list[Branch]:
    law, log_chance = jump_law(model), log_probability(params["jump_prob"])
    own_noise = noise[-1] if law.continuous else noise
    jump = law.component(params | parts(params)[0], own_noise, move[0] if move else None)
    excess, spread = _beyond(error, jump)
    left_over = (spread + excess**2 / (1 + spread)) / (1 + spread)  # the error's mean square
    scales = _scales(model, params, day, left_over, noise)
    found = [jumping(error, scale, jump, log_chance) for scale in scales]
    if law.normal:
        return found
    hint = shock_hint(params, day, move)
    return [resized(law, params, error, jump, branch, own_noise, hint) for branch in found]


def branches(
    model: Model,
    params: Params,
    day: Day,
    state: Array,
    noise: Any,
    move: list[Array] | None = None,
    closed: bool = True,
) -> list[Branch]:
    """The branches at a value of the noise: one for each scale, without a jump and with one.

    `move` is from `state.moves`, if the path is known. It steers the samples of a jump.
    Without `closed`, the scale is kept as a branch even where it could be integrated out.
    """
    if day.reading is not None:
        return [day.reading.branch(params, day, state + day.offset)]
    law, error = error_law(model), standardise(model, params, day, state)
    if closed and law.log_density and _closed_form(model):
        log_density = day.observed * (law.log_density(params, error.square) - error.h / 2)
        return [Branch(log_density, day.observed * error.value, day.observed, error.value)]
    if is_bent(model):
        return [measured(params, day, error, bent(law.shape, params, error))]
    scales = _scales(model, params, day, error.square, noise)
    if not model.jumps:
        return [measured(params, day, error, calm(error, scale)) for scale in scales]
    found = [calm(error, scale, jnp.log1p(-params["jump_prob"])) for scale in scales]
    jumps = _jumps(model, params, day, error, noise, move)
    if day.jumped is None:
        return found + jumps
    return jax.tree.map(partial(jnp.where, day.jumped), jumps, found)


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
    """The density of y[t], and the moments of its shock and its lift."""
    stacked = integrated(model, params, day, state, nodes=nodes)
    if len(stacked.shock) == 1:
        only = jax.tree.map(lambda field: field[0], stacked)
        return Observation(only.log_density, only.shock, only.known, only.lift, only.lift)
    chances = shares(stacked)
    shock = (chances * stacked.shock).sum(0)
    known = (chances * (stacked.known - (stacked.shock - shock) ** 2)).sum(0)
    lift = (chances * stacked.lift).sum(0)
    lift_variance = (chances * (stacked.lift - lift) ** 2).sum(0)
    return Observation(log_total(stacked.log_density), shock, known, lift, lift_variance)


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
