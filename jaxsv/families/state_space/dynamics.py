"""How the series of a state-space model unfolds: its simulation and its particle filter.

A particle has paths, and a Kalman filter of the states given them (Chen and Liu 2000).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.core import state
from jaxsv.core.data import Data, Gaussian
from jaxsv.core.dynamics import Dynamics, Filtered, Noise, Outcome, Particles, Step
from jaxsv.core.special import normal_log_density
from jaxsv.core.target import Origin
from jaxsv.families.declared.particles import each, guide
from jaxsv.families.state_space import linear_gaussian as kalman
from jaxsv.families.state_space.traced import TracedStateSpace


class Prediction(NamedTuple):
    """Independent normals for the paths on a date, and the states given the earlier dates."""

    mean: Array
    sd: Array
    states: Gaussian


def as_origin(rows: Array, following: Gaussian) -> Origin:
    """Pack a date's paths with the mean and then the covariance of the next date's states."""
    return Origin(rows, jnp.append(following.mean, kalman.covariance(following)))


def _predict_paths(
    model: TracedStateSpace, params: Params, rows: Array, today: Data
) -> tuple[Array, Array]:
    parts = model.parts(params)
    pushes = model.pushes(params, today.y, today.regressors, today.observed)
    means = [
        state.transition_mean(part, row, 0.0) + push
        for part, row, push in zip(parts, rows, pushes, strict=True)
    ]
    return jnp.array(means), jnp.array([part["sigma"] for part in parts])


class StateSpaceDynamics(Dynamics[TracedStateSpace]):
    """The dynamics of a state-space model. A `Step` has each particle's states as (mean, sd)."""

    def initial(self, params: Params, data: Data) -> Prediction:
        assert data.first_state is not None
        return Prediction(*state.first_moments(self.model.parts(params)), data.first_state)

    def resume(self, key: Key, params: Params, origin: Origin, today: Data) -> Particles:
        def predict(params: Params, origin: Origin) -> Prediction:
            mean, cov = jnp.split(origin.memory, [size := len(self.model.states)])
            states = Gaussian(mean, cov.reshape(size, size), jnp.zeros((size, 0)))
            return Prediction(*_predict_paths(self.model, params, origin.state, today), states)

        return Particles.equal(each(self.model, params, predict)(origin), params)

    def normal_count(self, params: Params) -> int:
        return 1 + len(self.model.paths)

    def advance(
        self, params: Params, predicted: Prediction, today: Data, noise: Noise
    ) -> tuple[Prediction, Outcome]:
        """Draw the paths, and then y with the states integrated out.

        The y that feeds back is held within the limits. With volatility in the mean, some scenarios
        would otherwise explode within a few dates, and the forecast would have no mean.
        """
        rows = predicted.mean + predicted.sd * noise.normals[1:]
        system = self.model.system(params, rows, today.regressors)
        centre, variance = kalman.predict_y(predicted.states, system)
        y = centre + jnp.sqrt(variance) * noise.normals[0]
        filtered = kalman.update(predicted.states, system, y, jnp.array(True))[0]
        fed = y if noise.limits is None else jnp.clip(y, *noise.limits)
        today = today._replace(y=fed, observed=jnp.ones(()))
        paths = _predict_paths(self.model, params, rows, today)
        following = Prediction(*paths, kalman.predict(filtered, system))
        return following, Outcome(y, rows, centre, jnp.sqrt(variance))

    def assimilate(self, key: Key, before: Particles, today: Data) -> tuple[Particles, Step]:
        def moments(params: Params, predicted: Prediction, rows: Array) -> tuple[Scalar, Scalar]:
            return kalman.predict_y(predicted.states, model.system(params, rows, today.regressors))

        def log_density(params: Params, predicted: Prediction, rows: Array) -> Scalar:
            mean, variance = moments(params, predicted, rows)
            value = normal_log_density(today.y - mean, variance)
            return jnp.where(today.observed > 0, jnp.where(jnp.isnan(value), -jnp.inf, value), 0.0)

        def observe(params: Params, predicted: Prediction, rows: Array) -> tuple:
            system = model.system(params, rows, today.regressors)
            filtered = kalman.update(predicted.states, system, today.y, today.observed > 0)[0]
            states = kalman.predict(filtered, system)
            following = Prediction(*_predict_paths(model, params, rows, today), states)
            sd = jnp.sqrt(jnp.maximum(jnp.diagonal(kalman.covariance(filtered)), 0.0))
            return following, as_origin(rows, states), (filtered.mean, sd)

        resample_key, noise_key = jax.random.split(key)
        (predicted, log_weights, params), model = before, self.model
        normal = jax.random.normal(noise_key, predicted.mean.shape, jnp.float32).astype(float)
        blind = predicted.mean + predicted.sd * normal
        centre, variance = each(model, params, moments)(predicted, blind)
        pit = jnp.exp(log_weights) @ ndtr((today.y - centre) * lax.rsqrt(variance))
        after, ancestors, rows, score = guide(resample_key, model, before, normal, log_density)
        following, origin, states = each(model, after.params, observe)(after.predicted, rows)
        volatility = jnp.exp(after.log_weights) @ jnp.exp(rows[0] / 2)
        filtered = Filtered(today.observed * score, pit, volatility)
        ahead = Outcome(None, None, centre, jnp.sqrt(variance))
        return after._replace(predicted=following), Step(filtered, ancestors, origin, ahead, states)

    def draw_series(self, key: Key, params: Params, frame: Data) -> tuple:
        """Draw the states too, which `advance` integrates out."""
        y, rows, states = simulate(key, self.model, params, frame)
        return y, self.model.state(rows), None, self.model.by_state(states)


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

    mean, sd, first = StateSpaceDynamics(model).initial(params, frame)
    noise = jax.random.normal(key, (len(frame.y) + 1, len(model.paths) + 1 + len(model.states)))
    states = first.mean + jnp.sqrt(jnp.diagonal(first.cov)) * noise[0, : len(model.states)]
    y, rows, states = lax.scan(step, ((mean, sd), states), (frame.daily(), noise[1:]))[1]
    return y, rows.T, states.T
