"""`compare`: fits or backtests of one series, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxsv.analysis.forecast import scoring
from jaxsv.errors import DataWarning, InputError, warn
from jaxsv.inputs.problem import Problem
from jaxsv.results.backtest import Backtest
from jaxsv.results.fit import Fit


def _check_same_data(names: tuple[Any, Any], first: Problem, second: Problem) -> None:
    scored = [problem.y.to_numpy()[problem.scored] for problem in (first, second)]
    if np.array_equal(scored[0], scored[1]):
        return
    pair = f"The fits {names[0]!r} and {names[1]!r}"
    if first.zeros != second.zeros and np.array_equal(first.y, second.y, equal_nan=True):
        raise InputError(
            f"{pair} explain different data. Fit both with the same zeros=, which "
            "beside a DensityModel is zeros='keep'."
        )
    lags = abs(first.model.ar - second.model.ar)
    if lags and np.array_equal(first.y, second.y, equal_nan=True):
        fewer = names[first.model.ar > second.model.ar]
        raise InputError(
            f"{pair} condition on different observations: their AR terms leave {len(scored[0]):,} "
            f"and {len(scored[1]):,} to be explained. Refit {fewer!r} without the first {lags} "
            f"value(s) of y, and with NaN for the {lags} after each gap, less any that its "
            f"text says are left out already."
        )
    raise InputError(
        f"{pair} explain different data, of {len(scored[0]):,} and {len(scored[1]):,} "
        f"observations, so their likelihoods cannot be compared. Fit every model to the same "
        f"values, in the same unit and with the same dates and gaps."
    )


def _check_same_measure(names: tuple[Any, Any], first: Problem, second: Problem) -> None:
    """Only the days that are scored count, so the series may start on different days."""
    own, other = (
        None if x.measure is None else np.nan_to_num(x.measure[x.scored]) for x in (first, second)
    )
    if own is None and other is None:
        return
    if own is None or other is None or not np.array_equal(own, other):
        raise InputError(
            f"The fits {names[0]!r} and {names[1]!r} do not have the same measure, so their "
            f"likelihoods are of different data. Compare backtests of them, which score y alone."
        )


def _rank_fits(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    first, *others = fits
    for name in others:
        _check_same_data((first, name), fits[first]._problem, fits[name]._problem)
        _check_same_measure((first, name), fits[first]._problem, fits[name]._problem)
    estimates = [fit.log_marginal_likelihood() for fit in fits.values()]
    values = np.array(estimates)
    columns = {
        "log_marginal_likelihood": values,
        "se": [estimate.se for estimate in estimates],
        "log_bayes_factor": values - values.max(),
        "probability": scipy.special.softmax(values),
        "dic": [fit.dic().value for fit in fits.values()],
    }
    table = pd.DataFrame(columns, pd.Index(list(fits), name="model", tupleize_cols=False))
    return table.sort_values("log_marginal_likelihood", ascending=False)


def _rank_backtests(tests: Mapping[Any, Backtest]) -> pd.DataFrame:
    (first, model), *others = tests.items()
    for name, test in others:
        if not test.forecasts["y"].equals(model.forecasts["y"]):
            raise InputError(
                f"The backtests {first!r} and {name!r} forecast different days or values, so their "
                f"scores cannot be compared. Give all the same y, in the same unit, and start."
            )
    scores = np.array([test.forecasts["log_score"] for test in tests.values()])
    if not (days := np.isfinite(scores).all(0)).any():
        raise InputError("No day has a score in all the backtests. Choose an earlier start.")
    scores, y = scores[:, days], model.forecasts["y"].to_numpy()[days]
    behind = scores - scores[scores.mean(1).argmax()]
    columns = {"log_score": scores.mean(1), "difference": behind.mean(1)}
    columns["se"] = list(map(scoring.standard_error, behind))
    for level in model.value_at_risk:
        if not all(level in test.value_at_risk for test in tests.values()):
            continue
        risk = np.array([test.value_at_risk[level][days] for test in tests.values()])
        shortfall = np.array([test.expected_shortfall[level][days] for test in tests.values()])
        columns[f"exceeded_{level:g}"] = (y < -risk).mean(1)
        columns[f"quantile_loss_{level:g}"] = scoring.quantile_loss(level, y, risk).mean(1)
        if (shortfall > 0).all():
            columns[f"joint_loss_{level:g}"] = scoring.joint_loss(level, y, risk, shortfall).mean(1)
        else:
            warn(f"The joint loss at {level:g} is left out, as a shortfall is a gain.", DataWarning)
    table = pd.DataFrame(columns, pd.Index(list(tests), name="model", tupleize_cols=False))
    return table.sort_values("log_score", ascending=False)


def compare(fits: Mapping[Any, Fit] | Mapping[Any, Backtest]) -> pd.DataFrame:
    """Rank named fits of the same data, or backtests of the same days, best first.

    For fits the columns are `log_marginal_likelihood` and its standard error `se`;
    `log_bayes_factor` against the best; `probability`, with equal prior weights; and `dic`.

    For backtests they are the mean `log_score`, its `difference` from the best, and the `se` of
    that. Each level that all share adds the share of days `exceeded`, the `quantile_loss`, and a
    `joint_loss` of value at risk and expected shortfall. Lower losses are better.
    """
    entries = fits.values() if isinstance(fits, Mapping) else ()
    kinds = {Fit if isinstance(entry, Fit) else type(entry) for entry in entries}
    if kinds not in ({Fit}, {Backtest}):
        raise InputError(
            "compare takes a dictionary of fits of one series, such as {'sv': sv.fit(y, 'sv')}, or "
            "one of backtests. For several series, use sv.choose_factors or log_predictive."
        )
    ranking: Any = _rank_fits if kinds == {Fit} else _rank_backtests
    return ranking(fits)
