"""Simulated days ahead, and the distribution of each day's value or of the sum up to it.

One compiled function advances a block of futures by a day, so that no horizon or count compiles.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Key, Params
from jaxsv.analysis.forecast.prediction import select_day
from jaxsv.analysis.forecast.reshaping import reshaped
from jaxsv.analysis.forecast.risk import Mixture
from jaxsv.core.data import Data
from jaxsv.core.parameters import AnyModel
from jaxsv.core.sampler import nearby_key
from jaxsv.core.shape import Shape
from jaxsv.families.density import density
from jaxsv.families.density.model import TracedModel
from jaxsv.families.density.sampled_risk import Sample
from jaxsv.families.returns.innovations.base import IDENTITY, Transformation
from jaxsv.families.returns.model import Model, error_dist
from jaxsv.families.returns.particles import Particles
from jaxsv.families.returns.simulation import Future, simulate_day
from jaxsv.families.state_space import dynamics as state_space
from jaxsv.families.state_space.model import TracedStateSpace
from jaxsv.runner.compiling.programs import trace
from jaxsv.runner.seeds import Seed, make_key

BLOCK = 4096
WIDENING = 3.0
"""How much importance sampling adds to the variance of the sum of the shocks, in its own units."""


def transformation(model: AnyModel) -> Transformation:
    """That from a day's normal shock to its error."""
    return error_dist(model).transformation if isinstance(model, Model) else IDENTITY


class Futures(NamedTuple):
    """Futures run along the last axis, and the fields of `days` have a leading one for the step."""

    model: Any
    params: Params
    days: Any
    """A `Future` of NumPy arrays."""
    weights: HostArray
    """For each step, those of the futures before its own shock."""
    x: HostArray
    """The rows of X."""
    errors: Transformation = IDENTITY
    """From a day's normal shock to its error."""

    def distribution(self, step: int, cumulative: bool) -> Mixture | Sample:
        """The step's own shock is integrated out, which removes much of the Monte Carlo error."""
        days, weights = self.days, self.weights[step]
        earlier = days.y[: step * cumulative].sum(0)
        if days.sd is None:
            draws = self.params, days.h[step], earlier
            return Sample(weights, earlier + days.y[step], self.model, draws, self.x[step])
        earlier -= weights @ (earlier - days.centre[: step * cumulative].sum(0))  # a known zero
        centre = earlier + days.centre[step]
        return Mixture(weights, centre, days.sd[step], self.errors, self.params)

    def mean_measure(self, steps: int) -> float:
        """That of the sum of the measure over the first days."""
        return float((self.weights[1 : steps + 1] * np.asarray(self.days.measure)[:steps]).sum())


def _advance(
    model: Any,
    key: Key,
    number: Array,
    params: Params,
    past: tuple,
    today: Data,
    normals: Array,
    limits: Array,
    shape: Shape | None,
) -> tuple[Future, tuple]:
    key, normals = nearby_key(key, number), normals.astype(float)
    if isinstance(model, Model):
        return simulate_day(key, model, params, past, today, normals, shape)
    if isinstance(model, TracedStateSpace):
        forecast = partial(state_space.forecast_date, model, today=today, limits=limits)
        future, predicted = jax.vmap(forecast, -1, -1)(params, past[0], normals)
        return future, (predicted, past[1])

    def one(key: Key, own: Params, predicted: density.Prediction, noise: Array) -> tuple:
        return density.simulate_date(key, model, own, predicted, noise, today.regressors)

    keys = jax.random.split(key, BLOCK)
    predicted, (y, rows) = jax.vmap(one, -1, -1)(keys, params, past[0], normals[1:])
    return Future(y, rows), (predicted, past[1])


def simulate(
    seed: Seed,
    model: AnyModel,
    start: Callable[[int], Particles],
    count: int,
    frame: Data,
    history: HostArray,
    first: int = 0,
    widened: bool = False,
    shape: Shape | None = None,
) -> Futures:
    """Simulate the days of `frame`, and keep those from `first` on.

    `start` gives a block of equally weighted particles, from the number of its first. The normals
    come in opposite pairs. If `widened`, each future's shocks share a random mean, so that more
    sums lie in the tails, and importance weights make up for it. Feedback stays within the
    range of the `history` of y. The shocks of y take any `shape`.
    """
    steps, rng, key = len(frame.y), np.random.default_rng([*seed, len(seed)]), make_key(seed)
    spread = WIDENING / (steps - first) * (widened and not isinstance(model, TracedModel))
    rows, blocks = [select_day(frame, day) for day in range(steps)], []
    advance: Any = None
    limits = np.array([np.nanmin(history), np.nanmax(history)])
    for number in range(0, count, BLOCK):
        predicted, _, params = start(number)
        size = 1 + len(predicted.mean) + (isinstance(model, Model) and "measure_sd" in params)
        normals = rng.standard_normal((steps, size, BLOCK // 2), np.float32)
        normals[first:, 0] += spread**0.5 * rng.standard_normal(BLOCK // 2, np.float32)
        normals = np.stack([normals, -normals], -1).reshape(steps, size, BLOCK)
        past, days = (predicted, np.repeat(frame.lags[:, :1], BLOCK, 1)), []
        with jax.enable_x64(True):
            params = jax.device_put(params)
            for day, today in enumerate(rows):
                stream = np.int32(number // BLOCK * steps + day)
                arguments = key, stream, params, past, today, normals[day], limits, shape
                advance = advance or trace(_advance, (model,), *arguments, effort="tuned").compile()
                found, past = advance(*arguments)
                days.append(found)
        kept = jax.tree.map(lambda *x: np.stack(x), *days[first:])
        blocks.append((params, kept, normals[first:, 0]))
    params, kept, shocks = jax.tree.map(lambda *x: np.concatenate(x, -1)[..., :count], *blocks)
    sums = np.vstack([np.zeros(count), shocks.cumsum(0, float)])
    weights = np.exp(-spread * sums**2 / (2 + 2 * spread * np.arange(len(sums))[:, None]))
    parts = reshaped(Mixture(weights, kept.centre, kept.sd, transformation(model), params), shape)
    return Futures(
        model,
        parts.params,
        kept._replace(centre=parts.centre, sd=parts.sd),
        weights / weights.sum(1, keepdims=True),
        np.asarray(frame.regressors).T[first:],
        parts.transformation,
    )


def frame_of(lags: HostArray, known: HostArray, regressors: tuple[HostArray, HostArray]) -> Data:
    """The days to simulate, from the first one's lags and any values that are `known` already."""
    X, Z = (table.T for table in regressors)
    lags = np.repeat(np.asarray(lags)[:, None], len(known), 1)
    y = np.nan_to_num(known)
    fields: list[Any] = [y, 1.0 * np.isfinite(known), 0 * y, lags, X, Z, None, None]
    return Data(*fields)


def evenly(particles: Particles, count: int) -> Callable[[int], Particles]:
    """The `start` of so many futures, by systematic resampling."""
    places = np.searchsorted(
        np.exp(particles.log_weights).cumsum(), (np.arange(count) + 0.5) / count
    )
    places = np.minimum(places, len(particles.log_weights) - 1)
    return lambda first: jax.tree.map(lambda x: x[..., places[first : first + BLOCK]], particles)
