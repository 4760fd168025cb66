"""The family of models of one series of returns."""

from collections.abc import Sequence
from typing import Any

from jaxsv.core.presets import PriorChoice
from jaxsv.core.scalars import Extras
from jaxsv.errors import InputError, check_choice
from jaxsv.families.base import SeriesFamily
from jaxsv.families.returns import measure
from jaxsv.families.returns.checks import check_measurable
from jaxsv.families.returns.fit import ReturnsFit
from jaxsv.families.returns.kernel import make_kernel
from jaxsv.families.returns.methods import COVERAGE, METHODS
from jaxsv.families.returns.model import SHORT_NAMES, Model
from jaxsv.families.returns.problem import ReturnsProblem, make_returns_problem
from jaxsv.inputs.arguments import Inputs
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.settings import Method
from jaxsv.results.kernel import Kernel
from jaxsv.results.likelihood import AtParams
from jaxsv.storage.netcdf import Contents


class Returns(SeriesFamily[Model, Model]):
    """The family of `sv.Model`."""

    name = "returns"
    models = (Model,)
    problem = ReturnsProblem
    fit = ReturnsFit
    short_names = SHORT_NAMES
    inputs = ("X", "Z", "measure")

    def methods(self, model: Model) -> Sequence[Method]:
        return [method for method, applies in COVERAGE.items() if applies(model)]

    def choose_method(self, model: Model, name: Any, inputs: Inputs) -> Method:
        """Return the named sampler. Only the default one takes regressors, seasons or a measure."""
        known = check_choice("method", name, ["auto", *METHODS])
        method = super().choose_method(model, known, inputs)
        if method.name != "hmc" and (inputs.beside or model.seasonality):
            what = "a measure" if inputs.beside == ["measure"] else "regressors or seasons"
            raise InputError(
                f"method={name!r} does not apply to {model.label} with {what}. Use method='hmc'."
            )
        return method

    def prepare(self, y: Any, model: Model, priors: PriorChoice, inputs: Inputs) -> ReturnsProblem:
        return make_returns_problem(y, model, priors, inputs)

    def decode(self, contents: Contents, fields: dict[str, Any]) -> Problem:
        outlying = tuple(contents.header.get("outlying", ()))
        return super().decode(contents, fields | {"outlying": outlying})

    def extras(self, model: Model, params: Any, extras: Extras) -> Extras:
        """Add a measure to a simulation if the model needs one, or its parameters are given."""
        named = hasattr(params, "keys") and any(name in measure.NAMES for name in dict(params))
        check_measurable(model, measured := extras.measured or model.measure_drift or named)
        return extras._replace(measured=measured)

    def at_params(self, y: Any, model: Model, params: Any, inputs: Inputs) -> AtParams:
        check_measurable(model, inputs.measure is not None)
        return super().at_params(y, model, params, inputs)

    def kernel(self, model: Model, priors: PriorChoice) -> Kernel:
        return make_kernel(model, priors)
