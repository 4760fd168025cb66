"""The family of vector autoregressions."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from jaxsv._types import Params
from jaxsv.analysis.forecast.simulation import check_cells
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Simulator
from jaxsv.core.presets import PriorChoice
from jaxsv.core.scalars import Extras
from jaxsv.errors import InputError
from jaxsv.families.base import Family
from jaxsv.families.var.checks import check_size
from jaxsv.families.var.dynamics import System, VARSimulator
from jaxsv.families.var.filtering import filter_table
from jaxsv.families.var.fit import VARFit
from jaxsv.families.var.model import VARModel
from jaxsv.families.var.params import check_var_params, draw_var_params
from jaxsv.families.var.priors import Sizes
from jaxsv.families.var.problem import VARProblem, make_var_problem
from jaxsv.inputs.arguments import Inputs, is_labelled
from jaxsv.inputs.arrays import as_table
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.regressors import as_regressors
from jaxsv.inputs.settings import TRANSPORT_HMC, Method
from jaxsv.results.likelihood import Filter, Filtering
from jaxsv.storage.netcdf import Contents


class VAR(Family[VARModel, VARModel]):
    """The family of `sv.VARModel`."""

    name = "var"
    models = (VARModel,)
    fit = VARFit
    short_names: ClassVar = {"var": VARModel()}
    inputs = ("X",)

    def methods(self, model: VARModel) -> Sequence[Method]:
        return [TRANSPORT_HMC._replace(location="jaxsv.families.var.sampler.hmc:HMC")]

    def prepare(self, y: Any, model: VARModel, priors: PriorChoice, inputs: Inputs) -> Problem:
        return make_var_problem(y, model, priors, inputs)

    def decode(self, contents: Contents, fields: dict[str, Any]) -> Problem:
        return VARProblem(model=VARModel(**contents.header["model"]), **fields)

    def simulator(self, model: VARModel) -> Simulator:
        return VARSimulator(model)

    def check_params(self, model: VARModel, params: Any, extras: Extras, count: int) -> Any:
        values = check_var_params(model, params, len(extras.coef))
        return {name: np.broadcast_to(x, (count, *x.shape)) for name, x in values.items()}

    def draw_params(
        self,
        rng: np.random.Generator,
        model: VARModel,
        priors: PriorChoice,
        extras: Extras,
        count: int,
    ) -> tuple[dict[str, Any], Any]:
        if (series := extras.series) is None:
            raise InputError(f"{model.label} is of several series. Say how many, as in series=3.")
        check_size(model, 0, series)
        check_cells(count * series**2 * (model.lags + 1))
        of_X = np.zeros(len(extras.coef)), np.array(extras.coef)
        return draw_var_params(
            rng, model, priors, Sizes(np.zeros(series), np.ones(series), *of_X), count
        )

    def check_simulation(self, model: VARModel, params: Params, frame: Data) -> None:
        check_cells(params["mu"].size * len(frame.y))

    def filter(
        self, y: Any, model: VARModel, params: Any, inputs: Inputs, how: Filtering
    ) -> Filter:
        table, values = as_table(y), check_var_params(model, params, inputs.columns)
        if (series := len(values["mu"])) != table.shape[1]:
            raise InputError(
                f"Y has {table.shape[1]} series, and mu has {series}. Make them agree."
            )
        check_cells(100 * how.particles * series)
        X = as_regressors(inputs.X, None, table.index, is_labelled(y)).arrays()[0]
        system = System.of({name: x[None] for name, x in values.items()})
        return filter_table(table, X, system, model.lags, how)

    def log_likelihood(
        self, y: Any, model: VARModel, params: Any, inputs: Inputs, grid_size: int | None
    ) -> np.float64:
        raise InputError("A VAR has no exact likelihood. Use sv.filter, which estimates it.")
