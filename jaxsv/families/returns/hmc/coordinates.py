"""Better coordinates for the parameters of Johnson errors, of lags and of a second component."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params, Scalar, Vector
from jaxsv.core.transport.coordinates import replaced, stationary
from jaxsv.core.transport.options import Coordinates
from jaxsv.core.transport.records import PathLevel
from jaxsv.families.returns.model import Model, error_dist

EDGE = 1.0
"""About the sd of the second `rho`, as a share of its range, times the root of the length."""


@dataclass(frozen=True)
class ModelCoordinates(Coordinates):
    """The coordinates of a built-in model, on a series of this `length`."""

    model: Model
    length: Array

    def _reparameterised(self, vector: Vector, forward: bool) -> tuple[Vector, Scalar | float]:
        """Apply any coordinates of the error distribution, and give the log Jacobian."""
        if (maps := (dist := error_dist(self.model)).reparameterisation) is None:
            return vector, 0.0
        places = [self.prior.layout.index((p.name, None)) for p in dist.parameters]
        entries, free = [vector[i] for i in places], self.prior.marginals.free
        mapped, log_slope = maps.forward(entries) if forward else (maps.inverse(entries), 0.0)
        usable = jnp.stack([free[i] for i in places]).all()
        return replaced(vector, places, mapped, usable), jnp.where(usable, log_slope, 0.0)

    def _toward_edge(self, logits: Vector, forward: bool) -> tuple[Vector, Scalar | float]:
        """Make the second `rho` linear in its coordinate until an sd above its lower bound.

        Stock indexes put it there, and a logit would turn its normal likelihood into a steep wall.
        """
        if ("rho", 1) not in self.prior.layout:
            return logits, 0.0
        place = self.prior.layout.index(("rho", 1))
        x, free = logits[place], self.prior.marginals.free[place]
        sd = jnp.minimum(EDGE * (1.0 * self.length) ** -0.5, 1.0)
        depth = jnp.logaddexp(x, 0.0) * (sd if forward else 1 / sd)
        log_share = jnp.log(-jnp.expm1(-depth))
        log_slope = jnp.log(sd) - jnp.logaddexp(-x, 0.0) - log_share
        return replaced(logits, [place], [depth + log_share], free), jnp.where(free, log_slope, 0.0)

    def _intercept_shift(self, level: PathLevel, values: Vector) -> Vector | float:
        """Return what the lags add to the mean. The data fix its sum with the intercept."""
        prior = self.prior
        if not (self.model.ar and self.model.intercept):
            return 0.0
        here = np.array([name == "intercept" for name, _ in prior.layout])
        usable = here & prior.marginals.free & (prior.marginals.ends == 0)
        return usable * level.mean_lag * prior.by_name(values)["ar"].sum()

    def constrain(self, level: PathLevel, position: Vector) -> tuple[Vector, Scalar]:
        position, first = self._reparameterised(position, forward=True)
        position, edge = self._toward_edge(position, forward=True)
        first += edge
        values, second = self.prior.to_values(position)
        values, third = stationary(self.prior, values, forward=True)
        return values - self._intercept_shift(level, values), first + second.sum() + third

    def unconstrain(self, level: PathLevel, values: Vector) -> Vector:
        values = values + self._intercept_shift(level, values)
        values = stationary(self.prior, values, forward=False)[0]
        position = self._toward_edge(self.prior.to_position(values), forward=False)[0]
        return self._reparameterised(position, forward=False)[0]

    def level_offset(self, params: Params) -> Scalar | float:
        return error_dist(self.model).log_excess(params)
