"""Quantiles and shortfalls of a user's model, from its draws and, if it has one, its `cdf`."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Array

from jaxsv._types import HostArray, Params
from jaxsv.models.custom.model import TracedModel
from jaxsv.runner.compiling.programs import cached_jit

POINTS = 32
"""The values at which a distribution function is evaluated together."""


@cached_jit(1)
def _mean_cdf(model: TracedModel, draws: tuple, weights: Array, x: Array, values: Array) -> Array:
    def at(y: Array) -> Array:
        each = jax.vmap(lambda params, rows: model.cdf(params, model.state(rows), y, x), -1)(*draws)
        return weights @ jax.numpy.nan_to_num(each)  # below the support it may not be defined

    return jax.lax.map(at, values)


class Sample(NamedTuple):
    """Weighted draws, with the methods of `risk.Mixture`. A `cdf` takes out most of their noise."""

    weights: HostArray
    values: HostArray
    cdf: Callable[[HostArray], HostArray] | None = None

    def moments(self) -> tuple[float, float]:
        mean = float(self.weights @ self.values)
        return mean, float(self.weights @ (self.values - mean) ** 2) ** 0.5

    def _empirical(self, levels: HostArray | float) -> HostArray:
        return np.quantile(self.values, levels, weights=self.weights, method="inverted_cdf")

    def quantile(self, level: float) -> float:
        if self.cdf is None:
            return float(self._empirical(level))
        reach = 6 * np.sqrt(level * (1 - level) * (self.weights**2).sum())
        low, high = self._empirical(np.clip([level - reach, level + reach], 0, 1))
        points = np.linspace(low - (high - low) / 4, high + (high - low) / 4, POINTS)
        scores = scipy.special.ndtri(np.clip(self.cdf(points), 1e-300, 1 - 1e-16))
        return float(np.interp(scipy.special.ndtri(level), scores, points))

    def risk(self, level: float) -> tuple[float, float]:
        """The value at risk and the expected shortfall, as losses."""
        quantile = self.quantile(level)
        excess = self.weights @ np.maximum(quantile - self.values, 0)
        if self.cdf is not None and excess > 0:  # it is the integral of the cdf up to the quantile
            nodes, weights = scipy.special.roots_sh_legendre(POINTS)
            unit = excess / level
            excess = (
                unit * weights / (1 - nodes) ** 2 @ self.cdf(quantile - unit * nodes / (1 - nodes))
            )
        return -quantile, float(excess / level - quantile)


def predictive(
    model: TracedModel,
    weights: HostArray,
    y: HostArray,
    draws: tuple[Params, HostArray],
    x: HostArray,
) -> Sample:
    """From draws of y, and of the parameters and paths behind them, which run along the last
    axis."""

    def cdf(values: HostArray) -> HostArray:
        with jax.enable_x64(True):
            return np.asarray(_mean_cdf(model, draws, weights, x, values))

    return Sample(weights, y, cdf if model.cdf and not model.discrete else None)
