"""A first look at a user's density on the data: whether it and its gradient are finite."""

from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxsv._types import HostArray, Params, Scalar
from jaxsv.core.data import Data
from jaxsv.errors import InputError
from jaxsv.families.declared.levels import flat_levels
from jaxsv.families.declared.model import GRADIENT_REMEDY
from jaxsv.families.density import density
from jaxsv.families.density.model import TracedModel
from jaxsv.inputs.arrays import place
from jaxsv.runner.compiling.programs import cached_jit

VALUE_REMEDY = (
    "Check that this y lies in the density's support, or set it to NaN. If the support depends on "
    "a parameter, centre that one's prior where the data are possible."
)
EXAMPLE = "as in jnp.log(jnp.where(y > 0, y, 1))"


@cached_jit(1, "least")
def _inspect(model: TracedModel, params: Params, data: Data) -> tuple[Array, dict]:
    """Find the best constant paths, and each function's value and summed gradient by date there."""
    dates = density.as_dates(data)
    levels = flat_levels(density.flat_densities, model, params, data)

    def at(function: Callable, y: Scalar, x: Array) -> tuple:
        value, slopes = jax.value_and_grad(function, (0, 1))(params, model.state(levels), y, x)
        return value, sum(leaf.sum() for leaf in jax.tree.leaves(slopes))

    used = {role: getattr(model, role) for role in ("log_density", "shock") if getattr(model, role)}
    return levels, {
        role: jax.vmap(lambda *date, f=f: at(f, *date))(dates.y, dates.x)
        for role, f in used.items()
    }


def check_density(model: TracedModel, params: Params, data: Data, index: pd.Index) -> HostArray:
    """Return the levels at which to start. Refuse a function or gradient that is not finite."""
    with jax.enable_x64(True):
        levels, by_role = jax.device_get(_inspect(model, params, data))
    for role, (values, slopes) in by_role.items():
        for checked, subject, remedy in (
            (values, "", VALUE_REMEDY),
            (slopes, "The gradient of ", f"{GRADIENT_REMEDY}, {EXAMPLE}."),
        ):
            if len(bad := np.flatnonzero(~np.isfinite(checked) & (data.observed > 0))):
                value = "NaN" if np.isnan(checked[bad[0]]) else checked[bad[0]]
                raise InputError(
                    f"{subject}{getattr(model, role).name} is {value} on {len(bad):,} date(s), "
                    f"first at {place(index, bad[0])}, where y is {data.y[bad[0]]:g}, h is "
                    f"{model.state(levels.tolist())} and the parameters are "
                    f"{model.rounded(params)}. {remedy}"
                )
    return levels
