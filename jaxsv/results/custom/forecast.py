"""`DensityForecast`: draws of the dates ahead from a user's `sample`."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.forecast import sampled_risk
from jaxsv.analysis.forecast.prediction import sample_ahead
from jaxsv.errors import InputError
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.regressors import future_regressors
from jaxsv.results.display import Report
from jaxsv.results.forecast import OVERFLOW, Forecast, steps_ahead
from jaxsv.runner.chains.chunk import Record
from jaxsv.runner.seeds import Seed
from jaxsv.storage.runs import pooled


class DensityForecast(Forecast):
    """The `Forecast` of a `DensityModel`. With named paths, `h` is a dictionary.

    Its quantiles are those of the draws, unless the model has a `cdf` and y is continuous.
    """

    def __init__(
        self, problem: Problem, index: pd.Index, draws: tuple, params: dict, x: HostArray
    ) -> None:
        self.y, self._rows = draws
        self.index, self._past, self._model, self._x = index, problem.y, problem.model, x
        self.h = self._model.state(self._rows.swapaxes(0, 1))
        self._params = {name: rows.T for name, rows in params.items()}

    @property
    def _log_variance(self) -> HostArray:
        if self._rows.shape[1] > 1:
            raise InputError(f"The model has the paths {self._model.names}. Take one from .h.")
        return self._rows[:, 0]

    def _distributions(self, cumulative: bool) -> list:
        weights = np.full(len(self.y), 1 / len(self.y))
        if cumulative:
            return [sampled_risk.Sample(weights, total) for total in self.cumulative_y.T]
        return [
            sampled_risk.predictive(self._model, weights, y, (self._params, rows), x)
            for y, rows, x in zip(self.y.T, self._rows.T, self._x, strict=True)
        ]

    def _report(self) -> Report:
        return Report(f"Forecast of y from {len(self.y):,} draws", self.summary(), [])


def make_forecast(
    problem: Problem, records: Record, seed: Seed, steps: int, X: Any, Z: Any
) -> DensityForecast:
    """Simulate `steps` dates beyond the series."""
    problem.model.require("A forecast", "sample")
    index = steps_ahead(problem.y.index, steps, records.total)
    regressors, index = future_regressors(problem.regressors, X, Z, index)
    x = regressors.arrays()[0][-steps:]
    draws = sample_ahead(seed, problem.model, records, problem.posterior.data, x)
    if not np.isfinite(draws[0]).all():
        raise InputError(f"{OVERFLOW} Check too that sample gives no NaN.")
    return DensityForecast(problem, index, draws, pooled(records.params), x)
