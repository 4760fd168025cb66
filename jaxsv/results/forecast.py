"""`Forecast`: draws of the days ahead, and the risk that they imply."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.summary import QUANTILES, describe
from jaxsv.analysis.forecast import risk
from jaxsv.analysis.forecast.prediction import simulate_ahead
from jaxsv.errors import InputError, check_choice, check_count
from jaxsv.inputs import shared_programs
from jaxsv.inputs.calendar import future_dates
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.regressors import future_regressors
from jaxsv.inputs.zero_returns import find_zero_returns
from jaxsv.models.data import make_data
from jaxsv.models.innovations.base import IDENTITY, Transformation
from jaxsv.models.model import error_dist
from jaxsv.models.simulation import Future
from jaxsv.plots.canvas import checks_options
from jaxsv.plots.forecasts import FAN_LEVELS, SUBJECTS, plot_fan
from jaxsv.results.display import Displayed, Report
from jaxsv.runner.chains.chunk import Record
from jaxsv.runner.seeds import Seed
from jaxsv.storage.runs import pooled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CELLS = 10**8
SMOOTH = ("y", "cumulative_y")
"""The quantities whose last shock is integrated out."""
OVERFLOW = "The forecast overflowed. Use fewer steps, or tighter priors on phi and sigma."


class Forecast(Displayed):
    """One future for each posterior draw, so parameter uncertainty is included.

    Attributes:
        y, h: The series and its log-variance, each (draw, step).
        index: The dates ahead where `y` has a calendar, and else the steps from 1.
    """

    def __init__(
        self,
        future: Future,
        index: pd.Index,
        past: pd.Series,
        transformation: Transformation = IDENTITY,
        params: Any = None,
    ) -> None:
        self.y, self.h, self._centre, self._sd = map(np.asarray, future[:4])
        self.index, self._past, self._errors = index, past, (transformation, params)

    @property
    def cumulative_y(self) -> HostArray:
        """y summed up to each step: the return over that horizon, for log returns."""
        return self.y.cumsum(1)

    @property
    def cumulative_variance(self) -> HostArray:
        """exp(h) summed up to each step."""
        return np.exp(self._log_variance).cumsum(1)

    @property
    def cumulative_squares(self) -> HostArray:
        """y² summed up to each step: the variance that will be realized over that horizon."""
        return (self.y**2).cumsum(1)

    def summary(self, of: str = "y") -> pd.DataFrame:
        """By step: `"y"`, `"h"`, `"volatility"`, or one of the cumulative attributes."""
        if (
            of := check_choice("quantity", of, ["h", *SUBJECTS, "cumulative_variance"])
        ) not in SMOOTH:
            return pd.DataFrame(describe(self._draws(of)), index=self.index)
        rows = [
            (*dist.moments(), *map(dist.quantile, QUANTILES.values()))
            for dist in self._distributions(of != "y")
        ]
        return pd.DataFrame(rows, self.index, ["mean", "sd", *QUANTILES])

    def value_at_risk(self, level: float = 0.01, *, cumulative: bool = False) -> pd.Series:
        """The loss that is exceeded with chance `level` on each step, or summed up to it."""
        return self._loss(0, level, cumulative).rename("value_at_risk")

    def expected_shortfall(self, level: float = 0.01, *, cumulative: bool = False) -> pd.Series:
        """The mean loss given that the value at risk is exceeded."""
        return self._loss(1, level, cumulative).rename("expected_shortfall")

    @checks_options
    def plot(self, of: str = "y", *, history: int = 60, ax: "Axes | None" = None) -> "Figure":
        """The fan of a quantity, after `history` observations.

        It is `"y"`, `"volatility"`, `"cumulative_y"` or `"cumulative_squares"`.
        """
        of, history = check_choice("quantity", of, SUBJECTS), check_count("history", history, 0)
        if of not in SMOOTH:
            quantiles = np.quantile(self._draws(of), FAN_LEVELS, axis=0)
        else:
            dists = self._distributions(of != "y")
            quantiles = np.array([[dist.quantile(level) for dist in dists] for level in FAN_LEVELS])
        return plot_fan(of, quantiles, self.index, self._past.tail(history), ax)

    @property
    def _log_variance(self) -> HostArray:
        return self.h

    def _draws(self, of: str) -> HostArray:
        if of == "h":
            return self._log_variance
        return np.exp(self._log_variance / 2) if of == "volatility" else getattr(self, of)

    def _distributions(self, cumulative: bool) -> list[risk.Mixture]:
        """Each draw's last shock is integrated out, which removes most of the Monte Carlo error."""
        weights, centre = np.full(len(self.y), 1 / len(self.y)), self._centre
        if cumulative:
            shocks = self.y - centre
            shocks = shocks - shocks.mean(0)  # whose true mean is zero
            centre = centre.cumsum(1) + shocks.cumsum(1) - shocks
        steps = zip(centre.T, self._sd.T, strict=True)
        return [risk.Mixture(weights, *step, *self._errors) for step in steps]

    def _loss(self, which: int, level: float, cumulative: bool) -> pd.Series:
        level = risk.check_level(level)
        return pd.Series(
            [dist.risk(level)[which] for dist in self._distributions(cumulative)], self.index
        )

    def _report(self) -> Report:
        table = self.summary()[["mean", "q2.5", "q97.5"]].assign(
            volatility=self.summary("volatility")["mean"], var_1pct=self.value_at_risk()
        )
        note = "var_1pct is the value at risk: the loss on that step with a 1% chance of worse."
        return Report(f"Forecast of y from {len(self.y):,} draws", table, [note])


def steps_ahead(past: pd.Index, steps: int, cells: int) -> pd.Index:
    """The labels of a forecast that has so many cells in each step."""
    if (steps := check_count("steps", steps, 1)) * cells > MOST_CELLS:
        raise InputError(
            f"With {cells:,} draws a step, steps can be at most {MOST_CELLS // cells:,}."
        )
    index = future_dates(past, steps)
    return pd.RangeIndex(1, steps + 1, name="step") if index is None else index


def make_forecast(
    problem: Problem, records: Record, seed: Seed, steps: int, X: Any, Z: Any
) -> Forecast:
    """Simulate `steps` days beyond the series."""
    index = steps_ahead(problem.y.index, steps, records.total)
    regressors, index = future_regressors(problem.regressors, X, Z, index)
    values = np.append(problem.y, np.full(steps, np.nan))
    zero_returns = find_zero_returns(values, problem.zero_returns)
    data = make_data(values, problem.model.ar, None, zero_returns, regressors.arrays())
    if (model := shared_programs.nesting_model(problem.model)) != problem.model:
        idle = {name: x + 0 * records.params["mu"] for name, x in shared_programs.IDLE.items()}
        records = records._replace(params=idle | records.params)
    future = simulate_ahead(seed, model, records, data, int(problem.posterior.data.origin))
    if not np.isfinite(future.y).all():
        raise InputError(OVERFLOW)
    future = jax.tree.map(lambda field: field[:, -steps:], future)
    return Forecast(
        future, index, problem.y, error_dist(problem.model).transformation, pooled(records.params)
    )
