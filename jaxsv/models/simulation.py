"""Drawing series from a model, from the stationary law or from a given day."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.models.data import Data
from jaxsv.models.density import stationary_variance, transition_mean, transition_variance
from jaxsv.models.error_laws import ERROR_LAWS
from jaxsv.models.jump_laws import JUMP_LAWS
from jaxsv.models.mean import (
    moving_average,
    past_errors,
    premium,
    push,
    regression,
    volatility_offset,
)
from jaxsv.models.model import Model


class Origin(NamedTuple):
    """Where a path stands at the end of a day: all that forecasts need besides the data."""

    state: Scalar
    errors: Float[Array, " ma"]
    """The MA errors before that day, newest first."""


class Outlook(NamedTuple):
    """All that the past says about the next day, whose state is N(mean, variance)."""

    mean: Array
    variance: Array
    errors: Float[Array, "ma ..."]


class Mixing(NamedTuple):
    """What makes a day Gaussian: the error scale λ, and the jumps in y and in the next state."""

    scale: Array
    size: Array
    lift: Array


class Future(NamedTuple):
    """Simulated days. Given its past, state and mixing variables, y is N(centre, sd²)."""

    y: Path
    h: Path
    centre: Path
    sd: Path


def find_origin(model: Model, params: Params, data: Data, state: Path) -> Origin:
    """The origin on the last day from which the series can be continued."""
    h = state + volatility_offset(params, data.vol_regressors)
    return Origin(state[data.origin], past_errors(model, params, data, h)[:, data.origin])


def first_outlook(model: Model, params: Params) -> Outlook:
    """The first day of a series: the state is stationary and past errors were zero."""
    errors = jnp.zeros((model.ma, *jnp.shape(params["mu"])))
    return Outlook(params["mu"], stationary_variance(params), errors)


def draw_mixing(key: Key, model: Model, params: Params, shape: tuple[int, ...]) -> Mixing:
    """Mixing variables from their prior."""
    scale_key, chance_key, jump_key = jax.random.split(key, 3)
    scale = ERROR_LAWS[model.errors].draw(scale_key, params, shape)
    if model.jumps is None:
        return Mixing(scale, jnp.zeros(shape), jnp.zeros(shape))
    jumped = jax.random.uniform(chance_key, shape) < params["jump_prob"]
    size, lift = JUMP_LAWS[model.jumps].draw(jump_key, params, shape)
    return Mixing(scale, jumped * size, jumped * lift)


def simulate_path(key: Key, model: Model, params: Params, outlook: Outlook, frame: Data) -> Future:
    """Draw a series for the days and regressors of `frame`, after the lags of its first day."""

    def move(state: Array, noise: tuple[Array, Array]) -> tuple[Array, Array]:
        return transition_mean(params, state, noise[0]) + noise[1], state

    def emit(past: tuple[Array, Array], today: tuple) -> tuple[tuple, Array]:
        (lags, errors), (regressors, extra, error) = past, today
        known = regression(params, lags, regressors) + moving_average(params, errors)
        y = known + extra + error
        return (push(lags, y), push(errors, error)), y

    length, (first_key, rest_key, mixing_key) = len(frame.y), jax.random.split(key, 3)
    shock, noise = jax.random.normal(rest_key, (length, 2)).T
    scale, size, lift = draw_mixing(mixing_key, model, params, (length,))
    first = outlook.mean + jnp.sqrt(outlook.variance) * jax.random.normal(first_key)
    noise = jnp.sqrt(transition_variance(params, 1.0)) * noise + lift
    h = lax.scan(move, first, (shock, noise))[1] + volatility_offset(params, frame.vol_regressors)
    sd = jnp.exp(h / 2) * jnp.sqrt(scale)
    today = (frame.regressors.T, premium(model, params, h), sd * shock + size)
    y = lax.scan(emit, (frame.lags[:, 0], outlook.errors), today)[1]
    return Future(y, h, y - sd * shock, sd)
