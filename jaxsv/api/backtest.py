"""`backtest`: one-day forecasts made without later data, and how well they did."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis import risk
from jaxsv.analysis.prediction import filter_ahead
from jaxsv.errors import ConvergenceWarning, InputError, check_count, warn
from jaxsv.inputs.arrays import place
from jaxsv.inputs.calendar import find_day
from jaxsv.inputs.checks import check_values
from jaxsv.inputs.problem import Problem, make_problem, with_defaults
from jaxsv.inputs.regressors import check_rank
from jaxsv.inputs.settings import make_settings
from jaxsv.inputs.stillness import find_stillness
from jaxsv.models.data import make_data, padded_length
from jaxsv.models.model import Model
from jaxsv.priors.resolve import PriorChoice
from jaxsv.results.backtest import Backtest
from jaxsv.results.fit import Fit, run_fit
from jaxsv.runner.progress import progress_bar
from jaxsv.runner.seeds import Seed

PARTICLES = 8000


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


def _training(whole: Problem, priors: PriorChoice, span: slice, size: int) -> Problem:
    """The problem as it stood before a day. Default priors see no later data either."""
    y, regressors = whole.y.iloc[span], whole.regressors.rows(span)
    try:
        check_values(y.to_numpy(), whole.model)
        check_rank(regressors, y.notna().to_numpy(), whole.model.intercept)
    except InputError as error:
        where = place(whole.y.index, span.stop)
        raise InputError(
            f"In the window before {where}: {error} Or raise start or window."
        ) from None
    return with_defaults(y, whole.model, priors, regressors, check=False, size=size)


def _forecasts(fit: Fit, whole: Problem, span: slice, seed: Seed, levels: list) -> Iterator[list]:
    """A row for each day of `span` beyond the fit. The draws take in each day as it passes."""
    training, values, ar = fit._problem, whole.y.to_numpy()[span], whole.model.ar
    stillness = find_stillness(values, training.stillness)
    data = make_data(values, ar, None, stillness, whole.regressors.rows(span).arrays())
    draws, origin = fit.draws["mu"].size, int(training.posterior.data.origin)
    owners: HostArray = np.arange(PARTICLES) * draws // PARTICLES
    steps = filter_ahead(seed, whole.model, fit._run.records, owners, data, origin)
    for day, (weights, step, _) in enumerate(steps, origin + 1):
        if day < len(training.y):
            continue
        if np.isnan(values[day - ar : day]).any():
            yield [values[day]] + [np.nan] * (4 + len(levels))
            continue
        centre, sd = np.asarray(step.centre), np.asarray(step.sd)
        mean = weights @ centre
        spread = np.sqrt(weights @ ((centre - mean) ** 2 + sd**2))
        scores = np.where(data.observed[day], step.filtered[:2], np.nan)
        losses = [-risk.mixture_quantile(level, weights, centre, sd) for level in levels]
        yield [values[day], mean, spread, *scores, *losses]


def backtest(
    y: Any,
    model: Model | str = "sv",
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
    """
    whole = make_problem(y, model, priors, check, X, Z)
    settings = make_settings("hmc", chains, draws, None, seed)
    tails = sorted({risk.check_level(level) for level in np.ravel(levels)})
    index, every = whole.y.index, check_count("refit_every", refit_every, 1)
    first, length = _first_day(start, index), len(index)
    if not whole.scored[first:].any():
        raise InputError("y has no observation to score from start on. Choose an earlier start.")
    width = length if window is None else min(check_count("window", window, 10), length)
    spans = [slice(max(day - width, 0), day) for day in range(first, length, every)]
    size = padded_length(spans[-1].stop - spans[-1].start)  # one size, so one compilation
    for span in spans:  # so that a bad window is refused before any fit
        _training(whole, priors, span, size)

    rows, doubts = [], []
    with progress_bar(length - first, "Backtesting", progress) as bar:
        for span in spans:
            stream, problem = (*settings.seed, span.stop), _training(whole, priors, span, size)
            fit = run_fit(problem, settings._replace(seed=stream), progress=False)
            if fit.draws["mu"].shape[1] < settings.draws:
                raise KeyboardInterrupt
            doubts += [(span.stop, problem) for problem in fit.problems[:1]]
            ahead = slice(span.start, span.stop + every)
            for row in _forecasts(fit, whole, ahead, (*stream, 0, 0), tails):
                rows.append(row)
                bar.update()
    if doubts:
        where = f"{len(doubts)} of {len(spans)} fits, first before {place(index, doubts[0][0])}"
        warn(f"In {where}: {doubts[0][1]}", ConvergenceWarning)
    table = np.array(rows)
    forecasts = pd.DataFrame(table[:, :5], index[first:], ["y", "mean", "sd", "log_score", "pit"])
    losses = pd.DataFrame(table[:, 5:], index[first:], tails)
    return Backtest(whole.model, forecasts, losses, index[first::every])
