"""What a backtest records of one day's forecast."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.forecast import scenarios as futures
from jaxsv.analysis.forecast.reshaping import reshaped
from jaxsv.analysis.forecast.risk import Mixture, Position
from jaxsv.analysis.forecast.scenarios import Futures
from jaxsv.api._walk import ForecastDay
from jaxsv.families.density.model import TracedModel
from jaxsv.families.density.sampled_risk import Sample
from jaxsv.families.returns import measure
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.zero_returns import spans_gap

FUTURES = 2 * futures.BLOCK


def sums_ahead(values: HostArray, horizon: int) -> HostArray:
    """From each day on. A sum is missing if a term is, or if it runs past the end."""
    padded = np.append(values, np.full(horizon - 1, np.nan))
    return np.lib.stride_tricks.sliding_window_view(padded, horizon).sum(1)


class Scorer:
    """The forecasts of the sums of y, and of any measure, over a horizon."""

    def __init__(
        self, problem: Problem, horizon: int, levels: list[float], position: Position
    ) -> None:
        self._model, self._values = problem.model, problem.y.to_numpy()
        self._regressors = problem.regressors.arrays()
        self.horizon, self._levels, self._position = horizon, levels, position
        self.sums = sums_ahead(self._values, horizon)
        self._whole = np.isfinite(
            self.sums + sums_ahead(np.where(spans_gap(problem.zero_returns), np.nan, 0), horizon)
        )
        own = problem.measure
        self.measures = None if own is None else sums_ahead(np.where(own > 0, own, np.nan), horizon)

    def simulate(self, day: ForecastDay) -> Futures | None:
        """The futures from a day, unless its lags are unknown or they would run past the end."""
        if not day.forecast or day.number + self.horizon > len(self._values):
            return None
        lags = self._values[day.number - 1 :: -1][: self._model.ar]
        rows: Any = [table[day.number :][: self.horizon] for table in self._regressors]
        frame = futures.frame_of(lags, np.full(self.horizon, np.nan), rows)
        start = futures.evenly(day.particles, FUTURES)
        history = self._values[: day.number]
        return futures.simulate(
            day.seed, self._model, start, FUTURES, frame, history, widened=True, shape=day.shape
        )

    def _one_day(self, day: ForecastDay) -> tuple[Mixture | Sample, list]:
        """The filter's own particles give the distribution, the scores and the mean measure."""
        (predicted, log_weights, params), step = day.particles, day.step
        weights = np.exp(log_weights)
        scores = [step.filtered.log_predictive, step.filtered.pit] if day.scored else [np.nan] * 2
        if isinstance(self._model, TracedModel):
            draws, x = (params, step.rows, np.zeros(len(weights))), self._regressors[0][day.number]
            return Sample(weights, step.y, self._model, draws, x), [*scores, np.nan]
        dist = Mixture(weights, step.centre, step.sd, futures.transformation(self._model), params)
        if self.measures is None:
            return dist, [*scores, np.nan]
        dist, y = reshaped(dist, day.shape), self.sums[day.number]
        if day.scored:  # the filter's scores take in the measure, and know of no shape
            scores = [dist.log_density(y), dist.cdf(y)[0]]
        h = 2 * np.log(step.sd) - predicted.mean[-1] * self._model.measure_drift
        return dist, [*scores, weights @ measure.mean(params, h)]

    def _several_days(self, day: ForecastDay, ahead: Futures) -> tuple[Mixture | Sample, list]:
        dist, y = ahead.distribution(self.horizon - 1, True), self.sums[day.number]
        scores = [dist.log_density(y), dist.cdf(y)[0]] if self._whole[day.number] else [np.nan] * 2
        return dist, [
            *scores,
            np.nan if self.measures is None else ahead.mean_measure(self.horizon),
        ]

    def row(self, day: ForecastDay) -> list[float]:
        """The outcome, its forecast and scores, the mean measure, and both losses by level."""
        if self.horizon == 1 and day.forecast:
            dist, scores = self._one_day(day)
        elif ahead := self.simulate(day):
            dist, scores = self._several_days(day, ahead)
        else:
            return [self.sums[day.number]] + [np.nan] * (5 + 2 * len(self._levels))
        losses = np.ravel([self._position.risk(dist, level) for level in self._levels])
        return [self.sums[day.number], *dist.moments(), *scores, *losses]

    def tables(self, rows: list, days: pd.Index) -> tuple[pd.DataFrame, list[pd.DataFrame], Any]:
        """The forecasts, the losses and the table of the measure, from the last days' rows."""
        table = np.array(rows)
        forecasts = pd.DataFrame(table[:, :5], days, ["y", "mean", "sd", "log_score", "pit"])
        losses = [pd.DataFrame(table[:, first::2], days, self._levels) for first in (6, 7)]
        if self.measures is None:
            return forecasts, losses, None
        return (
            forecasts,
            losses,
            pd.DataFrame({"measure": self.measures[-len(days) :], "mean": table[:, 5]}, days),
        )
