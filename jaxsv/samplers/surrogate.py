"""A linear-Gaussian stand-in for the model, for any value of the parameters.

Each observation's log density becomes a quadratic in h[t], and its shock a line. Their slopes
are averages over the current law of h[t], which fit far better than slopes at its mode.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params, Path
from jaxsv.models import density, state
from jaxsv.models.model import is_gaussian, jump_law, lifts
from jaxsv.models.observation import Observation, observe
from jaxsv.models.parameters import STATE_PARAMETERS, law_parameters
from jaxsv.samplers.base import Posterior
from jaxsv.samplers.coordinates import Level, path_level
from jaxsv.statespace import pair
from jaxsv.statespace.markov import Evidence, Moments, Transition, condition, delay, marginals
from jaxsv.statespace.pair import PairTransition

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


@jax.tree_util.register_static
class Powers(tuple):
    """Pairs of a parameter's name and the power of it in which the expansion is near linear."""


class Surrogate(NamedTuple):
    """The expansion about the path `centre`. Fields named `last_` describe day t - 1 at t."""

    centre: Path
    score: Path
    precision: Path
    last_centre: Path
    last_known: Path
    last_shock: Path
    last_shock_slope: Path
    last_lift: Moments | None
    """A normal stand-in for jumps of the state."""
    anchor: Params
    """The parameters at which it was made."""
    changes: tuple[Params, Params, Params]
    """Derivatives of the score, the shock and its known share in the parameters of the observation
    law, so that the expansion follows them."""
    level: Level
    powers: Powers = Powers()


def _lifts(posterior: Posterior, params: Params, centre: Path) -> Moments:
    """Let the state jump on the days that a jump probably explains, and keep the others tight."""
    path = state.as_path(centre, posterior.model.components)
    _, chance, lift = density.mixing_means(posterior.model, params, posterior.data, path)
    law: Any = jump_law(posterior.model).lift
    return Moments(delay(lift), delay((chance * law.sd(params)) ** 2))


def make_surrogate(posterior: Posterior, params: Params, law: Moments) -> Surrogate:
    """Expand the model at `params`, averaging over h[t] ~ N(law.mean[t], law.variance[t])."""
    model, data = posterior.model, posterior.data
    sd = jnp.sqrt(jnp.maximum(law.variance, 0.01))
    points = law.mean + jnp.asarray(NODES)[:, None] * sd

    def average(values: Array, order: int) -> Path:
        """The mean of a derivative, from values alone, by Stein's identity."""
        weights = WEIGHTS / WEIGHTS.sum() * (1, NODES, NODES**2 - 1)[order]
        return sum(weight * values[i] for i, weight in enumerate(weights.tolist())) / sd**order

    def followed(moving: Params) -> tuple[tuple[Path, ...], Observation]:
        day = density.days(model, params | moving, data, law.mean)
        seen = observe(model, params | moving, day, points, nodes=2)
        shock, known = (delay(average(field, 0)) for field in (seen.shock, seen.known))
        return (average(seen.log_density, 1), shock, known), seen

    moving = {name: value for name, value in params.items() if name not in STATE_PARAMETERS}
    changes: tuple
    if moving:
        changes, seen = jax.jacfwd(followed, has_aux=True)(moving)
    else:
        changes, seen = ({}, {}, {}), followed({})[1]
    shock, precision = average(seen.shock, 0), -average(seen.log_density, 2)
    if data.reading is not None and not data.reading.reveals_shock:
        # Noise makes the density convex in places. This leaves a square, with the same mean.
        precision = average(seen.shock**2 * seen.known, 0) / 2
    return Surrogate(
        centre=law.mean,
        score=average(seen.log_density, 1),
        precision=jnp.maximum(precision, 0.0),
        last_centre=delay(law.mean),
        last_known=delay(average(seen.known, 0)),
        last_shock=delay(shock),
        last_shock_slope=delay(average(seen.shock, 1)),
        last_lift=_lifts(posterior, params, law.mean) if lifts(model) else None,
        anchor=moving,
        changes=(changes[0], changes[1], {} if is_gaussian(model) else changes[2]),
        level=path_level(data, law.mean, shock),
        powers=Powers((p.name, p.linear_in) for p in law_parameters(model) if p.linear_in != 1),
    )


def _follow(base: Path, change: Params, params: Params, surrogate: Surrogate) -> Path:
    anchor = surrogate.anchor
    for name, slopes in change.items():
        moved = jnp.atleast_1d(params[name] - anchor[name])
        if power := dict(surrogate.powers).get(name):
            start = anchor[name] + 1e-30  # a probability may be fixed at zero
            moved = start * ((1 + moved / start) ** power - 1) / power
        for i in range(len(moved)):
            base = base + moved[i] * slopes.reshape(len(base), -1)[:, i]
    return base


def prior_chain(surrogate: Surrogate, params: Params) -> Transition | PairTransition:
    """The surrogate's law of the path before the evidence. The first component is centred."""
    shock = _follow(surrogate.last_shock, surrogate.changes[1], params, surrogate)
    each, first = state.parts(params), jnp.arange(len(shock)) == 0
    known = _follow(surrogate.last_known, surrogate.changes[2], params, surrogate)
    moving = state.transition_covariance(params, jnp.minimum(known, 1.0))
    slope, shift, covariance = [], [], []
    for i, part in enumerate(each):
        centre, last = (0.0, 0 * shock) if i else (surrogate.centre, surrogate.last_centre)
        mean = state.transition_mean(part, last, shock)
        if i == 0 and surrogate.last_lift is not None:
            mean += surrogate.last_lift.mean
            moving[0][0] += surrogate.last_lift.variance
        shift.append(jnp.where(first, part["mu"], mean) - centre)
        lever = state.leverage_slope(part) * surrogate.last_shock_slope if "rho" in part else 0.0
        own, start = np.eye(len(each))[i].tolist(), state.stationary_variance(part)
        slope.append([jnp.where(first, 0.0, share * part["phi"] + lever) for share in own])
        covariance.append([jnp.where(first, own[j] * start, x) for j, x in enumerate(moving[i])])
    if len(each) == 2:
        return PairTransition(slope, shift, covariance)
    return Transition(slope[0][0], shift[0], covariance[0][0])


def smoother(
    surrogate: Surrogate, params: Params, parallel: bool = False
) -> Transition | PairTransition:
    """The surrogate's posterior of the path less its centre."""
    score = _follow(surrogate.score, surrogate.changes[0], params, surrogate)
    prior, evidence = prior_chain(surrogate, params), Evidence(score, surrogate.precision)
    if isinstance(prior, Transition):
        return condition(prior, evidence, parallel)
    return pair.condition(prior, evidence, parallel)


def relax(surrogate: Surrogate, params: Params, law: Moments, parallel: bool) -> Moments:
    """Move the law of h toward the surrogate's posterior, damped so that outliers are safe."""
    chain = smoother(surrogate, params, parallel)
    single = isinstance(chain, Transition)
    shift, variance = (marginals if single else pair.marginals)(chain, parallel)  # type: ignore
    # Far from data the variance can be huge, and averages of exponentials with it.
    variance = jnp.minimum(variance, 4.0)
    return Moments(law.mean + 0.6 * jnp.clip(shift, -2, 2), (law.variance + variance) / 2)
