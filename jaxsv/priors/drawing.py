"""Draws from a prior, by SciPy. They share no code with its density, so calibration tests that."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.models import distributions as laws
from jaxsv.models.parameters import CONSTRAINTS
from jaxsv.models.scalars import Parameter
from jaxsv.priors.resolve import law_of


def _in_scipy(law: Any, low: float, high: float) -> Any:
    stats = scipy.stats
    makers: dict = {
        laws.Normal: lambda: stats.norm(law.mean, law.sd),
        laws.TruncatedNormal: lambda: stats.norm(law.mean, law.sd),
        laws.HalfNormal: lambda: stats.halfnorm(scale=law.sd),
        laws.LogNormal: lambda: stats.lognorm(law.sd, scale=math.exp(law.mean)),
        laws.Uniform: lambda: stats.uniform(low, high - low),
        laws.Beta: lambda: stats.beta(law.a, law.b, low, high - low),
        laws.Gamma: lambda: stats.gamma(law.shape, scale=1 / law.rate),
        laws.InverseGamma: lambda: stats.invgamma(law.shape, scale=law.scale),
        laws.Exponential: lambda: stats.expon(scale=1 / law.rate),
    }
    return makers[type(law)]()


def _quantiles(parameter: Parameter, law: Any, levels: HostArray) -> HostArray:
    if not isinstance(law, laws.Distribution):
        return np.full(len(levels), float(law))
    low, high = max(law.support()[0], parameter.low), min(law.support()[1], parameter.high)
    frozen = _in_scipy(law, low, high)
    # Measure from the nearer tail, which keeps its digits.
    tail, inverse = (frozen.sf, frozen.isf) if frozen.cdf(low) > 0.5 else (frozen.cdf, frozen.ppf)
    with np.errstate(divide="ignore", over="ignore"):
        return inverse(tail(low) + levels * (tail(high) - tail(low)))


def draw_prior(
    rng: np.random.Generator, wanted: list[Parameter], chosen: Mapping[str, Any], count: int
) -> HostArray:
    """Draws as (draw, scalar), from checked laws with no joint term."""
    found, names = np.empty((0, len(wanted))), np.array([parameter.name for parameter in wanted])
    while len(found) < count:
        columns = []
        for parameter, levels in zip(wanted, rng.uniform(size=(count, len(wanted))).T, strict=True):
            key, law = law_of(parameter, chosen, wanted)
            values = _quantiles(parameter, law, levels)
            columns.append(values if key == parameter.name else np.sqrt(values))
        draws = np.array(columns)
        for name, constraint in CONSTRAINTS.items():
            if (names == name).sum() > 1:
                draws = draws[:, constraint.holds(draws[names == name])]
        found = np.vstack([found, draws.T])
    return found[:count]
