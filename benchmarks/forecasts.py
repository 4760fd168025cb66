"""One-day forecasts of nine series, beside the GARCH family, with and without a measure.

Every model is refitted each 500 days on all earlier data, and scored on the return alone.
Run: python benchmarks/forecasts.py [--two] [SERIES ...]   (--two tries two components)
"""

import sys

import garch
import numpy as np
import pandas as pd
from arch.data import sp500
from common import shared_file, show, spread

import jaxsv as sv
from jaxsv.analysis.forecast.risk import Mixture
from jaxsv.analysis.forecast.scoring import standard_error
from jaxsv.api._walk import ForecastDay, WalkForward
from jaxsv.inputs.problem import make_problem
from jaxsv.inputs.settings import make_settings
from jaxsv.models import state
from jaxsv.models.model import error_dist

EVERY, HORIZON = 500, 10
STARTS = {"spy": "2007", "sp500": "2007", "dax": "2017", "nikkei": "2012", "aapl": "2013"}
STARTS |= {"eurusd": "2017", "gold": "2017", "bitcoin": "2018-06", "spy_realized": "2017"}
TWO = sv.Model(leverage=True, errors="johnson", intercept=True, components=2)


def load(name: str) -> tuple[pd.Series, pd.Series]:
    """Returns in percent, and the range or the realized variance."""
    if name == "sp500":
        table = sp500.load().rename(columns=str.lower)
    else:
        path = f"data/{name}.csv" if name == "spy_realized" else f"data/ohlc/{name}.csv"
        table = sv.read_table(shared_file(path), quiet=True)
    y = sv.log_returns(table["close"])
    measure = table["rv5"] if "rv5" in table else sv.range_variance(table["high"], table["low"])
    return y, measure.reindex(y.index)


def variances(day: ForecastDay) -> np.ndarray:
    """The mean of exp(h) on each of the next days. Given today's outlook, h is normal."""
    (predicted, log_weights, params), steps = day.particles, np.arange(HORIZON)[:, None]
    each = state.parts(params)
    now = np.einsum("ik...,jk...->ij...", predicted.scale_tril, predicted.scale_tril)
    shocks = state.transition_covariance(params, 0.0)
    log = sum(
        p["mu"] + p["phi"] ** steps * (m - p["mu"])
        for p, m in zip(each, predicted.mean, strict=True)
    )
    for i, j in np.ndindex(len(each), len(each)):
        decay = each[i]["phi"] * each[j]["phi"]
        added = shocks[i][j] + (i != j) * state.leverage_slope(each[i]) * state.leverage_slope(
            each[j]
        )
        log += (decay**steps * now[i, j] + added * (1 - decay**steps) / (1 - decay)) / 2
    return np.exp(log) @ np.exp(log_weights)


def ours(
    y: pd.Series, measure: pd.Series | None, model: sv.Model | str, start: str
) -> garch.Forecasts:
    """The walk of `sv.backtest`, with the variances of later days too."""
    problem, rows = make_problem(y, model, "default", True, measure=measure), []
    walk = WalkForward(problem, "default", start, EVERY, None)
    for day in walk.run(make_settings("hmc", 4, 500, None, 0)):
        weights, step, params = np.exp(day.particles.log_weights), day.step, day.particles.params
        dist = Mixture(
            weights, step.centre, step.sd, error_dist(problem.model).transformation, params
        )
        ahead = variances(day)
        rows.append([dist.log_density(day.y), step.filtered.pit, ahead[0], ahead.sum()])
    return garch.Forecasts(*np.transpose(rows))


def qlike(squares: np.ndarray, variance: np.ndarray) -> float:
    """In the form that allows a square of zero."""
    return np.nanmean(np.log(variance) + squares / variance)


def study(name: str, two: bool) -> pd.DataFrame:
    """Each model's mean losses less those of GJR-GARCH with t errors."""
    y, measure = load(name)
    first = y.index.searchsorted(STARTS[name])
    found = garch.all_rivals(y.to_numpy(), measure.to_numpy(), first, EVERY, HORIZON)
    runs = (
        {"two, measure": (measure, TWO)}
        if two
        else {"svlu": (None, "svlu"), "svlu, measure": (measure, "svlu")}
    )
    found |= {label: ours(y, *run, STARTS[name]) for label, run in runs.items()}
    squares, rows = y.iloc[first:] ** 2, {}
    sums = squares[::-1].rolling(HORIZON).sum()[::-1].to_numpy()
    base = found["GJR-t"]
    for label, own in found.items():
        rows[label] = {
            "log score": np.mean(own.score - base.score),
            "se": standard_error(own.score - base.score),
            "1% exceeded": 100 * np.mean(own.pit < 0.01),
            "QLIKE 1": qlike(squares, own.variance) - qlike(squares, base.variance),
            "QLIKE 10": qlike(sums, own.total) - qlike(sums, base.total),
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--two"] or STARTS
    show(pd.concat(spread(study, [(name, "--two" in sys.argv) for name in names])).round(4))
