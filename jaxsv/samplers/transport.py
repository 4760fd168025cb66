"""A change of variables under which the posterior is close to a normal law.

The path is written as the surrogate's posterior driven by standard normal noise, and the
parameters are mapped so that their tails are light. Every Jacobian is included, so the density
is exact however poor the surrogate is.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar, Vector
from jaxsv.models.density import leverage_slope, log_joint, transition_variance
from jaxsv.samplers.base import Draw, Posterior
from jaxsv.samplers.surrogate import Surrogate, smoother
from jaxsv.statespace.markov import draw_path

PROBIT_SLOPE = 1.6  # of logit(Phi(x)) at zero


def _warp(ends: Array, position: Vector) -> tuple[Vector, Vector]:
    """The prior's unconstrained values at a position, and their log derivatives.

    Logits and logarithms leave an exponential tail wherever the density stays positive at a
    bound, as that of `sigma` does with no clustering. Growing like x²/2 makes it a normal tail.
    """
    x = jnp.where(ends > 0, position, 0.0)
    root = jnp.sqrt(PROBIT_SLOPE**2 + x**2 / 4)
    value, slope = x * root, root + x**2 / (4 * root)
    grown = jnp.exp(jnp.where(ends == 1, value, 0.0))
    soft = jnp.log1p(grown)
    value = jnp.where(ends == 1, jnp.log(soft), value)
    slope = jnp.where(ends == 1, slope * grown / ((1 + grown) * soft), slope)
    return jnp.where(ends > 0, value, position), jnp.log(jnp.where(ends > 0, slope, 1.0))


def _unwarp(ends: Array, unconstrained: Vector) -> Vector:
    value = jnp.where(ends == 1, jnp.log(jnp.expm1(jnp.exp(unconstrained))), unconstrained)
    x = value * jnp.sqrt(2 / (PROBIT_SLOPE**2 + jnp.hypot(PROBIT_SLOPE**2, value)))
    return jnp.where(ends > 0, x, unconstrained)


def _scales_level(posterior: Posterior) -> Array:
    """Whether `mu`, the first scalar, is free on the whole line, and so has a normal prior."""
    return posterior.prior.marginals.free[0] & (posterior.prior.marginals.ends[0] == 0)


def _level_law(posterior: Posterior, surrogate: Surrogate, params: Params) -> tuple[Scalar, Scalar]:
    """A rough mean and sd of `mu` given the other parameters; its sd grows as phi nears 1."""
    data, gap = posterior.data, 1 - params["phi"]
    first, last = surrogate.centre[0], surrogate.centre[data.length - 1]
    drift = (last - first) / data.length - leverage_slope(params) * surrogate.mean_shock
    from_start = gap * (1 + params["phi"]) / params["sigma"] ** 2
    from_moves = data.length * gap**2 / transition_variance(params, 1.0)
    precision = from_start + from_moves
    mean = (from_start * first + from_moves * (surrogate.mean_centre + drift / gap)) / precision
    precision = 1 / (1 / precision + 2 / data.observed.sum())
    kernel, scaled = posterior.prior.marginals.kernel, _scales_level(posterior)
    total = precision + kernel.width[0] ** -2
    mean = (precision * mean + kernel.origin[0] / kernel.width[0] ** 2) / total
    return jnp.where(scaled, mean, 0.0), jnp.where(scaled, jax.lax.rsqrt(total), 1.0)


def to_params(posterior: Posterior, surrogate: Surrogate, position: Vector) -> tuple[Params, Scalar]:
    """The parameters at a position, and the log prior density of that position."""
    prior = posterior.prior
    unconstrained, warping = _warp(prior.marginals.ends, position)
    values, constraining = prior.to_values(unconstrained)
    mean, sd = _level_law(posterior, surrogate, prior.by_name(values))
    values = jnp.where(jnp.arange(len(values)) == 0, mean + sd * values, values)
    log_slope = (warping + constraining).sum() + jnp.log(sd)
    return prior.by_name(values), prior.log_density(values) + log_slope


def to_position(posterior: Posterior, surrogate: Surrogate, params: Params) -> Vector:
    """The inverse of `to_params`."""
    mean, sd = _level_law(posterior, surrogate, params)
    values = posterior.prior.flatten(params | {"mu": (params["mu"] - mean) / sd})
    return _unwarp(posterior.prior.marginals.ends, posterior.prior.to_position(values))


def first_position(posterior: Posterior) -> Vector:
    """The prior's guess, with `mu` at its conditional mean."""
    marginals = posterior.prior.marginals
    position = _unwarp(marginals.ends, posterior.prior.to_position(marginals.guess))
    return position.at[0].multiply(~_scales_level(posterior))


@jax.custom_jvp
def _sum_of_logs(values: Path) -> Scalar:
    """One logarithm serves four values, since logarithms are the slowest step on a CPU."""
    a, b, c, d = jnp.pad(values, (0, -len(values) % 4), constant_values=1).reshape(4, -1)
    return jnp.log(a * b * c * d).sum()


_sum_of_logs.defjvps(lambda tangent, _, values: (tangent / values).sum())


def transport(posterior: Posterior, surrogate: Surrogate, position: Vector, noise: Path) -> Draw:
    """The parameters and the path at (position, noise), and the log of its density times p(y)."""
    params, log_prior = to_params(posterior, surrogate, position)
    chain = smoother(surrogate, params)
    h = surrogate.centre + draw_path(chain, noise)
    log_density = log_joint(posterior.model, params, posterior.data, h)
    return Draw(params, h, log_density + log_prior + _sum_of_logs(chain.variance) / 2)


def to_noise(surrogate: Surrogate, params: Params, h: Path) -> Path:
    """The noise that `transport` turns into the path `h`."""
    chain, centred = smoother(surrogate, params), h - surrogate.centre
    return (centred - chain.slope * jnp.roll(centred, 1) - chain.shift) / jnp.sqrt(chain.variance)
