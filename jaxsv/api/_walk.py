"""Walk-forward forecasts for a backtest: fits of the past, and a particle filter between them."""

import numbers
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.prediction import filter_ahead
from jaxsv.analysis.forecast.reshaping import fit_shape
from jaxsv.core.data import make_data
from jaxsv.core.priors.presets import PriorChoice
from jaxsv.core.shape import Shape
from jaxsv.core.transport.tuning import carry_over
from jaxsv.errors import ConvergenceWarning, InputError, check_count, warn
from jaxsv.families.registry import series_kind
from jaxsv.families.returns.particles import Particles
from jaxsv.inputs.arrays import place
from jaxsv.inputs.calendar import find_day, periods_a_year
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.zero_returns import classify
from jaxsv.results.fit import Fit
from jaxsv.runner.seeds import Seed

PARTICLES, REFIT_WARMUP = 2000, 30
"""Those of the filter, and the warm-up of a fit that starts from the tuning of the last."""
DAILY_INTERVAL = 250


class ForecastDay(NamedTuple):
    """One day: the particles before it, and what the filter made of it."""

    number: int
    """Its position in y."""
    forecast: bool
    """Whether its lags are known."""
    scored: bool
    particles: Particles
    step: Any
    seed: Seed
    shape: Shape | None
    """With a measure, that of the shocks of y, from the days before this one."""


def _first_day(start: Any, index: pd.Index) -> int:
    if isinstance(start, numbers.Integral):
        first = int(start) + len(index) * (int(start) < 0)
    else:
        first = find_day(index, start) or 0
    if not 0 < first < len(index):
        raise InputError(
            f"start={start!r} is not within y, which runs from {place(index, 0)} to "
            f"{place(index, len(index) - 1)}. Pass a position or, for a dated series, a date."
        )
    return first


def _usual_interval(index: pd.Index, first: int) -> int:
    """The rows between fits: a year of weeks, months or quarters, and else `DAILY_INTERVAL`."""
    if (periods := periods_a_year(index)) is None:
        return min(DAILY_INTERVAL, max(first // 2, 1))
    return max(round(periods), 1) if periods < 100 else DAILY_INTERVAL


def _forecast_days(fit: Fit, full: Problem, span: slice, seed: Seed) -> Iterator[ForecastDay]:
    """The days of `span` beyond the fit. The draws and any shape take in each day in turn."""
    training, values, ar = fit._problem, full.y.to_numpy()[span], full.model.ar
    zero_returns = classify(full.y.iloc[span], full.zeros, training.zero_returns)
    measure = None if full.measure is None else full.measure[span]
    data = make_data(values, ar, None, zero_returns, full.regressors.rows(span).arrays(), measure)
    draws, origin = fit._run.records.total, int(training.posterior.data.origin)
    count = max(PARTICLES, draws)
    owners: HostArray = np.arange(count) * draws // count
    steps = filter_ahead(seed, full.model, fit._run.records, owners, data, origin)
    pit = fit._assessment.pit_for_shape
    for day, (particles, step, _) in enumerate(steps, origin + 1):
        if day >= len(training.y):
            known = not np.isnan(values[day - ar : day]).any()
            scored, shape = bool(data.observed[day]), None if pit is None else fit_shape(pit)
            yield ForecastDay(span.start + day, known, scored, particles, step, (*seed, day), shape)
            if pit is not None:
                pit = np.append(pit, step.filtered.pit if scored else np.nan)


def _refit(problem: Problem, settings: Settings, last: Fit | None) -> Fit:
    """Start from the last fit's tuning, and warm up afresh only if that is not enough."""
    if last is not None and last._problem.weak_leverage == problem.weak_leverage:
        retune = partial(carry_over, last._run.tuning, len(last.y) / len(problem.y))
        if not (fit := _fit(problem, settings._replace(warmup=REFIT_WARMUP), retune)).problems:
            return fit
    return _fit(problem, settings)


def _fit(problem: Problem, settings: Settings, retune: Callable | None = None) -> Fit:
    run = problem.run(settings, False, retune=retune)
    if run.records.sizes[1] < settings.draws:
        raise KeyboardInterrupt
    return series_kind(problem.model).result(problem, settings, run)


class Schedule:
    """The `days` that are forecast, the `refits` among them, and the `spans` that those fit."""

    def __init__(
        self,
        index: pd.Index,
        start: Any,
        refit_every: int | None,
        window: int | None,
        longest: int = DAILY_INTERVAL,
    ) -> None:
        """`longest` is the most rows between fits, unless `refit_every` says otherwise."""
        self._index, self.first, length = index, _first_day(start, index), len(index)
        self.every = (
            min(_usual_interval(index, self.first), longest)
            if refit_every is None
            else check_count("refit_every", refit_every, 1)
        )
        width = length if window is None else min(check_count("window", window, 10), length)
        self.spans = [
            slice(max(day - width, 0), day) for day in range(self.first, length, self.every)
        ]
        self.days, self.refits = index[self.first :], index[self.first :: self.every]

    def checked(self, check: Callable[[slice], Any], span: slice) -> Any:
        """The result for a window, or a refusal that says which window it is."""
        try:
            return check(span)
        except InputError as error:
            where = place(self._index, span.stop)
            raise InputError(
                f"In the window before {where}: {error} Or raise start or window."
            ) from None

    def warn_of(
        self, doubts: list[tuple[int, str]], category: type[Warning] = ConvergenceWarning
    ) -> None:
        """One warning for all fits, from the end of each doubtful one and what is amiss with it."""
        if doubts:
            count, day = len(self.spans), place(self._index, doubts[0][0])
            warn(f"In {len(doubts)} of {count} fits, first before {day}: {doubts[0][1]}", category)


class WalkForward:
    """The forecasts of one series. A bad window is refused before any other is fitted."""

    def __init__(self, full: Problem, priors: PriorChoice, plan: Schedule) -> None:
        if not full.scored[plan.first :].any():
            raise InputError(
                "y has no observation to score from start on. Choose an earlier start."
            )
        self._full, self._priors, self._plan = full, priors, plan
        for span in plan.spans:
            plan.checked(full.check_window, span)

    def run(self, settings: Settings) -> Iterator[ForecastDay]:
        """Each day in turn, and at the end a warning if any fit cannot be trusted."""
        fit, doubts, spans = None, [], self._plan.spans
        for span in spans:
            seed = (*settings.seed, span.stop)
            problem = self._full.window(span, self._priors)
            problem = problem.sized(
                settings, spans[-1].stop - spans[-1].start
            )  # one program serves
            fit = _refit(problem, settings._replace(seed=seed), fit)
            doubts += [(span.stop, problem) for problem in fit.problems[:1]]
            ahead = slice(span.start, span.stop + self._plan.every)
            yield from _forecast_days(fit, self._full, ahead, (*seed, 0, 0))
        self._plan.warn_of(doubts)
