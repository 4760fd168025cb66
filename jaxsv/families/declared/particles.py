"""The step of a guided particle filter, for any user's model. Particles lie on the last axis."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params, Scalar
from jaxsv.core.dynamics import Particles
from jaxsv.core.resampling import resample_if_uneven
from jaxsv.families.declared.model import PathModel

NEWTON_STEPS = 4


def _is_shared(model: PathModel, params: Params) -> bool:
    return not jnp.ndim(model.parts(params)[0]["mu"])


def each(model: PathModel, params: Params, function: Callable) -> Callable:
    """Map `function(params, *arrays)` over the last axis, which the parameters may have too."""
    axis = None if _is_shared(model, params) else -1
    return lambda *arrays: jax.vmap(function, (axis, *[-1] * len(arrays)), -1)(params, *arrays)


def inherit(model: PathModel, params: Params, places: Array) -> Params:
    """Return the parameters of the particles at `places`, unless all particles share them."""
    return params if _is_shared(model, params) else jax.tree.map(lambda x: x[..., places], params)


def _mode(log_density: Callable[[Array], Scalar], size: int) -> Array:
    """Find the mode of a particle's standard normal noise given y, by damped Newton steps."""

    def improve(_: Array, noise: Array) -> Array:
        slope, curvature = jax.jvp(jax.grad(log_density), (noise,), (jnp.ones_like(noise),))
        step = jnp.nan_to_num((slope - noise) / (1 + jnp.maximum(-curvature, 0.0)))
        return noise + jnp.clip(step, -3, 3)

    return lax.fori_loop(0, NEWTON_STEPS, improve, jnp.zeros(size))


def guide(
    key: Key, model: PathModel, particles: Particles, normal: Array, log_density: Callable
) -> tuple[Particles, Array, Array, Scalar]:
    """Resample where the weights are uneven, and draw each particle's paths about their mode.

    `log_density(params, predicted, rows)` gives one particle's density of y. The results are
    the reweighted particles, their ancestors, their paths, and the log predictive density of y.
    """

    def draw(params: Params, predicted: Any, normal: Array) -> tuple[Array, Scalar]:
        def at(noise: Array) -> Scalar:
            return log_density(params, predicted, predicted.mean + predicted.sd * noise)

        shift = _mode(at, len(normal))
        log_ratio = at(shift + normal) - (shift * (normal + shift / 2)).sum()
        return predicted.mean + predicted.sd * (shift + normal), log_ratio

    before = particles.log_weights
    equal = jnp.full(len(before), -jnp.log(len(before)))
    ancestors, log_weights = resample_if_uneven(key, jnp.exp(before), before, equal)
    predicted = jax.tree.map(lambda field: field[..., ancestors], particles.predicted)
    params = inherit(model, particles.params, ancestors)
    rows, log_ratio = each(model, params, draw)(predicted, normal)
    log_predictive = jax.nn.logsumexp(log_weights := log_weights + log_ratio)
    after = Particles(predicted, log_weights - log_predictive, params)
    return after, ancestors, rows, log_predictive
