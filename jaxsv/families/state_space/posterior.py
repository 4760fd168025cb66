"""A `StateSpaceModel` as a client of transport HMC. The Kalman filter is its likelihood.

That is no sum over dates, so the sites come from its gradient along whole paths of the surrogate.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Params, Path, Scalar, Vector
from jaxsv.core.data import Data, Gaussian
from jaxsv.core.gaussian import vector
from jaxsv.core.priors.prior import STATIC
from jaxsv.core.special import normal_log_density
from jaxsv.core.target import Origin
from jaxsv.core.transport.approximation import typical_noise
from jaxsv.core.transport.coordinates import path_level
from jaxsv.core.transport.options import FEWEST_STABLE_STEPS, Coordinates, TuningHints
from jaxsv.core.transport.records import Given, LatentMoments, Site, Surrogate
from jaxsv.core.transport.surrogate import smoother
from jaxsv.core.xla_fusion import one_kernel
from jaxsv.families.declared.model import log_path
from jaxsv.families.declared.posterior import PathPosterior, StationaryCoordinates, concave, joined
from jaxsv.families.state_space import linear_gaussian
from jaxsv.families.state_space.dynamics import as_origin
from jaxsv.families.state_space.traced import TracedStateSpace

PAIRS, FEW_PAIRS = 16, 2
"""The opposite paths over which the sites are averaged, and those for the parameters' effects."""
LOOSE, LOOSER = 0.8, 0.15
"""The share of the sites' curvature that the sampler uses, with one path and with several.

Where one path can take over from another, the posterior has long tails that the curvature at its
centre does not see. HMC loses far less from too wide a surrogate than from too narrow a one.
"""
STEP = 1e-4
"""The step of the gradient's finite differences, which compile far sooner than its derivative."""


class Expansion(NamedTuple):
    """The sites at a position of the parameters, and how the model's own ones move the score."""

    position: Vector
    score: Float[Array, "path time"]
    changes: Float[Array, "own path time"]
    precision: Float[Array, "path path time"]


@dataclass(frozen=True)
class _DriftingCoordinates(StationaryCoordinates):
    """Coordinates that allow, in placing each `mu`, for what the data add to the paths' moves."""

    model: TracedStateSpace
    data: Data

    def mean_drift(self, params: Params, path: int) -> Scalar:
        return jnp.sum(self.model.pushes_by_date(params, self.data)[path]) / self.data.length


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StateSpacePosterior(PathPosterior):
    """The posterior of a state-space model, with its states integrated out.

    The `other` latent moments are some paths of the surrogate, less their mean.
    """

    model: TracedStateSpace = field(metadata=STATIC)

    @staticmethod
    def flat_densities(model: TracedStateSpace, params: Params, levels: Array, data: Data) -> Path:
        systems = model.systems(params, levels[:, None] + jnp.zeros_like(data.y), data)
        innovations = linear_gaussian.kalman_filter(systems, data)[1]
        return data.observed * normal_log_density(*innovations)

    def _log_likelihood(self, params: Params, rows: Array) -> Scalar:
        return linear_gaussian.log_likelihood(
            self.model.systems(params, rows, self.data), self.data
        )

    def log_joint(self, params: Params, path: Array, given: Given | None = None) -> Scalar:
        rows, pushes = jnp.atleast_2d(path), self.model.pushes_by_date(params, self.data)
        each = zip(self.paths(params), rows, pushes, strict=True)
        paths = sum(log_path(part, row, push, part["sigma"] ** 2) for part, row, push in each)
        return self._log_likelihood(params, rows) + paths

    @property
    def hints(self) -> TuningHints:
        """Ask for two trajectories, since the sd of the states' shocks can have a long tail."""
        return TuningHints(
            fewest_steps=FEWEST_STABLE_STEPS, fewest_repeats=2, spread_per_trajectory=3.0
        )

    @property
    def coordinates(self) -> Coordinates:
        return _DriftingCoordinates(self.prior, self.model, self.data)

    def first_moments(self, centre: Array) -> LatentMoments:
        return super().first_moments(centre)._replace(other=jnp.zeros((PAIRS, *self.shape)))

    def update_moments(
        self, surrogate: Surrogate, params: Params, latent: LatentMoments, chain: vector.Chain
    ) -> LatentMoments:
        """Update the moments under the whole curvature, and draw new paths to average over.

        On each date the paths are scaled to the exact variance, which takes out much of their
        noise.
        """
        chain = smoother(self.paths(params), self._site(surrogate, params, 1.0), self.parallel)
        updated = super().update_moments(surrogate, params, latent, chain)
        centred = chain._replace(shift=[0 * x for x in chain.shift])
        noise = typical_noise(latent.other.size).reshape(latent.other.shape)
        spreads = jax.vmap(lambda z: jnp.stack(vector.draw_path(centred, z, self.parallel)))(noise)
        scale = jnp.sqrt(updated.h.variance / ((spreads**2).mean(0) + 1e-30))
        return updated._replace(other=spreads * scale)

    def expand(self, params: Params, latent: LatentMoments) -> Surrogate:
        """Make sites with the curvature that a slow move feels: the Hessian times a flat path."""
        position, size = self.prior.to_position(self.prior.flatten(params)), self.shape[0]
        spreads = jnp.stack([latent.other, -latent.other], 1).reshape(-1, *self.shape)
        # Each group moves one coordinate of the paths' levels and the parameters, but the first.
        axes = np.eye(size + len(position))
        moves = STEP * np.vstack([0 * axes[0], axes[:size], axes[size:][self._other_places]])
        counts = np.array([2 * PAIRS] * (1 + size) + [2 * FEW_PAIRS] * len(self._other_places))

        def gradient(group: Array, number: Array) -> Array:
            move = jnp.asarray(moves)[group]
            moved = self.prior.by_name(self.prior.to_values(position + move[size:])[0])
            rows = latent.h.mean + spreads[number] + move[:size, None]
            return jax.grad(self._log_likelihood, 1)(moved, rows)

        points = np.repeat(np.arange(len(counts)), counts), np.hstack(list(map(np.arange, counts)))
        gradients = one_kernel(self, partial(lax.map, lambda point: gradient(*point)))(points)
        gradients = jnp.where(jnp.isfinite(gradients), gradients, 0.0)  # which costs only speed
        many = gradients[: 2 * PAIRS * (1 + size)].reshape(1 + size, -1, *self.shape)
        few = gradients[2 * PAIRS * (1 + size) :].reshape(
            len(self._other_places), 2 * FEW_PAIRS, *self.shape
        )
        score, changes = many[0].mean(0), (few - many[0, : 2 * FEW_PAIRS]).mean(1) / STEP
        precision = concave((score - many[1:].mean(1)) / STEP)
        level = path_level(self.data, latent.h.mean, 0.0, joined(jnp.diagonal(precision).T))
        return Surrogate(latent.h.mean, Expansion(position, score, changes, precision), {}, level)

    def site(self, surrogate: Surrogate, params: Params) -> Site:
        return self._site(surrogate, params, LOOSE if self.shape[0] == 1 else LOOSER)

    def _site(self, surrogate: Surrogate, params: Params, share: float) -> Site:
        anchor, score, changes, precision = surrogate.expansion
        changes, precision = share * changes, share * precision
        # Leaving out how the paths trade off makes a cheaper gradient. That loses too much only
        # where white noise shares a variance with another path.
        diagonal = all(kind != "white_noise" for _, kind in self.model.paths)
        precision *= np.eye(len(precision))[..., None] if diagonal else 1
        moved = self.prior.to_position(self.prior.flatten(params)) - anchor
        for number, place in enumerate(self._other_places):
            score += moved[place] * changes[number]
        parts = self.paths(params)
        zeros = [0.0] * len(parts)
        return Site(
            list(jnp.atleast_2d(surrogate.centre)),
            vector.Potential(list(score), list(map(list, precision))),
            self.model.pushes_by_date(params, self.data),
            [zeros] * len(parts),
            [[*zeros[:i], part["sigma"] ** 2, *zeros[i + 1 :]] for i, part in enumerate(parts)],
            diagonal=diagonal,
        )

    def origin(self, params: Params, path: Array) -> Origin:
        def last(rows: Array) -> Gaussian:
            return linear_gaussian.kalman_filter(
                self.model.systems(params, rows, self.data), self.data
            )[0]

        rows = jnp.atleast_2d(path)
        return as_origin(rows[:, self.data.origin], one_kernel(self, last)(rows))
