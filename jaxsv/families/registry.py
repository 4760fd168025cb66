"""The families. This is the one module outside them that knows which there are."""

from typing import Any

from jaxsv.core.model import AnyModel
from jaxsv.core.presets import PriorChoice
from jaxsv.errors import InputError, check_choice
from jaxsv.families.base import Family
from jaxsv.families.density.family import Density
from jaxsv.families.factor.family import Factor
from jaxsv.families.returns.family import Returns
from jaxsv.families.state_space.family import StateSpace
from jaxsv.families.var.family import VAR
from jaxsv.inputs.arguments import NO_INPUTS, Inputs, make_inputs
from jaxsv.inputs.problem import Problem

FAMILIES: list[Family] = [
    Returns(),
    Density(),
    StateSpace(),
    Factor(),
    VAR(),
]
SHORT_NAMES: dict[str, Any] = {
    name: model for family in FAMILIES for name, model in family.short_names.items()
}


def look_up(model: object, inputs: Inputs = NO_INPUTS) -> tuple[Family, Any]:
    """Return the family and model of a model or short name. Refuse inputs that it cannot use."""
    if isinstance(model, str):
        model = SHORT_NAMES[check_choice("model", model, SHORT_NAMES)]
    family = next((family for family in FAMILIES if isinstance(model, family.models)), None)
    if family is None or not isinstance(model, AnyModel):
        raise InputError(
            f"model must be a short name such as 'svml', or a model such as sv.Model(...), not a "
            f"{type(model).__name__}. A function of your own goes in sv.DensityModel(function)."
        )
    if refused := [name for name in inputs.beside if name not in family.inputs]:
        remedy = "Leave it out" + ", or pass it among the columns of X" * ("X" in family.inputs)
        what = "regressors X" if refused[0] == "X" else refused[0]
        raise InputError(f"{model.label} takes no {what}. {remedy}.")
    return family, model


def make_problem(
    y: Any,
    model: object,
    priors: PriorChoice = "default",
    check: bool = True,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
) -> Problem:
    """Check a user's data, model and priors, whatever the family."""
    family, model = look_up(model, inputs := make_inputs(X, Z, measure, zeros, check))
    return family.prepare(y, model, priors, inputs)


def family_of_kind(kind: str) -> Family | None:
    """Return the family that reads saved fits of this kind, if this release has it."""
    kinds = {getattr(model, "kind", None): family for family in FAMILIES for model in family.models}
    return kinds.get(kind)
