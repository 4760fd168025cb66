"""`log_density`: the posterior as a plain function, for samplers of other libraries."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params, Scalar
from jaxsv.analysis.evidence.optimum import first_approximation
from jaxsv.core.model import AnyModel
from jaxsv.core.presets import PriorChoice
from jaxsv.core.sampler import Draw
from jaxsv.core.transport.change_of_variables import noise_size, transport
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import InputError
from jaxsv.families.registry import look_up
from jaxsv.inputs.arguments import make_inputs


class LogDensity(NamedTuple):
    """What `sv.log_density` returns.

    Attributes:
        log_density: A function from a vector of real numbers to the log density there.
        initial_position: A vector to start from.
        constrain: A function from a vector to the parameters by name, with the path under `"h"`.
    """

    log_density: Callable[[Array], Scalar]
    initial_position: Array
    constrain: Callable[[Array], Params]


def log_density(
    y: Any,
    model: AnyModel | str = "sv",
    priors: PriorChoice = "default",
    *,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
    check: bool = True,
) -> LogDensity:
    """Give the joint log density of the data, parameters and path, for another library's sampler.

    The coordinates are those of transport HMC. They are unconstrained, and the posterior is close
    to a standard normal in them, so a unit mass matrix works well. Every constant and Jacobian is
    included, so the density integrates to the marginal likelihood. A fixed parameter keeps its
    coordinate, which is an independent standard normal.

    Args:
        y, model, priors, X, Z, measure, zeros, check: As for `sv.fit`, for one series.

    Returns:
        A `LogDensity`. Its functions are pure and follow the caller's precision, so turn on
        float64 for a long series.

    Example:
        >>> import blackjax
        >>> with jax.enable_x64(True):
        ...     log_density, start, constrain = sv.log_density(y, "svml")
        ...     hmc = blackjax.hmc(log_density, 0.15, np.ones(len(start)), 10)
        ...     state, info = jax.jit(hmc.step)(jax.random.key(0), hmc.init(start))
        ...     phi = constrain(state.position)["phi"]
    """
    family, model = look_up(model, inputs := make_inputs(X, Z, measure, zeros, check))
    problem = family.prepare(y, model, priors, inputs)
    if not isinstance(problem.posterior, Posterior):
        raise InputError(f"{model.label} has no log density of this form. Use sv.fit.")
    unpadded = cast(Posterior, problem.padded(len(problem.y)))
    approximation = first_approximation(unpadded)
    posterior = replace(unpadded, model=family.resolve(problem.model.as_given, inputs.columns))
    size = len(approximation.mean)
    log_volume = float(np.linalg.slogdet(approximation.scale_matrix)[1])

    def draw(position: Array) -> Draw:
        target, (surrogate, mean, scale, _) = jax.tree.map(jnp.array, (posterior, approximation))
        return transport(target, surrogate, mean + scale @ position[:size], position[size:])

    def constrain(position: Array) -> Params:
        params, h, _ = draw(position)
        return params | {"h": posterior.log_variance(params, h)[1]}

    start = jnp.zeros(size + noise_size(posterior))
    return LogDensity(
        jax.jit(lambda x: draw(x).log_density + log_volume), start, jax.jit(constrain)
    )
