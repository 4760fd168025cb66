"""The law of the state, and the joint density of a series and a path.

The state is the log-variance h less what the regressors `Z` add to it.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar
from jaxsv.models.data import Data
from jaxsv.models.mean import adjusted_series, volatility_offset
from jaxsv.models.model import Model
from jaxsv.models.observation import Branch, Day, branches, integrated, log_total, noise_rows
from jaxsv.models.special import LOG_2PI, normal_log_density


def days(model: Model, params: Params, data: Data, state: Path) -> Day:
    """The whole series as `observation` takes it. Only MA and in-mean terms together use `state`."""
    offset = volatility_offset(params, data.vol_regressors)
    adjusted = adjusted_series(model, params, data, state + offset)
    return Day(adjusted, data.observed, data.blur, offset)


def stationary_variance(params: Params) -> Scalar:
    """The variance of the first state."""
    return params["sigma"] ** 2 / ((1 - params["phi"]) * (1 + params["phi"]))


def leverage_slope(params: Params) -> Scalar:
    """How far a unit shock moves the next state."""
    return params.get("rho", 0.0) * params["sigma"]


def transition_mean(params: Params, state: Array, shock: Array | float) -> Array:
    """The mean of the next state given this one and the day's shock."""
    mean = params["mu"] + params["phi"] * (state - params["mu"])
    return mean + leverage_slope(params) * shock if "rho" in params else mean


def transition_variance(params: Params, known: Array | float) -> Array:
    """The variance of the next state, when that share of the shock's variance is known."""
    variance = params["sigma"] ** 2
    return variance * (1 - known * params["rho"] ** 2) if "rho" in params else variance


def log_transition(params: Params, branch: Branch, move: Array) -> Array:
    """The log density, in a branch, of the next state less its mean before any shock."""
    surprise = move - branch.lift - leverage_slope(params) * branch.shock
    return normal_log_density(surprise, transition_variance(params, branch.known))


def moves(params: Params, state: Path) -> Path:
    """The next state less its mean before any shock. The last entry is a placeholder."""
    return jnp.append(state[1:] - transition_mean(params, state[:-1], 0.0), 0.0)


def with_move(params: Params, branch: Branch, move: Path) -> Array:
    """The log density of each day's branch, observation and next state."""
    followed = jnp.arange(len(move)) < len(move) - 1
    return branch.log_density + followed * log_transition(params, branch, move)


def log_joint(model: Model, params: Params, data: Data, state: Path, noise: Any = None) -> Scalar:
    """log p(y, path | params).

    With `noise`, the exponential of the result is right on average over standard normal noise.
    Without, quadrature takes that average.
    """
    day, move = days(model, params, data, state), moves(params, state)
    first = normal_log_density(state[0] - params["mu"], stationary_variance(params))
    if noise is None and noise_rows(model):
        stacked = integrated(model, params, day, state, move)
        return first + log_total(with_move(params, stacked, move)).sum()
    found = branches(model, params, day, state, noise, move)
    if len(found) > 1:
        return first + log_total([with_move(params, branch, move) for branch in found]).sum()
    # With one branch the variance takes two values, so two logarithms serve the whole path.
    observed, seen = data.observed[:-1], data.observed[:-1].sum()
    surprise = state[1:] - transition_mean(params, state[:-1], found[0].shock[:-1])
    penalty = (
        (surprise**2 / transition_variance(params, observed)).sum()
        + seen * (jnp.log(transition_variance(params, 1.0)) + LOG_2PI)
        + (len(observed) - seen) * (jnp.log(transition_variance(params, 0.0)) + LOG_2PI)
    )
    return first + found[0].log_density.sum() - penalty / 2
