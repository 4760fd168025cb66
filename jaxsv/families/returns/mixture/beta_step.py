"""The step of the mixture samplers that draws `beta` given the path."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array

from jaxsv._types import Key, Params, Scalar, Vector
from jaxsv.core import state
from jaxsv.families.returns.mixture.scales_and_jumps import GaussianSeries
from jaxsv.families.returns.posterior import ModelPosterior


def _truncated_normal(uniform: Scalar, low: Scalar, high: Scalar) -> Scalar:
    side = jnp.where(low > 0, -1, 1)  # the left tail keeps its digits
    return side * ndtri(ndtr(side * low) + uniform * (ndtr(side * high) - ndtr(side * low)))


def draw_beta(
    key: Key, posterior: ModelPosterior, params: Params, series: GaussianSeries, path: Array
) -> Scalar:
    """Draw `beta` from its normal conditional, and correct for any prior that is not normal."""
    prior, index = posterior.prior, posterior.prior.layout.index(("beta", None))
    followed = jnp.arange(len(series.y)) < len(series.y) - 1
    move = state.moves(params, path)
    hint, explained = state.shock_given(params, [move[0] - series.vol_jump, *move[1:]])
    weights = series.observed * series.beta_weight / (1 - followed * explained)
    score = (weights * (series.y * jnp.exp(-state.total(path) / 2) - followed * hint)).sum()

    dist = jax.tree.map(lambda column: column[index], prior.marginals)
    values = prior.flatten(params)
    prior_mean, prior_precision = dist.kernel.origin, -2 * dist.kernel.square / dist.kernel.width**2
    precision = (weights * series.beta_weight).sum() + prior_precision
    mean, sd = (score + prior_precision * prior_mean) / precision, precision**-0.5
    far_end = dist.anchor + dist.width * jnp.where(dist.ends == 2, 1.0, jnp.inf)
    ends = jnp.sort(jnp.array([jnp.where(dist.ends > 0, dist.anchor, -jnp.inf), far_end]))
    uniform, threshold = jax.random.uniform(key, (2,))
    drawn = values.at[index].set(mean + sd * _truncated_normal(uniform, *((ends - mean) / sd)))

    def rest_of_prior(values: Vector) -> Scalar:
        return prior.log_density(values) + prior_precision * (values[index] - prior_mean) ** 2 / 2

    accepted = jnp.log(threshold) < rest_of_prior(drawn) - rest_of_prior(values)
    usable = dist.free & jnp.isfinite(prior.to_position(drawn)[index])
    return jnp.where(accepted & usable, drawn[index], values[index])
