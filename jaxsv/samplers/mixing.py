"""The mixing variables as unknowns of their own, as in Nakajima and Omori (2008).

Given them the model is Gaussian. These steps draw them, and their laws' parameters, given the path.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.models import state
from jaxsv.models.data import Data
from jaxsv.models.model import Model, error_law, jump_law
from jaxsv.models.simulation import Mixing
from jaxsv.models.special import log_probability, normal_log_density
from jaxsv.samplers.base import select

SCALE_STEPS = (1.2, 0.5)


class Gaussian(NamedTuple):
    """The series with its jumps and scales taken out: y = exp(h/2) (beta tilt + ε)."""

    y: Path
    observed: Path
    blur: Path
    tilt: Any
    """A path, or just 1.0 where the errors are normal."""
    lift: Any


def as_gaussian(model: Model, data: Data, mixing: Mixing) -> Gaussian:
    """The series given the mixing variables."""
    tilt = 1.0 if error_law(model).unscaled else jax.lax.rsqrt(mixing.scale)
    size, lift = (mixing.size, mixing.lift) if model.jumps else (0.0, 0.0)
    return Gaussian((data.y - size) * tilt, data.observed, data.blur * tilt**2, tilt, lift)


def log_onward(params: Params, series: Gaussian, path: Array, shock: Array) -> Array:
    """The log density of each day's next state, given the day's shock."""
    followed = jnp.arange(len(series.y)) < len(series.y) - 1
    move, known = state.moves(params, path), series.observed
    return followed * state.log_transition(params, move, known * shock, known, series.lift)


def log_days(params: Params, series: Gaussian, path: Array) -> Path:
    """The log density of each day's y and next state, up to a constant."""
    h = state.total(path)
    shock = series.y * jnp.exp(-h / 2) - params.get("beta", 0.0) * series.tilt
    fit = jnp.log(series.tilt) - (h + shock**2 + series.blur * jnp.exp(-h)) / 2
    return series.observed * fit + log_onward(params, series, path, shock)


def _log_jump_prior(model: Model, params: Params, observed: Path, mixing: Mixing) -> Path:
    law, chance = jump_law(model), params["jump_prob"]
    size = observed * law.log_size(params, mixing.size, mixing.lift)
    jumping = log_probability(chance) + size + law.log_lift(params, mixing.lift)
    return jnp.where(mixing.size != 0, jumping, jnp.log1p(-chance))


def log_prior(model: Model, params: Params, observed: Path, mixing: Mixing) -> Path:
    """Each day's log density of log(1/λ) and of the jump. What no observation shows is left out."""
    total = jnp.zeros_like(observed)
    if log_scale := error_law(model).log_prior:
        total += observed * log_scale(params, -jnp.log(mixing.scale))
    return total + _log_jump_prior(model, params, observed, mixing) if model.jumps else total


def draw_mixing(
    key: Key, model: Model, params: Params, data: Data, path: Array, mixing: Mixing
) -> Mixing:
    """Metropolis-Hastings steps on all days at once, since they are independent given the path."""
    normal_key, uniform_key, lift_key = jax.random.split(key, 3)
    normals = jax.random.normal(normal_key, (3, len(data.y)))
    uniforms = jax.random.uniform(uniform_key, (4, len(data.y)))

    def log_target(mixing: Mixing) -> Path:
        series = as_gaussian(model, data, mixing)
        return log_days(params, series, path) + log_prior(model, params, data.observed, mixing)

    if not error_law(model).unscaled:
        for i, size in enumerate(SCALE_STEPS):
            new = mixing._replace(scale=mixing.scale * jnp.exp(size * data.observed * normals[i]))
            mixing = select(
                jnp.log(uniforms[i]) < log_target(new) - log_target(mixing), new, mixing
            )
    if model.jumps is None:
        return mixing

    # Half the proposals are jumps that explain the day's return, with a lift from its prior.
    law, volatility = jump_law(model), jnp.exp(state.total(path) / 2)
    residual = data.y - params.get("beta", 0.0) * volatility
    sd, jumped = volatility * jnp.sqrt(mixing.scale), uniforms[2] < 0.5
    lift = law.draw(lift_key, params, data.y.shape)[1]
    new = Mixing(mixing.scale, jumped * (residual + sd * normals[2]), jumped * lift)

    def log_weight(mixing: Mixing) -> Path:
        size = data.observed * normal_log_density(mixing.size - residual, sd**2)
        return log_target(mixing) - (mixing.size != 0) * (size + law.log_lift(params, mixing.lift))

    return select(jnp.log(uniforms[3]) < log_weight(new) - log_weight(mixing), new, mixing)


def log_joint(params: Params, series: Gaussian, path: Array) -> Scalar:
    """log p(y, path | parameters, mixing variables), up to a constant."""
    return state.log_first(params, path) + log_days(params, series, path).sum()
