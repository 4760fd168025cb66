"""Which parameters a model has, where they may lie, and what unit they carry."""

import math
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsv.core.autoregression import is_stable
from jaxsv.core.priors.distributions import check_covariance
from jaxsv.core.scalars import Parameter, value_shape
from jaxsv.core.special import is_traced
from jaxsv.errors import InputError, check_number, unknown_name
from jaxsv.families.declared.model import PathModel, declared_parameters
from jaxsv.families.returns import measure
from jaxsv.families.returns.model import Model, error_dist, jump_dist, label

STATE_PARAMETERS = ("mu", "phi", "sigma", "rho", "drift_sd")
"""These move the log-variance. All others enter the distribution of y given the log-variance."""


class Constraint(NamedTuple):
    """A condition on the entries of a vector, which lie along its first axis."""

    holds: Callable[[Any], Any]
    demand: str


CONSTRAINTS = {
    "ar": Constraint(is_stable, "stationary, with every root outside the unit circle"),
    "ma": Constraint(
        lambda ma: is_stable(-ma), "invertible, with every root outside the unit circle"
    ),
    "phi": Constraint(lambda phi: phi[0] > phi[1], "in falling order"),
    "rho": Constraint(lambda rho: rho[0] ** 2 + rho[1] ** 2 < 1, "within the unit circle"),
}
"""These bind vectors of two or more entries. For one entry, its range is enough."""


class Entry(NamedTuple):
    """Where a scalar stands among the draws."""

    label: str
    name: str
    place: tuple[int, ...]
    free: bool


class Extras(NamedTuple):
    """The parameters that a `Model` leaves open."""

    coef: tuple[float, ...] = ()
    """The size of each column of X."""
    vol_coef: tuple[float, ...] = ()
    named: Collection[str] = ()
    """The names that the user gave priors or values for, which bring in optional parameters."""
    noise: float = 1.0
    """The spread of y as a share of its size, which is small where y is far from zero."""
    measured: bool = False
    """Whether there is a measure of each day's variance."""
    start: Mapping[str, tuple] = MappingProxyType({})
    """For a user's model, a value and a unit of some scalars, by label, that suit the data."""
    season: tuple[float, ...] = ()
    """The inverse of the size that each seasonal level is expected to have."""


AnyModel = Model | PathModel
NO_EXTRAS = Extras()


def innovation_parameters(model: Model, extras: Extras = NO_EXTRAS) -> list[Parameter]:
    """Those of the errors and the jumps, whose unit is the spread of y rather than its size."""
    declared = error_dist(model).parameters + (jump_dist(model).parameters if model.jumps else ())
    return [
        parameter._replace(spread=parameter.spread / extras.noise**parameter.power)
        for parameter in declared
        if not parameter.optional or parameter.name in extras.named
    ]


def parameters(model: AnyModel, extras: Extras = NO_EXTRAS) -> list[Parameter]:
    """Every scalar of a model, in the order of summaries."""
    if isinstance(model, PathModel):
        return declared_parameters(model.source, extras.start)
    found = [Parameter("mu")]
    for parameter, guesses in (
        (Parameter("phi", -1.0, 1.0, guess=0.9), (0.98, 0.6)),
        (Parameter("sigma", 0.0, guess=0.3, squared=True), (0.12, 0.25)),
        (Parameter("rho", -1.0, 1.0), (0.0, 0.0)),
    )[: 2 + model.leverage]:
        pair = [parameter._replace(guess=guess, entry=i) for i, guess in enumerate(guesses)]
        found += pair if model.components == 2 else [parameter]
    if model.in_mean:
        power = {"sd": 0, "variance": -1, "log_variance": 1}[model.in_mean]
        found.append(Parameter("beta", power=power))
    found += innovation_parameters(model, extras)
    if model.intercept:
        found.append(Parameter("intercept", power=1))
    for name, order in (("ar", model.ar), ("ma", model.ma)):
        # The coefficients of a stable polynomial are bounded by the binomial coefficients.
        bounds = [float(math.comb(order, lag + 1)) for lag in range(order)]
        found += [Parameter(name, -bound, bound, entry=i) for i, bound in enumerate(bounds)]
    for name, sizes, power in (("coef", extras.coef, 1), ("vol_coef", extras.vol_coef, 0)):
        found += [Parameter(name, power=power, entry=i, spread=s) for i, s in enumerate(sizes)]
    found += [Parameter("season", entry=i, spread=s) for i, s in enumerate(extras.season)]
    return (
        found
        + measure.parameters(model.components) * (extras.measured or model.measure_drift)
        + [measure.DRIFT_SD] * model.measure_drift
    )


def check_value(parameter: Parameter, value: Any) -> float:
    """`value` as a float, if the parameter can take it."""
    number = check_number(parameter.label, value)
    if not (parameter.low < number < parameter.high or (number == 0 and parameter.may_be_zero)):
        raise InputError(
            f"{parameter.label} is {number:g}, but it must lie strictly between "
            f"{parameter.low:g} and {parameter.high:g}."
        )
    return number


def check_constraint(name: str, entries: list[float]) -> None:
    """Refuse a vector whose entries cannot stand together."""
    if name in CONSTRAINTS and len(entries) > 1 and not CONSTRAINTS[name].holds(np.array(entries)):
        raise InputError(f"{name} is {entries}, but it must be {CONSTRAINTS[name].demand}.")


def check_params(
    model: AnyModel, params: Mapping[str, Any], extras: Extras = NO_EXTRAS
) -> dict[str, Any]:
    """A user's parameter values as arrays. Values that JAX is tracing pass on trust."""
    if not hasattr(params, "keys"):
        raise InputError(
            "params must be a dictionary such as {'mu': 0, 'phi': 0.97, 'sigma': 0.3}, not a "
            f"{type(params).__name__}."
        )
    groups: dict[str, list[Parameter]] = {}
    for parameter in parameters(model, extras._replace(named=params.keys())):
        groups.setdefault(parameter.name, []).append(parameter)
    given = dict(params)
    for name in given:
        if name in measure.NAMES and name not in groups:
            raise InputError(f"params has {name}, but there is no measure. Pass measure= too.")
        if name not in groups:
            raise unknown_name(f"parameter of {label(model)}", name, groups)
    if absent := [name for name in groups if name not in given]:
        raise InputError(f"params has no {', '.join(absent)}. Add what {label(model)} needs.")
    return {name: _check_group(group, given[name]) for name, group in groups.items()}


def _check_group(group: list[Parameter], value: Any) -> Any:
    name, shape = group[0].name, value_shape(group[-1].entry)
    traced = is_traced(value)
    array = jax.numpy.asarray(value) if traced else np.asarray(value, dtype=object)
    if array.size != (size := math.prod(shape)):
        raise InputError(f"{name} takes {size} value(s), but {array.size} were given.")
    if traced:
        return array.reshape(shape)
    if len(shape) == 2:
        return check_covariance(name, array.reshape(shape))
    numbers = [check_value(*pair) for pair in zip(group, array.ravel(), strict=True)]
    check_constraint(name, numbers)
    return np.reshape(numbers, shape)
