"""A first look at a user's density on the data: whether it is finite, and where it is highest."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy
from jaxtyping import Array

from jaxsv._types import HostArray, Params, Scalar, Vector
from jaxsv.core.data import Data
from jaxsv.core.priors.prior import Prior
from jaxsv.core.scalars import entry_label
from jaxsv.errors import InputError
from jaxsv.families.declared.posterior import PathPosterior
from jaxsv.families.density import density
from jaxsv.families.density.model import TracedModel
from jaxsv.inputs.arrays import place
from jaxsv.runner.compiling.programs import cached_jit

VALUE_REMEDY = (
    "Check that this y lies in the density's support, or set it to NaN. If the support depends on "
    "a parameter, centre that one's prior where the data are possible."
)
GRADIENT_REMEDY = (
    "A root, power or logarithm of zero does that, even in the unused branch of jnp.where. Replace "
    "its argument by a safe value first, as in jnp.log(jnp.where(y > 0, y, 1))."
)


_to_position = cached_jit(effort="least")(Prior.to_position)


@cached_jit(1, "least")
def _inspect(model: TracedModel, params: Params, data: Data) -> tuple[Array, dict]:
    """The best constant paths; and there, each function's value and summed gradient by date."""
    dates = density.as_dates(data)
    levels = density.flat_levels(density.flat_densities, model, params, data)

    def at(function: Any, y: Scalar, x: Array) -> tuple:
        value, slopes = jax.value_and_grad(function, (0, 1))(params, model.state(levels), y, x)
        return value, sum(leaf.sum() for leaf in jax.tree.leaves(slopes))

    used = {role: getattr(model, role) for role in ("log_density", "shock") if getattr(model, role)}
    return levels, {
        role: jax.vmap(lambda *date, f=f: at(f, *date))(dates.y, dates.x)
        for role, f in used.items()
    }


def check_density(model: TracedModel, params: Params, data: Data, index: pd.Index) -> HostArray:
    """The levels at which to start, if the functions and their gradients are finite on each
    date."""
    with jax.enable_x64(True):
        levels, found = jax.device_get(_inspect(model, params, data))
    for role, (values, slopes) in found.items():
        for checked, subject, remedy in (
            (values, "", VALUE_REMEDY),
            (slopes, "The gradient of ", GRADIENT_REMEDY),
        ):
            if len(bad := np.flatnonzero(~np.isfinite(checked) & (data.observed > 0))):
                own = {name: np.round(params[name], 4).tolist() for name in model.source.parameters}
                value = "NaN" if np.isnan(checked[bad[0]]) else checked[bad[0]]
                raise InputError(
                    f"{subject}{getattr(model, role).name} is {value} on {len(bad):,} date(s), "
                    f"first at {place(index, bad[0])}, where y is {data.y[bad[0]]:g}, h is "
                    f"{model.state(levels.tolist())} and the parameters are {own}. {remedy}"
                )
    return levels


@cached_jit(effort="least")
def _loss(posterior: PathPosterior, position: Vector) -> tuple:
    model, prior = posterior.model, posterior.prior

    def loss(position: Vector) -> tuple[Scalar, Vector]:
        params, log_prior = prior.constrain(position)
        levels = jnp.array([part["mu"] for part in model.parts(params)])
        found = posterior.flat_densities(model, params, levels, posterior.data)
        return -(found.sum() + log_prior), prior.flatten(params)

    return jax.value_and_grad(loss, has_aux=True)(position)


def find_start(posterior: PathPosterior, levels: HostArray) -> dict[str, tuple]:
    """By label, a value and a unit for each `mu` and own parameter, from a fit with constant
    paths that begins at these levels."""
    model, prior, data = posterior.model, posterior.prior, posterior.data
    own, labels = prior.marginals, [entry_label(*scalar) for scalar in prior.layout]
    start = {name: (x, 1.0) for name, x in zip(model.levels, levels.tolist(), strict=True) if name}
    if not model.source.parameters:
        return start

    def evaluate(position: HostArray) -> tuple[float, HostArray, HostArray]:
        (value, values), gradient = jax.device_get(_loss(posterior, position))
        sound = np.isfinite(value + gradient.sum())
        return value if sound else 1e100, gradient if sound else 0 * position, values

    def sds(position: HostArray) -> HostArray:
        here, steps = evaluate(position)[1], 1e-6 * np.eye(len(position))
        bends = np.array([(evaluate(position + x)[1] - here) @ x for x in steps]) / 1e-12
        return np.maximum(np.abs(bends), 1.0) ** -0.5

    def whitened(point: HostArray) -> tuple[float, HostArray]:
        value, gradient, _ = evaluate(first + unit * point)
        return value, unit * gradient

    with jax.enable_x64(True):
        guess = [
            start[x][0] if x in start and not own.ends[i] else own.guess[i]
            for i, x in enumerate(labels)
        ]
        unit = sds(first := np.asarray(_to_position(prior, np.array(guess))))
        options = {"maxiter": 200, "gtol": 0.01}
        best = (
            first
            + unit
            * scipy.optimize.minimize(
                whitened, 0 * first, jac=True, method="L-BFGS-B", options=options
            ).x
        )
        values, spreads = evaluate(best)[2], np.minimum(sds(best) * data.observed.sum() ** 0.5, 1.0)
    units = np.where(
        own.ends == 1,
        3 * np.abs(values - own.anchor),
        np.abs(own.width) * np.where(own.ends, 1, spreads),
    )
    wanted = [
        name in model.source.parameters or label in start
        for label, (name, _) in zip(labels, prior.layout, strict=True)
    ]
    found = zip(
        labels, values.tolist(), units.tolist(), wanted & own.free & (units > 0), strict=True
    )
    return start | {label: (value, unit) for label, value, unit, usable in found if usable}
