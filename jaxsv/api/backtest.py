"""`backtest`: one-day forecasts made without later data, and how well they did."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.analysis.forecast import risk, sampled_risk
from jaxsv.api._kinds import series_kind
from jaxsv.api._walk import ForecastDay, WalkForward
from jaxsv.inputs.settings import make_settings
from jaxsv.models.custom.model import DensityModel, TracedModel
from jaxsv.models.model import Model, error_dist, label
from jaxsv.models.parameters import AnyModel
from jaxsv.priors.resolve import PriorChoice
from jaxsv.results.backtest import Backtest
from jaxsv.runner.progress import progress_bar


def _row(model: AnyModel, day: ForecastDay, levels: list[float]) -> list[float]:
    """The outcome, its forecast and scores, and the value at risk and shortfall at each level."""
    if not day.forecast:
        return [day.y] + [np.nan] * (4 + 2 * len(levels))
    step, params, weights = day.step, day.particles.params, np.exp(day.particles.log_weights)
    scores = [step.filtered.log_predictive, step.filtered.pit] if day.scored else [np.nan] * 2
    dist: risk.Mixture | sampled_risk.Sample
    if isinstance(model, TracedModel):
        dist = sampled_risk.predictive(model, weights, step.y, (params, step.rows), day.x)
    else:
        dist = risk.Mixture(weights, step.centre, step.sd, error_dist(model).transformation, params)
        if day.scored and "measure_sd" in params:  # the filter's own score takes in the measure
            scores[0] = dist.log_density(day.y)
    return [day.y, *dist.moments(), *scores, *np.ravel([dist.risk(level) for level in levels])]


def backtest(
    y: Any,
    model: Model | DensityModel | str = "sv",
    *,
    start: Any,
    refit_every: int = 250,
    window: int | None = None,
    levels: float | Sequence[float] = (0.01, 0.05),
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
    """Forecast every day from `start` on, each from the days before it alone.

    Args:
        start: The first day to forecast: a position, or a date.
        refit_every: The days between fits. In between, a particle filter updates the draws.
        window: The number of days in each fit. By default, all the days so far.
        levels: The tail probabilities of the value at risk.

    The other arguments are those of `fit`. Row t of `X` and `Z` must be known before day t.
    A day's `measure` is seen only after its forecast, and the scores are of y alone.
    """
    problem = series_kind(model).problem(y, model, priors, check, X, Z, measure, zeros)
    if isinstance(problem.model, TracedModel):
        problem.model.require("A backtest", "sample")
    settings = make_settings("hmc", chains, draws, None, seed)
    tails = sorted({risk.check_level(level) for level in np.ravel(levels)})
    walk = WalkForward(problem, priors, start, refit_every, window)
    with progress_bar(len(walk.days), "Backtesting", progress) as bar:
        rows = []
        for day in walk.run(settings):
            rows.append(_row(problem.model, day, tails))
            bar.update()
    table = np.array(rows)
    forecasts = pd.DataFrame(table[:, :5], walk.days, ["y", "mean", "sd", "log_score", "pit"])
    losses = [pd.DataFrame(table[:, first::2], walk.days, tails) for first in (5, 6)]
    title = label(problem.model) + " with a measure" * (measure is not None)
    return Backtest(title, forecasts, losses, walk.refits)
