"""`Forecast`: draws of the days ahead, and the risk that they imply."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis import risk
from jaxsv.analysis.prediction import simulate_ahead
from jaxsv.analysis.summary import describe
from jaxsv.errors import InputError, check_choice, check_count
from jaxsv.inputs.calendar import future_dates
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.regressors import future_regressors
from jaxsv.inputs.stillness import find_stillness
from jaxsv.models.data import make_data
from jaxsv.models.simulation import Future
from jaxsv.plots.canvas import checks_options
from jaxsv.plots.forecasts import SUBJECTS, plot_fan
from jaxsv.results.display import Displayed, Report
from jaxsv.runner.chunk import Record
from jaxsv.runner.seeds import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CELLS = 10**8
OVERFLOW = "The forecast overflowed. Use fewer steps, or tighter priors on phi and sigma."


class Forecast(Displayed):
    """One future for each posterior draw, so parameter uncertainty is included.

    Attributes:
        y, h: The series and its log-variance, each (draw, step).
        index: The dates ahead where `y` has a calendar, and else the steps from 1.
    """

    def __init__(self, future: Future, index: pd.Index, past: pd.Series) -> None:
        self.y, self.h, self._centre, self._sd = map(np.asarray, future)
        self.index, self._past = index, past

    @property
    def cumulative_y(self) -> HostArray:
        """y summed up to each step: the return over that horizon, for log returns."""
        return self.y.cumsum(1)

    @property
    def cumulative_variance(self) -> HostArray:
        """exp(h) summed up to each step."""
        return np.exp(self.h).cumsum(1)

    def summary(self, of: str = "y") -> pd.DataFrame:
        """By step: `"y"`, `"h"`, `"volatility"`, `"cumulative_y"` or `"cumulative_variance"`."""
        names = ("y", "h", "volatility", "cumulative_y", "cumulative_variance")
        draws = self._draws(check_choice("quantity", of, names))
        return pd.DataFrame(describe(draws), index=self.index)

    def value_at_risk(self, level: float = 0.01, *, cumulative: bool = False) -> pd.Series:
        """The loss that is exceeded with chance `level` on each step, or summed up to it."""
        return self._loss(risk.mixture_quantile, level, cumulative).rename("value_at_risk")

    def expected_shortfall(self, level: float = 0.01, *, cumulative: bool = False) -> pd.Series:
        """The mean loss given that the value at risk is exceeded."""
        return self._loss(risk.mixture_tail_mean, level, cumulative).rename("expected_shortfall")

    @checks_options
    def plot(self, of: str = "y", *, history: int = 60, ax: "Axes | None" = None) -> "Figure":
        """The fan of `"y"`, `"volatility"` or `"cumulative_y"`, after `history` observations."""
        of, history = check_choice("quantity", of, SUBJECTS), check_count("history", history, 0)
        return plot_fan(of, self._draws(of), self.index, self._past.tail(history), ax)

    def _draws(self, of: str) -> HostArray:
        return np.exp(self.h / 2) if of == "volatility" else getattr(self, of)

    def _loss(self, measure: Callable, level: float, cumulative: bool) -> pd.Series:
        # Each draw's last shock is integrated out, which removes most of the Monte Carlo error.
        level, weights = risk.check_level(level), np.full(len(self.y), 1 / len(self.y))
        centre = self._centre + self.cumulative_y - self.y if cumulative else self._centre
        steps = zip(centre.T, self._sd.T, strict=True)
        return pd.Series([-measure(level, weights, *step) for step in steps], self.index)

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
    index = steps_ahead(problem.y.index, steps, records.params["mu"].size)
    regressors = future_regressors(problem.regressors, X, Z, index)
    values = np.append(problem.y, np.full(steps, np.nan))
    stillness = find_stillness(values, problem.stillness)
    data = make_data(values, problem.model.ar, None, stillness, regressors.arrays())
    future = simulate_ahead(seed, problem.model, records, data, int(problem.posterior.data.origin))
    if not np.isfinite(future.y).all():
        raise InputError(OVERFLOW)
    return Forecast(Future(*(field[:, -steps:] for field in future)), index, problem.y)
