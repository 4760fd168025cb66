"""Draws from a prior, by SciPy. They share no code with its density, so calibration tests that."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.core import distributions
from jaxsv.core.model import ScalarModel
from jaxsv.core.parameters import CONSTRAINTS
from jaxsv.core.presets import PriorChoice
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


def draw_prior(
    rng: np.random.Generator, parameters: list[Parameter], chosen: Mapping[str, Any], count: int
) -> HostArray:
    """Draw an array of (draw, scalar) from checked priors that have no joint term."""
    names = np.array([parameter.name for parameter in parameters])
    accepted = np.empty((0, len(parameters)))
    while len(accepted) < count:
        columns, matrices = [], {}
        uniforms = rng.uniform(size=(count, len(parameters)))
        for parameter, levels in zip(parameters, uniforms.T, strict=True):
            key, dist = prior_of(parameter, chosen, parameters)
            if isinstance(dist, distributions.InverseWishart):
                if key not in matrices:
                    drawn = np.asarray(scipy.stats.invwishart(dist.df, dist.scale).rvs(count, rng))
                    matrices[key] = drawn.reshape(count, *np.shape(dist.scale))
                values = matrices[key][:, *parameter.entry]
            else:
                values = prior_quantiles(parameter, dist, levels)
            columns.append(values if key == parameter.name else np.sqrt(values))
        draws = np.array(columns)
        for name, constraint in CONSTRAINTS.items():
            if (names == name).sum() > 1:
                draws = draws[:, constraint.holds(draws[names == name])]
        accepted = np.vstack([accepted, draws.T])
    return accepted[:count]


def draw_params(
    rng: np.random.Generator, model: ScalarModel, priors: PriorChoice, count: int, extras: Extras
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return priors that no longer follow the data, and `count` draws from them by name."""
    scale = 0.01 if model.needs_decimals else 1.0
    chosen = choose_priors(model, priors, scale, extras)
    if "joint" in chosen:
        raise InputError("A 'joint' prior cannot be drawn from. Remove it, or give the parameters.")
    prior = make_prior(model, chosen, scale, extras)
    parameters = model.parameters(extras._replace(named=chosen.keys()))
    return chosen, prior.by_name(draw_prior(rng, parameters, chosen, count))
