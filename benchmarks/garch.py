"""The rivals of `forecasts.py`: GJR-GARCH and EGARCH from `arch`, a Realized GARCH, and HAR."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import SkewStudent
from scipy import optimize, signal, stats

PATHS = 8192


def _scored(dist: object, shape: np.ndarray, errors: np.ndarray, variance: np.ndarray) -> list:
    scores = dist.loglikelihood(shape, errors, variance, individual=True)
    return [scores, dist.cdf(errors / variance**0.5, shape)]


def _fitted(kind: str, dist: str, y: np.ndarray, day: int) -> tuple:
    """The model, its estimates from the days before `day`, and every day's variance."""
    fit = arch_model(y[:day], vol=kind, o=1, dist=dist).fit(disp="off", show_warning=False)
    model = arch_model(y, vol=kind, o=1, dist=dist)
    return model, np.asarray(fit.params), model.fix(fit.params).conditional_volatility ** 2


def from_arch(kind: str, dist: str, y: np.ndarray, _: np.ndarray, day: int) -> list:
    """The log score and the PIT of every day."""
    model, params, variance = _fitted(kind, dist, y, day)
    return _scored(model.distribution, params[5:], y - params[0], variance)


def realized(y: np.ndarray, measure: np.ndarray, day: int) -> list:
    """The log-linear model of Hansen, Huang and Shek (2012), with skewed t errors.

    A day with no measure takes the last one. The equation of the measure is fitted by least
    squares at each value of the other parameters.
    """
    dist, log_x = SkewStudent(), np.log(_filled(measure).to_numpy())

    def log_variance(p: np.ndarray) -> np.ndarray:
        steps = np.r_[np.log(y[:day].var()), p[1] + p[3] * log_x[:-1]]
        return signal.lfilter([1], [1, -p[2]], steps)

    def loss(p: np.ndarray) -> float:
        h = log_variance(p)[:day]
        z = (y[:day] - p[0]) * np.exp(-h / 2)
        design = np.column_stack([np.ones(day), h, z, z**2 - 1])
        errors = log_x[:day] - design @ np.linalg.lstsq(design, log_x[:day])[0]
        return np.log(errors.var()) / 2 - dist.loglikelihood(p[4:], y[:day] - p[0], np.exp(h)) / day

    start = [y[:day].mean(), 0.3 * (np.log(y[:day].var()) - log_x[:day].mean()), 0.7, 0.3, 8, 0]
    bounds = [(-1, 1), (-3, 3), (0, 0.995), (0, 1), (2.1, 100), (-0.9, 0.9)]
    p = optimize.minimize(loss, start, method="SLSQP", bounds=bounds, tol=1e-10).x
    return _scored(dist, p[4:], y - p[0], np.exp(log_variance(p)))


def summed_gjr(y: np.ndarray, day: int, origins: np.ndarray, horizon: int) -> np.ndarray:
    """The log score and PIT of sums under simulated GJR-GARCH, with the last t error integrated."""
    _, (mean, omega, alpha, gamma, beta, nu), variances = _fitted("GARCH", "t", y, day)
    rng, rows, unit = np.random.default_rng(day), [], (1 - 2 / nu) ** 0.5
    for origin in origins:
        variance, total = variances[origin], y[origin : origin + horizon].sum() - horizon * mean
        for shock in unit * rng.standard_t(nu, (horizon - 1, PATHS)):
            total = total - (error := variance**0.5 * shock)
            variance = omega + (alpha + gamma * (error < 0)) * error**2 + beta * variance
        last = total / (scale := unit * variance**0.5)
        rows.append([np.log(np.mean(stats.t.pdf(last, nu) / scale)), stats.t.cdf(last, nu).mean()])
    return np.reshape(rows, (-1, 2))


def _filled(measure: np.ndarray) -> pd.Series:
    return pd.Series(measure).where(measure > 0).ffill().bfill()


def har(y: np.ndarray, measure: np.ndarray, day: int, horizon: int, logs: bool) -> np.ndarray:
    """Corsi's (2009) regression for the summed measure from each day.

    In `logs` it has three averages of past falls too (Corsi and Renò 2012), and Duan's smearing.
    """
    x, spans = _filled(measure), (1, 5, 22)
    columns = [x.rolling(span).mean().shift() for span in spans]
    target = x[::-1].rolling(horizon).sum()[::-1].to_numpy()
    if logs:
        falls = [pd.Series(y).rolling(span).mean().clip(upper=0).shift() for span in spans]
        columns, target = [*map(np.log, columns), *falls], np.log(target)
    design, known = np.column_stack([np.ones(len(y)), *columns]), slice(22, day - horizon + 1)
    fitted = design @ np.linalg.lstsq(design[known], target[known])[0]
    if logs:
        return np.exp(fitted) * np.exp(target - fitted)[known].mean()
    return np.maximum(fitted, target[known].min())


RIVALS: dict[str, Callable] = {
    "GJR-t": partial(from_arch, "GARCH", "t"),
    "GJR-skew": partial(from_arch, "GARCH", "skewt"),
    "EGARCH-skew": partial(from_arch, "EGARCH", "skewt"),
    "Realized": realized,
}
