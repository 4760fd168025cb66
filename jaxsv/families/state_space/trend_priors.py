"""The priors of a `TrendModel`: defaults that follow the data's unit, and the published ones."""

import math
from typing import Any

import numpy as np

from jaxsv._types import HostArray
from jaxsv.core.data import robust_scale
from jaxsv.core.distributions import Beta, Gamma, HalfNormal, InverseGamma, InverseWishart, Normal
from jaxsv.families.state_space.trend import TrendModel, season_columns


def step_scale(y: HostArray) -> float:
    """Return the sd of noise that would give the usual change between two observations."""
    values = y[np.isfinite(y)]
    changes = np.diff(values) / math.sqrt(2)
    return next((robust_scale(x) for x in (changes, values) if x.any()), 1.0)


def _noise_ending(model: TrendModel) -> str:
    return "_noise" if model.trend_volatility or model.outliers else ""


def default_trend_priors(model: TrendModel, y: HostArray | None, X: HostArray) -> dict[str, Any]:
    """Give a prior for every name of any trend model, in the unit of y, or else of scale 1."""
    scale, centre, spread = 1.0, 0.0, 1.0
    if y is not None:
        scale, centre = step_scale(y), float(np.nanmedian(y))
        spread = max(float(np.nanstd(y)), scale)
    X = X[:, : X.shape[1] - season_columns(model)]
    sizes = [size or 1.0 for size in np.sqrt((X**2).mean(0)).tolist()]
    level, end, walks = 2 * math.log(scale), _noise_ending(model), model.volatility == "random_walk"
    return {
        f"mu{end}": Normal(level, 2),
        f"phi{end}": Beta(20, 1.5),
        f"sigma{end}": Gamma(4, 12) if walks else HalfNormal(0.5),
        "mu_trend": Normal(level - 2, 2),
        "sigma_trend": Gamma(10, 50),
        "sigma_outlier": HalfNormal(1),
        "feedback": Normal(0, 0.2 / math.hypot(centre, spread)),
        "omega": InverseWishart(7, 4 * np.diag([0.1 / scale, 0.35 * scale]) ** 2),
        "beta_sd": HalfNormal(0.1 / scale),
        "trend_sd": HalfNormal(scale / 2),
        "ma": Normal(0, 0.5),
        "coef": [Normal(0, 3 * spread / size) for size in sizes],
        "coef_sd": [HalfNormal(0.1 * scale / size) for size in sizes],
        "season": Normal(0, 3 * spread),
        "beta": Normal(0, 3 / scale),
        "trend": Normal(centre, 5 * spread),
    }


def paper_trend_priors(model: TrendModel) -> dict[str, Any]:
    """Give the priors of Chan (2017) with an in-mean term, and else of his tutorial on trends.

    They are meant for yearly rates in percent. What the papers' models lack keeps its default.
    """
    end, first = _noise_ending(model), Normal(0, math.sqrt(10 if model.in_mean else 5))
    return {
        f"mu{end}": first,
        f"phi{end}": Normal(0.97, 0.1) if model.in_mean else Normal(0.9, 1),
        f"sigma{end}2": InverseGamma(10, 0.36 if model.in_mean else 0.45),
        "mu_trend": first,
        "sigma_trend2": InverseGamma(10, 0.45),
        "feedback": Normal(0, math.sqrt(10)),
        "omega": InverseWishart(10, np.diag([13 * 0.01, 13 * 0.0625])),
        "trend_sd2": InverseGamma(10, 0.18),
        "ma": Normal(0, 1),
        "beta": first,
        "trend": first,
    }
