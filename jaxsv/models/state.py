"""The distribution of the state: the log-variance h, less what the regressors `Z` add to it.

With two components the state is the sum of two autoregressions, the first of which carries `mu`.
A path then has a leading axis for them.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Scalar
from jaxsv.models.special import LOG_2PI, normal_log_density


def parts(params: Params) -> list[Params]:
    """The parameters of each component, as those of a model with one."""
    if jnp.ndim(params["phi"]) == jnp.ndim(params["mu"]):
        return [params]
    own = [name for name in ("phi", "sigma", "rho") if name in params]
    return [{"mu": (1 - i) * params["mu"]} | {n: params[n][i] for n in own} for i in range(2)]


def total(path: Array) -> Array:
    """The sum of the components of a path."""
    return path if path.ndim == 1 else path[0] + path[1]


def as_path(level: Array, components: int) -> Array:
    """A path with this sum, all of it in the first component."""
    return level if components == 1 else jnp.stack([level, jnp.zeros_like(level)])


def shifted(path: Array, offset: Any) -> Array:
    """The path with `offset` added to its first component."""
    return path + offset if path.ndim == 1 else path.at[0].add(offset)


def stationary_variance(part: Params) -> Scalar:
    """The variance of a component on the first day."""
    return part["sigma"] ** 2 / ((1 - part["phi"]) * (1 + part["phi"]))


def first_variance(part: Params) -> Scalar:
    """The same, or for a random walk, which has no `phi` and starts at `mu`, a rounding error."""
    if "phi" in part:
        return stationary_variance(part)
    return jnp.finfo(jnp.result_type(part["sigma"], float)).eps * part["sigma"] ** 2


def leverage_slope(part: Params) -> Scalar:
    """How far a unit shock moves a component."""
    return part.get("rho", 0.0) * part["sigma"]


def transition_mean(part: Params, state: Array, shock: Array | float) -> Array:
    """The mean of a component's next value, given this one and the day's shock."""
    mean = part["mu"] + part.get("phi", 1.0) * (state - part["mu"])
    return mean + leverage_slope(part) * shock if "rho" in part else mean


def transition_variance(part: Params, known: Array | float) -> Array:
    """The variance of that value, when the share `known` of the shock's variance is known."""
    variance = part["sigma"] ** 2
    return variance * (1 - known * part["rho"] ** 2) if "rho" in part else variance


def transition_covariance(params: Params, known: Array | float) -> list[list[Array]]:
    """That of all components. Their shocks are independent until the day's shock is known."""
    each = parts(params)
    return [
        [
            transition_variance(a, known)
            if a is b
            else -known * leverage_slope(a) * leverage_slope(b)
            for b in each
        ]
        for a in each
    ]


def moves(params: Params, path: Array) -> list[Array]:
    """Each component's next value less its mean before any shock. The last is a placeholder."""
    pairs = zip(parts(params), jnp.atleast_2d(path), strict=True)
    return [jnp.pad(x[1:] - transition_mean(part, x[:-1], 0.0), (0, 1)) for part, x in pairs]


def shock_given(params: Params, move: list[Array]) -> tuple[Any, Any]:
    """The mean of a day's shock given the moves that follow it, and the variance they explain."""
    rhos = [part.get("rho", 0.0) for part in parts(params)]
    scaled = [x / part["sigma"] for part, x in zip(parts(params), move, strict=True)]
    return sum(rho * x for rho, x in zip(rhos, scaled, strict=True)), sum(rho**2 for rho in rhos)


def log_first(params: Params, path: Array) -> Scalar:
    """The log density of a path's first day."""
    pairs = zip(parts(params), jnp.atleast_2d(path), strict=True)
    terms = [normal_log_density(x[0] - part["mu"], stationary_variance(part)) for part, x in pairs]
    return sum(terms[1:], terms[0])


def log_transition(
    params: Params, move: list[Array], shock: Any, known: Any, vol_jump: Any
) -> Array:
    """The log density of the moves. A volatility jump enters the first component."""
    each = parts(params)
    first = move[0] - vol_jump - leverage_slope(each[0]) * shock
    if len(each) == 1:
        return normal_log_density(first, transition_variance(params, known))
    second = move[1] - leverage_slope(each[1]) * shock
    (a, b), (_, c) = transition_covariance(params, known)
    determinant = a * c - b**2
    distance = (c * first**2 - 2 * b * first * second + a * second**2) / determinant
    return -(distance + jnp.log(determinant)) / 2 - LOG_2PI
