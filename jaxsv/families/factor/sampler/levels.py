"""What direct moves of the paths' levels and tails share: their prior, and a scalar draw."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Vector
from jaxsv.core import state as path_prior
from jaxsv.core.priors.prior import Marginals, Prior
from jaxsv.core.randomness import uniforms
from jaxsv.core.special import Real
from jaxsv.core.transport.gibbs_step import PathState

POINTS = 16


class Innovations(NamedTuple):
    """Paths as independent normals: h[t] - slope[t] h[t-1], less its mean, as (path, time)."""

    value: Array
    weight: Array
    slope: Array


def innovations(
    prior: Prior, paths: PathState, shock: Real = 0.0, known: Real = 0.0
) -> Innovations:
    """Write paths as independent normals, given the `shock` of the days on which it is `known`."""
    each, h = {n: x[:, None] for n, x in prior.by_name(paths.values).items()}, paths.h

    def delayed(first: Array, later: Array) -> Array:
        return jnp.hstack([first, jnp.broadcast_to(later, h.shape)[:, :-1]])

    mean = delayed(each["mu"], path_prior.transition_mean(each, h, shock))
    variance = delayed(
        path_prior.stationary_variance(each), path_prior.transition_variance(each, known)
    )
    return Innovations(h - mean, 1 / variance, delayed(0 * each["phi"], each["phi"]))


def log_prior(marginals: Marginals, values: Array) -> Array:
    """Return the log densities of scalars, up to a constant, and minus infinity out of range."""
    share = (values - marginals.anchor) / marginals.width
    factor = jnp.where(marginals.squared, values, 1.0)
    inside = ((marginals.ends < 1) | (share > 0)) & ((marginals.ends < 2) | (share < 1))
    return jnp.where(inside, marginals.kernel(factor * values) + jnp.log(factor), -jnp.inf)


class Level(NamedTuple):
    """The prior of paths as they are raised. A free `mu` rises with its path."""

    prior: Prior
    paths: PathState
    score: Vector
    precision: Vector
    """With `score`, the quadratic log density of a shift, for a path whose `mu` is fixed."""

    @classmethod
    def of(cls, prior: Prior, paths: PathState, moves: Innovations) -> "Level":
        gain = (1 - moves.slope) * ~prior.marginals.free[:, :1]
        weight = gain * moves.weight
        return cls(prior, paths, -(weight * moves.value).sum(1), (weight * gain).sum(1))

    def raised(self, shift: Vector) -> PathState:
        values = self.paths.values.at[:, 0].add(shift * self.prior.marginals.free[:, 0])
        return self.paths._replace(values=values, h=self.paths.h + shift[:, None])

    def log_density(self, shift: Vector) -> Vector:
        """Return each path's log prior density when it is raised by `shift`, up to a constant."""
        marginals = jax.tree.map(lambda x: x[:, 0], self.prior.marginals)
        of_mu = log_prior(marginals, self.paths.values[:, 0] + shift)
        return jnp.where(marginals.free, of_mu, shift * (self.score - self.precision * shift / 2))


def draw_shift(key: Key, log_density: Callable[[Array], Array], precision: Array) -> Array:
    """Move independent scalars from zero, each by a Gibbs step among evenly spaced points.

    Zero has a random place among the points, which makes the step reversible (Neal 1994). Their
    spacing follows `precision`, which must be the same wherever the scalar stands.
    """
    uniform = uniforms(key, 3 * precision.size).astype(float).reshape(3, *precision.shape)
    spacing = 1.2 * jnp.exp(-1.5 * uniform[0]) / jnp.sqrt(precision)
    first = -jnp.floor(POINTS * uniform[1])
    logs = jax.vmap(lambda number: log_density(spacing * (first + number)))(jnp.arange(POINTS))
    chances = jnp.exp(logs - logs.max(0)).cumsum(0)
    return spacing * (first + (chances < uniform[2] * chances[-1]).sum(0))
