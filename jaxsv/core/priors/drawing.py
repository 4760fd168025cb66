"""Draws from a prior, by SciPy. They share no code with its density, so calibration tests that."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.core.model import ScalarModel
from jaxsv.core.parameters import CONSTRAINTS
from jaxsv.core.priors import distributions
from jaxsv.core.priors.presets import PriorChoice
from jaxsv.core.priors.resolve import choose_priors, make_prior, prior_of
from jaxsv.core.scalars import Extras, Parameter
from jaxsv.errors import InputError


def _in_scipy(dist: Any, low: float, high: float) -> Any:
    stats = scipy.stats
    makers: dict = {
        distributions.Normal: lambda: stats.norm(dist.mean, dist.sd),
        distributions.TruncatedNormal: lambda: stats.norm(dist.mean, dist.sd),
        distributions.HalfNormal: lambda: stats.halfnorm(scale=dist.sd),
        distributions.LogNormal: lambda: stats.lognorm(dist.sd, scale=math.exp(dist.mean)),
        distributions.Uniform: lambda: stats.uniform(low, high - low),
        distributions.Beta: lambda: stats.beta(dist.a, dist.b, low, high - low),
        distributions.Gamma: lambda: stats.gamma(dist.shape, scale=1 / dist.rate),
        distributions.InverseGamma: lambda: stats.invgamma(dist.shape, scale=dist.scale),
        distributions.Exponential: lambda: stats.expon(scale=1 / dist.rate),
    }
    return makers[type(dist)]()


def prior_quantiles(parameter: Parameter, dist: Any, levels: HostArray) -> HostArray:
    """Return quantiles of a prior that is cut to the parameter's range, or of a fixed value."""
    if not isinstance(dist, distributions.Distribution):
        return np.full(len(levels), float(dist))
    low, high = max(dist.support()[0], parameter.low), min(dist.support()[1], parameter.high)
    frozen = _in_scipy(dist, low, high)
    # Measure from the nearer tail, which keeps its digits.
    tail, inverse = (frozen.sf, frozen.isf) if frozen.cdf(low) > 0.5 else (frozen.cdf, frozen.ppf)
    with np.errstate(divide="ignore", over="ignore"):
        return inverse(tail(low) + levels * (tail(high) - tail(low)))


def _draw_covariances(rng: np.random.Generator, df: float, scale: Any, count: int) -> HostArray:
    """Inverse Wishart matrices, as (draw, row, column)."""
    return np.reshape(scipy.stats.invwishart(df, scale).rvs(count, rng), (count, *np.shape(scale)))


def draw_prior(
    rng: np.random.Generator, wanted: list[Parameter], chosen: Mapping[str, Any], count: int
) -> HostArray:
    """Draws as (draw, scalar), from checked distributions with no joint term."""
    found, names = np.empty((0, len(wanted))), np.array([parameter.name for parameter in wanted])
    while len(found) < count:
        columns, matrices = [], {}
        for parameter, levels in zip(wanted, rng.uniform(size=(count, len(wanted))).T, strict=True):
            key, dist = prior_of(parameter, chosen, wanted)
            if isinstance(dist, distributions.InverseWishart):
                if key not in matrices:
                    matrices[key] = _draw_covariances(rng, dist.df, dist.scale, count)
                values = matrices[key][:, *parameter.entry]
            else:
                values = prior_quantiles(parameter, dist, levels)
            columns.append(values if key == parameter.name else np.sqrt(values))
        draws = np.array(columns)
        for name, constraint in CONSTRAINTS.items():
            if (names == name).sum() > 1:
                draws = draws[:, constraint.holds(draws[names == name])]
        found = np.vstack([found, draws.T])
    return found[:count]


def draw_params(
    rng: np.random.Generator, model: ScalarModel, priors: PriorChoice, count: int, extras: Extras
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Distributions that no longer follow the data, and draws from them by name."""
    scale = 0.01 if model.needs_decimals else 1.0
    chosen = choose_priors(model, priors, scale, extras)
    if "joint" in chosen:
        raise InputError("A 'joint' prior cannot be drawn from. Remove it, or give the parameters.")
    prior = make_prior(model, chosen, scale, extras)
    wanted = model.parameters(extras._replace(named=chosen.keys()))
    return chosen, prior.by_name(draw_prior(rng, wanted, chosen, count))
