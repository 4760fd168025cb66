"""Better coordinates for the parameters of Johnson errors, of lags and of a second component."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxsv._types import Scalar, Vector
from jaxsv.core.transport.coordinates import replaced, stationary
from jaxsv.core.transport.posterior import PathLevel, Posterior
from jaxsv.families.returns.model import error_dist

EDGE = 1.0
"""About the sd of the second `rho`, as a share of its range, times the root of the length."""


def _reparameterised(posterior: Posterior, vector: Vector, forward: bool) -> tuple[Vector, Any]:
    """Apply the error distribution's own coordinates, if it has any, and give the log Jacobian."""
    if (maps := (dist := error_dist(posterior.model)).reparameterisation) is None:
        return vector, 0.0
    places = [posterior.prior.layout.index((p.name, None)) for p in dist.parameters]
    own, free = [vector[i] for i in places], posterior.prior.marginals.free
    found, log_slope = maps.forward(own) if forward else (maps.inverse(own), 0.0)
    usable = jnp.stack([free[i] for i in places]).all()
    return replaced(vector, places, found, usable), jnp.where(usable, log_slope, 0.0)


def _toward_edge(posterior: Posterior, logits: Vector, forward: bool) -> tuple[Vector, Any]:
    """Make the coordinate of the second `rho` linear until it is within an sd of its lower bound.

    Stock indexes put it there, and a logit would turn its normal likelihood into a steep wall.
    """
    if ("rho", 1) not in posterior.prior.layout:
        return logits, 0.0
    place = posterior.prior.layout.index(("rho", 1))
    x, free = logits[place], posterior.prior.marginals.free[place]
    sd = jnp.minimum(EDGE * (1.0 * posterior.data.length) ** -0.5, 1.0)
    depth = jnp.logaddexp(x, 0.0) * (sd if forward else 1 / sd)
    log_share = jnp.log(-jnp.expm1(-depth))
    log_slope = jnp.log(sd) - jnp.logaddexp(-x, 0.0) - log_share
    return replaced(logits, [place], [depth + log_share], free), jnp.where(free, log_slope, 0.0)


def _intercept_shift(posterior: Posterior, level: PathLevel, values: Vector) -> Any:
    """What the lags add to the mean. The data fix its sum with the intercept, so that is moved."""
    prior = posterior.prior
    if not (posterior.model.ar and posterior.model.intercept):
        return 0.0
    here = np.array([name == "intercept" for name, _ in prior.layout])
    usable = here & prior.marginals.free & (prior.marginals.ends == 0)
    return usable * level.mean_lag * prior.by_name(values)["ar"].sum()


def constrain(posterior: Posterior, level: PathLevel, position: Vector) -> tuple[Vector, Scalar]:
    """The scalars at an unconstrained position, and the log Jacobian."""
    position, first = _reparameterised(posterior, position, forward=True)
    position, edge = _toward_edge(posterior, position, forward=True)
    first += edge
    values, second = posterior.prior.to_values(position)
    values, third = stationary(posterior.prior, values, forward=True)
    return values - _intercept_shift(posterior, level, values), first + second.sum() + third


def unconstrain(posterior: Posterior, level: PathLevel, values: Vector) -> Vector:
    """The inverse of `constrain`."""
    values = values + _intercept_shift(posterior, level, values)
    values = stationary(posterior.prior, values, forward=False)[0]
    position = _toward_edge(posterior, posterior.prior.to_position(values), forward=False)[0]
    return _reparameterised(posterior, position, forward=False)[0]
