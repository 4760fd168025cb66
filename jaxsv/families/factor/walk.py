"""Walk-forward forecasts of a panel, and what a backtest records of a portfolio of its series."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.risk import Position
from jaxsv.api._walk import Schedule
from jaxsv.core.priors.presets import PriorChoice
from jaxsv.errors import DataWarning, InputError
from jaxsv.families.factor.fit import PanelFit
from jaxsv.families.factor.forecast import scenarios as futures
from jaxsv.families.factor.forecast.comovement import portfolio_moments
from jaxsv.families.factor.forecast.portfolio import as_mixture, risk_parts
from jaxsv.families.factor.problem import PanelProblem, make_panel_problem
from jaxsv.inputs.arrays import place
from jaxsv.inputs.risk.weights import Rule
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.zero_returns import spans_gap
from jaxsv.storage.runs import pooled

FEWEST, STALE = 20, 5
"""The returns that a series needs to be fitted, and the empty rows after which it has ended."""


class PanelDay(NamedTuple):
    """The futures from a day, of the series that are `fitted`."""

    number: int
    fitted: HostArray
    futures: futures.PanelFutures
    rng: np.random.Generator


class PortfolioWalk:
    """A series joins at the first fit whose window has enough of it."""

    def __init__(
        self, full: PanelProblem, priors: PriorChoice, plan: Schedule, horizon: int
    ) -> None:
        self._full, self._priors, self._plan, self._horizon = full, priors, plan, horizon
        self._values = np.where(spans_gap(full.zero_returns), np.nan, full.y.to_numpy())
        for span in plan.spans:
            plan.checked(self._window, span)

    def _fitted(self, span: slice) -> HostArray:
        return np.isfinite(self._values[span]).sum(0) >= FEWEST

    def _window(self, span: slice) -> PanelProblem:
        if (fitted := self._fitted(span)).sum() < 2:
            raise InputError(f"Fewer than two series have {FEWEST} returns. Add series.")
        with warnings.catch_warnings():  # the whole panel has had these
            warnings.simplefilter("ignore", DataWarning)
            Y, model = self._full.y.iloc[span, fitted], self._full.model
            return make_panel_problem(Y, model, self._priors, False, self._full.zeros)

    def check_weights(self, rule: Rule) -> None:
        """Refuse a weight on a series that the day's fit does not have, before any fit."""
        nothing = np.zeros(self._values.shape[1], bool)
        for span in self._plan.spans:
            absent = ~self._fitted(span)
            for day in range(span.stop, min(span.stop + self._plan.every, len(self._values))):
                if (held := absent & (rule(day, nothing, lambda: nothing) != 0)).any():
                    raise InputError(
                        f"weights holds {self._full.y.columns[held][0]!r} at "
                        f"{place(self._full.y.index, day)}, but the last fit before that has fewer "
                        f"than {FEWEST} of its returns. Give it no weight until a later fit, in a "
                        f"table by date, or choose a later start."
                    )

    def run(self, settings: Settings) -> Iterator[PanelDay]:
        """Each day in turn, and at the end a warning of any fit that is in doubt."""
        problems, doubts = [], []
        for span in self._plan.spans:
            own, fitted = settings._replace(seed=(*settings.seed, span.stop)), self._fitted(span)
            fit = PanelFit(problem := self._window(span), own, problem.run(own, False))
            if fit._run.records.sizes[1] < settings.draws:
                raise KeyboardInterrupt
            problems += [(span.stop, text) for text in fit.problems[:1]]
            doubts += [(span.stop, text) for text in fit._doubts[:1]]
            later = self._full.y.iloc[span.stop : span.stop + self._plan.every, fitted]
            params, h, rng = (
                pooled(fit.draws),
                np.concatenate(fit._ahead),
                np.random.default_rng(own.seed),
            )
            for day, step in enumerate(fit._filtered(problem.extended(later)), span.stop):
                yield PanelDay(day, fitted, futures.simulate(rng, params, h, self._horizon), rng)
                h = step.tomorrow
        self._plan.warn_of(doubts, DataWarning)
        self._plan.warn_of(problems)

    def row(self, day: PanelDay, rule: Rule, levels: list[float], position: Position) -> tuple:
        """The weights, the loss that came, and the outcome with its forecast, scores and risks."""
        last, values = self._horizon - 1, self._values
        trading = day.fitted & np.isfinite(values[max(day.number - STALE, 0) : day.number]).any(0)
        among = np.ix_(*2 * [trading[day.fitted]])
        weights = rule(day.number, trading, lambda: day.futures.covariance(last, True)[among])
        if not (held := weights != 0).any() or day.number + last >= len(values):
            return weights, np.nan, [np.nan] * (5 + 2 * len(levels))
        sums, dist = (
            values[day.number : day.number + last + 1, held].sum(0),
            day.futures.distribution(last, True),
        )
        total, y = as_mixture(*portfolio_moments(dist, weights[day.fitted])), sums @ weights[held]
        scores = [np.nan] * 2 if np.isnan(y) else [total.log_density(y), total.cdf(y)[0]]
        risks: list[Any] = [
            position.risk(total, level)
            if position.whole is None
            else risk_parts(day.rng, dist, weights[day.fitted], level, position).sum(1)
            for level in levels
        ]
        return (
            weights,
            position.loss(sums) @ weights[held],
            [y, *total.moments(), *scores, *np.ravel(risks)],
        )

    def tables(self, rows: list[tuple], levels: list[float]) -> tuple:
        """The forecasts, both tables of losses, the losses that came, and the weights."""
        (weights, losses, table), days = map(np.array, zip(*rows, strict=True)), self._plan.days
        forecasts = pd.DataFrame(table[:, :5], days, ["y", "mean", "sd", "log_score", "pit"])
        risks = [pd.DataFrame(table[:, first::2], days, levels) for first in (5, 6)]
        return forecasts, risks, losses, pd.DataFrame(weights, days, self._full.y.columns)
