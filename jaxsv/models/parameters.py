"""Which parameters a model has, where they may lie, and what unit they carry."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsv.errors import InputError, check_number, unknown_name
from jaxsv.models.mean import is_stable
from jaxsv.models.model import Model, label

STATE_PARAMETERS = ("mu", "phi", "sigma", "rho")
"""These move the log-variance. All others enter the law of y given the log-variance."""

LAG_SIGNS = {"ar": 1.0, "ma": -1.0}
"""The sign that turns each lag polynomial into that of an autoregression."""


class Parameter(NamedTuple):
    """One scalar of a model. It lies in (low, high) and scales as y to the given power."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    guess: float = 0.0
    power: int = 0
    entry: int | None = None

    @property
    def label(self) -> str:
        return entry_label(self.name, self.entry)


def entry_label(name: str, entry: int | None) -> str:
    """How a scalar is named in tables and messages: `phi`, or `ar[0]`."""
    return name if entry is None else f"{name}[{entry}]"


def parameters(model: Model) -> list[Parameter]:
    """Every scalar of a model, in the order of summaries."""
    found = [
        Parameter("mu"),
        Parameter("phi", -1.0, 1.0, guess=0.9),
        Parameter("sigma", 0.0, guess=0.3),
    ]
    if model.leverage:
        found.append(Parameter("rho", -1.0, 1.0))
    if model.in_mean:
        power = {"sd": 0, "variance": -1, "log_variance": 1}[model.in_mean]
        found.append(Parameter("beta", power=power))
    if model.intercept:
        found.append(Parameter("intercept", power=1))
    for name, order in (("ar", model.ar), ("ma", model.ma)):
        # The coefficients of a stable polynomial are bounded by the binomial coefficients.
        bounds = [float(math.comb(order, lag + 1)) for lag in range(order)]
        found += [Parameter(name, -bound, bound, entry=i) for i, bound in enumerate(bounds)]
    return found


def check_value(parameter: Parameter, value: Any) -> float:
    """`value` as a float, if the parameter can take it."""
    number = check_number(parameter.label, value)
    if not parameter.low < number < parameter.high:
        raise InputError(
            f"{parameter.label} is {number:g}, but it must lie strictly between "
            f"{parameter.low:g} and {parameter.high:g}."
        )
    return number


def check_stable(name: str, coefficients: Any) -> None:
    """Refuse an AR part that is not stationary, or an MA part that is not invertible."""
    if not is_stable(LAG_SIGNS[name] * np.asarray(coefficients)):
        quality = "stationary" if name == "ar" else "invertible"
        raise InputError(
            f"{name}={[float(c) for c in coefficients]} is not {quality}. Choose coefficients "
            f"whose lag polynomial has every root outside the unit circle."
        )


def check_params(model: Model, params: Mapping[str, Any]) -> dict[str, Any]:
    """A user's parameter values as arrays. Values that JAX is tracing pass on trust."""
    if not hasattr(params, "keys"):
        raise InputError(
            "params must be a dictionary such as {'mu': 0, 'phi': 0.97, 'sigma': 0.3}, not a "
            f"{type(params).__name__}."
        )
    groups: dict[str, list[Parameter]] = {}
    for parameter in parameters(model):
        groups.setdefault(parameter.name, []).append(parameter)
    given = dict(params)
    for name in given:
        if name not in groups:
            raise unknown_name(f"parameter of {label(model)}", name, groups)
    if absent := [name for name in groups if name not in given]:
        raise InputError(f"params has no {', '.join(absent)}. Add what {label(model)} needs.")
    return {name: _check_group(group, given[name]) for name, group in groups.items()}


def _check_group(group: list[Parameter], value: Any) -> Any:
    name, shape = group[0].name, () if group[0].entry is None else (len(group),)
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    array = jax.numpy.asarray(value) if traced else np.asarray(value, dtype=object)
    if array.size != len(group):
        raise InputError(f"{name} takes {len(group)} value(s), but {array.size} were given.")
    if traced:
        return array.reshape(shape)
    numbers = [check_value(*pair) for pair in zip(group, array.ravel(), strict=True)]
    if name in LAG_SIGNS:
        check_stable(name, numbers)
    return np.reshape(numbers, shape)
