"""A `DensityModel` as a client of transport HMC."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params, Scalar, Vector
from jaxsv.models import state
from jaxsv.models.custom import density
from jaxsv.models.simulation import Origin
from jaxsv.samplers.custom import sites
from jaxsv.samplers.transport.coordinates import path_level, replaced
from jaxsv.samplers.transport.posterior import LatentMoments, Posterior, Site, Surrogate
from jaxsv.samplers.transport.surrogate import damped
from jaxsv.statespace import vector


class Expansion(NamedTuple):
    """The sites at a position of the user's own parameters, and their derivatives along it."""

    dates: density.Dates
    position: Vector
    slopes: sites.Slopes
    changes: list[sites.Slopes]
    curvatures: sites.Curvatures


def _joined(rows: Any) -> Array:
    return jnp.stack(rows) if len(rows) > 1 else rows[0]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DensityPosterior(Posterior):
    """Its paths are independent given each date's shock, and its sites may couple them."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.model.paths), len(self.data.y)

    def paths(self, params: Params) -> list[Params]:
        return self.model.parts(params)

    @property
    def levels(self) -> list[str]:
        return [f"mu{end}" for end, _ in self.model.paths]

    @property
    def fusable(self) -> bool:
        return self.model.fusable and super().fusable

    def log_joint(self, params: Params, path: Array, given: tuple | None = None) -> Scalar:
        dates = density.as_dates(self.data) if given is None else given[0].expansion.dates
        return density.log_joint(self.model, params, jnp.atleast_2d(path), dates)

    def first_guess(self) -> tuple[Vector, Array]:
        guess = jnp.asarray(self.prior.marginals.guess)
        levels = density.flat_levels(
            self.model, self.prior.by_name(guess), density.as_dates(self.data)
        )
        return guess, _joined(levels[:, None] + jnp.zeros(self.shape))

    @property
    def _own(self) -> list[int]:
        """The places of the scalars that belong to no path."""
        own = self.model.source.parameters
        return [i for i, (name, _) in enumerate(self.prior.layout) if name in own]

    def expand(self, params: Params, latent: LatentMoments) -> Surrogate:
        """The sites are linear in the logs and logits of bounded parameters."""
        dates = density.with_terms(self.model, params, density.as_dates(self.data))
        position = self.prior.to_position(self.prior.flatten(params))

        def at(own: list) -> tuple[sites.Slopes, tuple]:
            moved = self.prior.to_values(replaced(position, self._own, own))[0]
            found = sites.expand(self.model, self.prior.by_name(moved), latent.h, dates)
            return found[0], found

        if self._own:
            jacobian, found = jax.jacfwd(lambda x: at(list(x)), has_aux=True)(
                position[self._own[0] :]
            )
            changes = [
                jax.tree.map(lambda x, i=i: x[..., i], jacobian) for i in range(len(self._own))
            ]
        else:
            changes, found = [], at([])[1]
        # A point where the density has no slope costs only the speed of that date's site.
        changes, (slopes, curvatures) = jax.tree.map(
            lambda x: jnp.where(jnp.isfinite(x), x, 0.0), (changes, found)
        )
        precision = _joined(jnp.diagonal(curvatures.precision).T)
        level = path_level(
            self.data, latent.h.mean, 0.0 if slopes.shock is None else slopes.shock, precision
        )
        return Surrogate(
            latent.h.mean, Expansion(dates, position, slopes, changes, curvatures), {}, level
        )

    def site(self, surrogate: Surrogate, params: Params) -> Site:
        dates, anchor, slopes, changes, (precision, shock_slope) = surrogate.expansion
        moved = self.prior.to_position(self.prior.flatten(params)) - anchor if changes else anchor
        for place, change in zip(self._own, changes, strict=True):
            slopes = jax.tree.map(lambda x, dx, step=moved[place]: x + step * dx, slopes, change)
        parts, drift, drift_slope, covariance = self.paths(params), [], [], []
        for i, part in enumerate(parts):
            lever, zeros = state.leverage_slope(part), [0.0] * len(parts)
            drift.append(lever * slopes.shock if "rho" in part else 0.0)
            drift_slope.append(list(lever * shock_slope) if "rho" in part else zeros)
            covariance.append(
                [*zeros[:i], state.transition_variance(part, dates.observed), *zeros[i + 1 :]]
            )
        potential = vector.Potential(list(slopes.score), list(map(list, precision)))
        return Site(
            list(jnp.atleast_2d(surrogate.centre)), potential, drift, drift_slope, covariance
        )

    def update_moments(
        self, surrogate: Surrogate, params: Params, latent: LatentMoments, chain: vector.Chain
    ) -> LatentMoments:
        means, covariance = vector.marginals(chain, self.parallel)
        variances = [row[i] for i, row in enumerate(covariance)]
        return LatentMoments(damped(latent.h, _joined(means), _joined(variances)))

    def origin(self, params: Params, path: Array) -> Origin:
        return Origin(jnp.atleast_2d(path)[:, self.data.origin], jnp.zeros(0))


def unit_scale(paths: int) -> Any:
    """The `scale` of a posterior with so many paths, whose moments are each summed as they are."""
    return np.ones((paths, 1)) if paths > 1 else np.float64(1)
