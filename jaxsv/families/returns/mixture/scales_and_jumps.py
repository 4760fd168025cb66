"""Error scales and jumps as unknowns of their own, as in Nakajima and Omori (2009).

Given them the model is Gaussian. These steps draw them, and their parameters, given the path.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.core import state
from jaxsv.core.data import Data
from jaxsv.core.sampler import select
from jaxsv.core.special import Real, log_probability, normal_log_density
from jaxsv.families.returns.model import Model, error_dist, jump_dist
from jaxsv.families.returns.observation.terms import Day, no_jump, plain_error
from jaxsv.families.returns.simulation import ScaleAndJump

SCALE_STEPS = (1.2, 0.5)


class GaussianSeries(NamedTuple):
    """The series with its jumps and scales taken out: y = exp(h/2) (beta beta_weight + ε)."""

    y: Path
    observed: Path
    rounding_variance: Path
    beta_weight: Real
    """A path, or just 1.0 where the errors are normal."""
    vol_jump: Real


def as_gaussian(model: Model, data: Data, drawn: ScaleAndJump) -> GaussianSeries:
    """Take the drawn jumps and error scales out of a series, which leaves it Gaussian."""
    beta_weight = 1.0 if error_dist(model).unscaled else jax.lax.rsqrt(drawn.scale)
    size, vol_jump = (drawn.size, drawn.vol_jump) if model.jumps else (0.0, 0.0)
    return GaussianSeries(
        (data.y - size) * beta_weight,
        data.observed,
        data.rounding_variance * beta_weight**2,
        beta_weight,
        vol_jump,
    )


def log_onward(params: Params, series: GaussianSeries, path: Array, shock: Array) -> Array:
    """The log density of each day's next state, given the day's shock."""
    followed = jnp.arange(len(series.y)) < len(series.y) - 1
    move, known = state.moves(params, path), series.observed
    return followed * state.log_transition(params, move, known * shock, known, series.vol_jump)


def log_days(params: Params, series: GaussianSeries, path: Array) -> Path:
    """The log density of each day's y and next state."""
    seen = no_jump(plain_error(params, Day(*series[:3]), state.total(path), series.beta_weight))
    log_density = seen.log_density + series.observed * jnp.log(series.beta_weight)
    return log_density + log_onward(params, series, path, seen.shock)


def _log_jump_prior(model: Model, params: Params, observed: Path, drawn: ScaleAndJump) -> Path:
    dist, chance = jump_dist(model), params["jump_prob"]
    size = observed * dist.log_size(params, drawn.size, drawn.vol_jump)
    jumping = log_probability(chance) + size + dist.log_vol_jump(params, drawn.vol_jump)
    return jnp.where(drawn.size != 0, jumping, jnp.log1p(-chance))


def log_prior(model: Model, params: Params, observed: Path, drawn: ScaleAndJump) -> Path:
    """Each day's log density of log(1/λ) and of the jump. What no observation shows is left out."""
    total = jnp.zeros_like(observed)
    if log_scale := error_dist(model).log_prior:
        total += observed * log_scale(params, -jnp.log(drawn.scale))
    return total + _log_jump_prior(model, params, observed, drawn) if model.jumps else total


def draw_scale_and_jump(
    key: Key, model: Model, params: Params, data: Data, path: Array, drawn: ScaleAndJump
) -> ScaleAndJump:
    """Update every day's error scale and jump at once, by Metropolis-Hastings given the path."""
    normal_key, uniform_key, vol_jump_key = jax.random.split(key, 3)
    normals = jax.random.normal(normal_key, (3, len(data.y)))
    uniforms = jax.random.uniform(uniform_key, (4, len(data.y)))

    def log_target(drawn: ScaleAndJump) -> Path:
        series = as_gaussian(model, data, drawn)
        return log_days(params, series, path) + log_prior(model, params, data.observed, drawn)

    if not error_dist(model).unscaled:
        for i, size in enumerate(SCALE_STEPS):
            new = drawn._replace(scale=drawn.scale * jnp.exp(size * data.observed * normals[i]))
            drawn = select(jnp.log(uniforms[i]) < log_target(new) - log_target(drawn), new, drawn)
    if model.jumps is None:
        return drawn

    # Half the proposals are jumps that explain the day's return, with `vol_jump` from its prior.
    dist, volatility = jump_dist(model), jnp.exp(state.total(path) / 2)
    residual = data.y - params.get("beta", 0.0) * volatility
    sd, jumped = volatility * jnp.sqrt(drawn.scale), uniforms[2] < 0.5
    vol_jump = dist.draw(vol_jump_key, params, data.y.shape)[1]
    new = ScaleAndJump(drawn.scale, jumped * (residual + sd * normals[2]), jumped * vol_jump)

    def log_weight(drawn: ScaleAndJump) -> Path:
        size = data.observed * normal_log_density(drawn.size - residual, sd**2)
        return log_target(drawn) - (drawn.size != 0) * (
            size + dist.log_vol_jump(params, drawn.vol_jump)
        )

    return select(jnp.log(uniforms[3]) < log_weight(new) - log_weight(drawn), new, drawn)


def log_joint(params: Params, series: GaussianSeries, path: Array) -> Scalar:
    """log p(y, path | parameters, mixing variables)."""
    return state.log_first(params, path) + log_days(params, series, path).sum()
