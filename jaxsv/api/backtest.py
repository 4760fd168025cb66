"""`backtest`: forecasts made without later data, and how well they did."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxsv.analysis.forecast.risk import check_level
from jaxsv.api._scores import Scorer
from jaxsv.api._walk import DAILY_INTERVAL, Schedule, WalkForward
from jaxsv.core.priors.presets import PriorChoice
from jaxsv.errors import InputError, check_count
from jaxsv.families.density.model import DensityModel, TracedModel
from jaxsv.families.factor.fit import MOST_ADDED
from jaxsv.families.factor.model import PanelModel
from jaxsv.families.factor.problem import check_panel_options
from jaxsv.families.factor.walk import PortfolioWalk
from jaxsv.families.registry import kind_of
from jaxsv.families.returns.model import Model, label
from jaxsv.families.state_space.model import StateSpaceModel
from jaxsv.families.state_space.trend import TrendModel
from jaxsv.inputs.lags import check_known_ahead
from jaxsv.inputs.risk.position import make_position
from jaxsv.inputs.risk.weights import make_rule
from jaxsv.inputs.settings import make_settings
from jaxsv.results.backtest import Backtest
from jaxsv.runner.progress import progress_bar


def backtest(
    y: Any,
    model: Model | DensityModel | StateSpaceModel | TrendModel | PanelModel | str = "sv",
    *,
    start: Any,
    weights: Any = None,
    horizon: int = 1,
    refit_every: int | None = None,
    window: int | None = None,
    levels: float | Sequence[float] = (0.01, 0.05),
    side: str = "long",
    simple: bool | str = False,
    priors: PriorChoice = "default",
    chains: int = 4,
    draws: int = 500,
    seed: Any = 0,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
    check: bool = True,
    progress: bool | None = None,
) -> Backtest:
    """Forecast every day from `start` on, each from the earlier days alone.

    Args:
        y: Returns, as for `sv.fit`.
        model: A model or a short name. A model of several series needs `weights`.
        start: The first day to forecast, as a position or a date.
        weights: The portfolio whose return is forecast: fixed weights, a DataFrame whose rows each
            hold from their date on, `"equal"`, or `"min_variance"`. The last is fully invested,
            and is remade each day from the forecast.
        horizon: The number of days that each forecast covers. Row t forecasts the sum of y from
            day t on, and is missing where that sum runs past the end of the data.
        refit_every: The number of rows between fits. In between, a filter updates the draws. The
            default is 250 days or bars, or a year of weeks, months or quarters. For several
            series, whose filter is an approximation, it is at most 20.
        window: The number of days in each fit. By default a fit uses all earlier days.
        levels: The tail probabilities of the value at risk.
        side, simple: The position whose loss is measured, as for `Forecast.value_at_risk`.
        X, Z: Regressors. The rows that a forecast covers must be known before it is made, so a
            column that is made from y needs a lag of at least `horizon`.
        measure: A measure of each day's variance, which is seen only after that day's forecast.
        priors, chains, draws, seed, zeros, check, progress: As for `sv.fit`.

    Returns:
        A `Backtest`, with each day's forecast, its scores, and tests of the value at risk.

    Example:
        >>> test = sv.backtest(y, "svml", start=200)
        >>> test.value_at_risk.columns.tolist()
        [0.01, 0.05]
    """
    if several := isinstance(model, PanelModel):
        check_panel_options("auto", X, Z, measure)
    elif weights is not None:
        raise InputError("weights needs a model of several series, such as sv.FactorModel.")
    problem = kind_of(model).problem(y, model, priors, check, X, Z, measure, zeros=zeros)
    if isinstance(problem.model, TracedModel):
        problem.model.require("A backtest", "sample")
    settings = make_settings("hmc", chains, draws, None, seed)
    tails = sorted({check_level(level) for level in np.ravel(levels)})
    longest = MOST_ADDED if several else DAILY_INTERVAL
    plan = Schedule(problem.y.index, start, refit_every, window, longest)
    title = label(problem.model)
    if (horizon := check_count("horizon", horizon, 1)) > len(plan.days):
        raise InputError(
            f"horizon is {horizon:,}, and y has only {len(plan.days):,} values from start on. "
            f"Lower it, or choose an earlier start."
        )
    position = make_position(side, simple, problem.unit)
    if several:
        rule, walk = (
            make_rule(weights, problem.y, plan.first),
            PortfolioWalk(problem, priors, plan, horizon),
        )
        walk.check_weights(rule)
        rows = _rows(
            walk.run(settings), lambda day: walk.row(day, rule, tails, position), plan, progress
        )
        forecasts, losses, *portfolio = walk.tables(rows, tails)
        return Backtest(title, forecasts, losses, plan.refits, horizon, position, None, *portfolio)
    check_known_ahead(problem.regressors, problem.y, horizon, isinstance(problem.model, Model))
    days = WalkForward(problem, priors, plan).run(settings)
    scorer = Scorer(problem, horizon, tails, position)
    forecasts, losses, measures = scorer.tables(_rows(days, scorer.row, plan, progress), plan.days)
    title += " with a measure" * (measure is not None)
    return Backtest(title, forecasts, losses, plan.refits, horizon, position, measures)


def _rows(days: Iterable, score: Callable, plan: Schedule, progress: bool | None) -> list:
    rows = []
    with progress_bar(len(plan.days), "Backtesting", progress) as bar:
        for day in days:
            rows.append(score(day))
            bar.update()
    return rows
