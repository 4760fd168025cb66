"""The rivals of `forecasts.py`: GJR-GARCH and EGARCH from `arch`, and a Realized GARCH."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import SkewStudent
from scipy import optimize, signal


class Forecasts(NamedTuple):
    """For each day: the log score, the PIT, the variance, and its sum over the horizon."""

    score: np.ndarray
    pit: np.ndarray
    variance: np.ndarray
    total: np.ndarray


def _scored(dist: object, shape: np.ndarray, errors: np.ndarray, variance: np.ndarray) -> list:
    scores = dist.loglikelihood(shape, errors, variance, individual=True)
    return [scores, dist.cdf(errors / variance**0.5, shape), variance]


def _log_linear_total(
    variance: np.ndarray, memory: float, news: np.ndarray, days: int
) -> np.ndarray:
    """The summed variance where its log is `memory` times the last, plus a draw of past `news`."""
    powers = memory ** np.arange(days)[:, None]
    factors = np.r_[1, np.exp(powers * news).mean(1).cumprod()[:-1]]
    return factors @ variance**powers


def from_arch(kind: str, dist: str, y: np.ndarray, _: np.ndarray, day: int, days: int) -> list:
    """Forecasts of all days, at the estimates from those before `day`."""
    fit = arch_model(y[:day], vol=kind, o=1, dist=dist).fit(disp="off", show_warning=False)
    model = arch_model(y, vol=kind, o=1, dist=dist)
    variance = model.fix(fit.params).conditional_volatility ** 2
    mean, omega, alpha, gamma, beta, *shape = fit.params
    z = fit.std_resid
    if kind == "EGARCH":
        news = omega + alpha * (np.abs(z) - (2 / np.pi) ** 0.5) + gamma * z
        total = _log_linear_total(variance, beta, news, days)
    else:
        powers = (alpha + gamma * np.mean(z**2 * (z < 0)) + beta) ** np.arange(days)
        total = variance * powers.sum() + omega * powers.cumsum()[:-1].sum()
    return [*_scored(model.distribution, np.array(shape), y - mean, variance), total]


def realized(y: np.ndarray, measure: np.ndarray, day: int, days: int) -> list:
    """The log-linear model of Hansen, Huang and Shek (2012), with skewed t errors.

    A day with no measure takes the last one. The equation of the measure is fitted by least
    squares at each value of the other parameters.
    """
    dist = SkewStudent()
    log_x = np.log(pd.Series(measure).where(measure > 0).ffill().bfill().to_numpy())

    def log_variance(p: np.ndarray) -> np.ndarray:
        steps = np.r_[np.log(y[:day].var()), p[1] + p[3] * log_x[:-1]]
        return signal.lfilter([1], [1, -p[2]], steps)

    def regress(p: np.ndarray) -> tuple:
        h = log_variance(p)[:day]
        z = (y[:day] - p[0]) * np.exp(-h / 2)
        design = np.column_stack([np.ones(day), h, z, z**2 - 1])
        return h, design, np.linalg.lstsq(design, log_x[:day])[0]

    def loss(p: np.ndarray) -> float:
        h, design, slopes = regress(p)
        returns = dist.loglikelihood(p[4:], y[:day] - p[0], np.exp(h))
        return np.log((log_x[:day] - design @ slopes).var()) / 2 - returns / day

    start = [y[:day].mean(), 0.3 * (np.log(y[:day].var()) - log_x[:day].mean()), 0.7, 0.3, 8, 0]
    bounds = [(-1, 1), (-3, 3), (0, 0.995), (0, 1), (2.1, 100), (-0.9, 0.9)]
    p = optimize.minimize(loss, start, method="SLSQP", bounds=bounds, tol=1e-10).x
    (h, _, slopes), variance = regress(p), np.exp(log_variance(p))
    news = p[1] + p[3] * (log_x[:day] - slopes[1] * h)
    total = _log_linear_total(variance, p[2] + p[3] * slopes[1], news, days)
    return [*_scored(dist, p[4:], y - p[0], variance), total]


RIVALS: dict[str, Callable] = {
    "GJR-t": partial(from_arch, "GARCH", "t"),
    "GJR-skew": partial(from_arch, "GARCH", "skewt"),
    "EGARCH-skew": partial(from_arch, "EGARCH", "skewt"),
    "Realized": realized,
}


def all_rivals(
    y: np.ndarray, measure: np.ndarray, first: int, every: int, days: int
) -> dict[str, Forecasts]:
    """The forecasts from day `first` on, with a refit `every` so many days."""
    return {
        name: Forecasts(
            *np.hstack(
                [
                    np.array(rival(y, measure, day, days))[:, day : day + every]
                    for day in range(first, len(y), every)
                ]
            )
        )
        for name, rival in RIVALS.items()
    }
