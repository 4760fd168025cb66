"""The particle filter of a state-space model, and its simulation.

A particle has paths, and a Kalman filter of the states given them (Chen and Liu 2000).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.core import state
from jaxsv.core.data import Data, Gaussian
from jaxsv.core.grid import Filtered
from jaxsv.core.special import normal_log_density
from jaxsv.core.target import Origin
from jaxsv.families.declared.particles import each, guide
from jaxsv.families.density import density
from jaxsv.families.returns.particles import Particles
from jaxsv.families.returns.simulation import Future
from jaxsv.families.state_space import linear_gaussian as kalman
from jaxsv.families.state_space.model import TracedStateSpace


class Prediction(NamedTuple):
    """Independent normals for the paths on a date, and the states given the earlier dates."""

    mean: Array
    sd: Array
    states: Gaussian


class Step(NamedTuple):
    """As `particle.Step`, with each new particle's mean and sd of the states given y[t] too."""

    filtered: Filtered
    ancestors: Array
    origin: Origin
    centre: Array
    sd: Array
    state_mean: Array
    state_sd: Array


def as_origin(rows: Array, following: Gaussian) -> Origin:
    """A date's paths, with the mean and then the covariance of the next date's states."""
    return Origin(rows, jnp.append(following.mean, kalman.covariance(following)))


def predict_first(model: TracedStateSpace, params: Params, data: Data) -> Prediction:
    """The first date of a series."""
    assert data.first_state is not None
    return Prediction(*density.predict_first(model, params), data.first_state)


def _predict_paths(
    model: TracedStateSpace, params: Params, rows: Array, today: Data
) -> tuple[Array, Array]:
    parts, pushes = (
        model.parts(params),
        model.pushes(params, today.y, today.regressors, today.observed),
    )
    means = [
        state.transition_mean(part, row, 0.0) + push
        for part, row, push in zip(parts, rows, pushes, strict=True)
    ]
    return jnp.array(means), jnp.array([part["sigma"] for part in parts])


def resume(
    key: Key, model: TracedStateSpace, params: Params, origin: Origin, today: Data
) -> Particles:
    """Equally weighted particles for the date after `today`, from posterior draws."""

    def predict(params: Params, origin: Origin) -> Prediction:
        mean, cov = jnp.split(origin.memory, [size := len(model.states)])
        states = Gaussian(mean, cov.reshape(size, size), jnp.zeros((size, 0)))
        return Prediction(*_predict_paths(model, params, origin.state, today), states)

    log_weights = jnp.full_like(origin.state[0], -jnp.log(origin.state.shape[1]))
    return Particles(each(model, params, predict)(origin), log_weights, params)


def assimilate(
    key: Key, model: TracedStateSpace, particles: Particles, today: Data
) -> tuple[Particles, Step]:
    """Take in one date. The exponential of its log predictive density is unbiased."""

    def moments(params: Params, predicted: Prediction, rows: Array) -> tuple[Scalar, Scalar]:
        return kalman.predict_y(predicted.states, model.system(params, rows, today.regressors))

    def log_density(params: Params, predicted: Prediction, rows: Array) -> Scalar:
        mean, variance = moments(params, predicted, rows)
        found = normal_log_density(today.y - mean, variance)
        return jnp.where(today.observed > 0, jnp.where(jnp.isnan(found), -jnp.inf, found), 0.0)

    def observe(params: Params, predicted: Prediction, rows: Array) -> tuple:
        system = model.system(params, rows, today.regressors)
        filtered = kalman.update(predicted.states, system, today.y, today.observed > 0)[0]
        states = kalman.predict(filtered, system)
        following = Prediction(*_predict_paths(model, params, rows, today), states)
        sd = jnp.sqrt(jnp.maximum(jnp.diagonal(kalman.covariance(filtered)), 0.0))
        return following, as_origin(rows, states), filtered.mean, sd

    (resample_key, noise_key), (before, log_weights, params) = jax.random.split(key), particles
    normal = jax.random.normal(noise_key, before.mean.shape, jnp.float32).astype(float)
    centre, variance = each(model, params, moments)(before, before.mean + before.sd * normal)
    pit = jnp.exp(log_weights) @ ndtr((today.y - centre) * lax.rsqrt(variance))
    found, ancestors, rows, log_predictive = guide(
        resample_key, model, particles, normal, log_density
    )
    following, origin, *states = each(model, found.params, observe)(found.predicted, rows)
    volatility = jnp.exp(found.log_weights) @ jnp.exp(rows[0] / 2)
    filtered = Filtered(today.observed * log_predictive, pit, volatility)
    step = Step(filtered, ancestors, origin, centre, jnp.sqrt(variance), *states)
    return found._replace(predicted=following), step


def forecast_date(
    model: TracedStateSpace,
    params: Params,
    predicted: Prediction,
    normals: Array,
    today: Data,
    limits: Array,
) -> tuple[Future, Prediction]:
    """Draw the paths, and y with the states integrated out, from a normal for each.

    The y that feeds back is held within `limits`. With volatility in the mean, some futures would
    otherwise explode within a few dates, and the forecast would have no mean.
    """
    rows = predicted.mean + predicted.sd * normals[1:]
    system = model.system(params, rows, today.regressors)
    centre, variance = kalman.predict_y(predicted.states, system)
    y = centre + jnp.sqrt(variance) * normals[0]
    states = kalman.predict(kalman.update(predicted.states, system, y, jnp.array(True))[0], system)
    fed = today._replace(y=jnp.clip(y, *limits), observed=jnp.ones(()))
    following = Prediction(*_predict_paths(model, params, rows, fed), states)
    return Future(y, rows, centre, jnp.sqrt(variance)), following


def simulate(
    key: Key, model: TracedStateSpace, params: Params, frame: Data
) -> tuple[Path, Array, Array]:
    """Draw y, the paths and the states, with time as the last axis."""

    def step(carry: tuple, inputs: tuple) -> tuple[tuple, tuple]:
        ((mean, sd), states), (today, noise) = carry, inputs
        rows = mean + sd * noise[: len(mean)]
        system = model.system(params, rows, today.regressors)
        following, y = kalman.simulate_date(states, system, noise[len(mean) :])
        paths = _predict_paths(model, params, rows, today._replace(y=y))
        return (paths, following), (y, rows, states)

    *paths, first = predict_first(model, params, frame)
    noise = jax.random.normal(key, (len(frame.y) + 1, len(model.paths) + 1 + len(model.states)))
    states = first.mean + jnp.sqrt(jnp.diagonal(first.cov)) * noise[0, : len(model.states)]
    found: Any = lax.scan(step, (tuple(paths), states), (frame.daily(), noise[1:]))[1]
    return found[0], found[1].T, found[2].T
