"""The joint density of a user's model, and its simulation. Paths are (path, ...) throughout."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params, Path, Scalar
from jaxsv.core import state
from jaxsv.core.data import Data
from jaxsv.core.special import wide_sum
from jaxsv.families.declared.model import PathModel, log_path
from jaxsv.families.density.model import TracedModel

LEVELS = range(-32, 33)
"""The constant values of h among which a search starts."""


class Dates(NamedTuple):
    """The data as the user's functions take them, with time as the first axis."""

    y: Path
    x: Array
    observed: Array
    terms: Any = None
    """What `log_density` works out from y and x alone."""


def as_dates(data: Data) -> Dates:
    """A missing date repeats an observed one, so that no function meets a value that y never
    has."""
    seen, first = data.observed > 0, data.observed.argmax()
    y, x = jnp.asarray(data.y), jnp.asarray(data.regressors).T
    return Dates(jnp.where(seen, y, y[first]), jnp.where(seen[:, None], x, x[first]), seen)


def with_terms(model: TracedModel, params: Params, dates: Dates) -> Dates:
    """The same, ready for many evaluations."""
    h = model.state([jnp.zeros(())] * len(model.paths))
    return dates._replace(
        terms=jax.vmap(partial(model.log_density.data_terms, params, h))(*dates[:2])
    )


def by_date(model: TracedModel, params: Params, rows: Array, dates: Dates) -> tuple[Path, Any]:
    """Each date's log density and shock, which are zero where y is missing."""

    def one(h: Any, y: Scalar, x: Array, terms: Any) -> tuple[Scalar, Any]:
        return model.log_density(params, h, y, x, terms=terms), model.shock and model.shock(
            params, h, y, x
        )

    # Far from any data a path may wander to where the functions overflow.
    safe = [
        jnp.where(dates.observed, row, part["mu"])
        for row, part in zip(rows, model.parts(params), strict=True)
    ]
    found = jax.vmap(one)(model.state(safe), dates.y, dates.x, dates.terms)
    log_density, shock = jax.tree.map(lambda x: jnp.where(dates.observed, x, 0.0), found)
    return log_density, 0.0 if shock is None else shock


def log_joint(model: TracedModel, params: Params, rows: Array, dates: Dates) -> Scalar:
    """log p(y, paths | params)."""
    log_density, shock = by_date(model, params, rows, dates)
    total = wide_sum(log_density)
    for part, row in zip(model.parts(params), rows, strict=True):
        push = state.leverage_slope(part) * shock if "rho" in part else 0.0
        total += log_path(part, row, push, state.transition_variance(part, dates.observed))
    return total


def flat_densities(model: TracedModel, params: Params, levels: Array, data: Data) -> Path:
    """Each date's log density, with every path constant."""
    return by_date(model, params, levels[:, None] + jnp.zeros_like(data.y), as_dates(data))[0]


def flat_levels(densities: Callable, model: PathModel, params: Params, data: Data) -> Array:
    """The whole number for each path at which the `flat_densities` of a model are highest."""

    def score(levels: Array) -> Scalar:
        found = densities(model, params, levels, data)
        found = jnp.where(jnp.isfinite(found), jnp.maximum(found, -1e12), -1e12)
        return found.sum() - levels @ levels / 200

    def improve(number: Array, levels: Array) -> Array:
        moved = (jnp.arange(size) == number % size) & jnp.array(list(map(bool, model.levels)))
        tried = jnp.where(moved, jnp.array(LEVELS, float)[:, None], levels)
        return tried[lax.map(score, tried).argmax()]

    size = len(model.paths)
    return lax.fori_loop(0, 2 * size - 1, improve, jnp.zeros(size))


class Prediction(NamedTuple):
    """Independent normals for the paths on the next date."""

    mean: Array
    sd: Array


def predict_first(model: PathModel, params: Params) -> Prediction:
    """The first date of a series. A random walk is at `mu`."""
    parts = model.parts(params)
    sds = [jnp.sqrt(state.stationary_variance(x)) if "phi" in x else 0 * x["sigma"] for x in parts]
    return Prediction(jnp.array([part["mu"] for part in parts]), jnp.array(sds))


def predict_next(model: TracedModel, params: Params, now: Array, date: Dates) -> Prediction:
    """The date after one on which the paths are at `now`."""
    shock: Any = model.shock(params, model.state(now), date.y, date.x) if model.shock else 0.0
    pairs = list(zip(model.parts(params), now, strict=True))
    means = [
        state.transition_mean(part, x, jnp.where(date.observed, shock, 0.0)) for part, x in pairs
    ]
    variances = [state.transition_variance(part, date.observed) for part, _ in pairs]
    return Prediction(jnp.array(means), jnp.sqrt(jnp.array(variances)))


def simulate_date(
    key: Key, model: TracedModel, params: Params, predicted: Prediction, noise: Array, x: Array
) -> tuple[Prediction, tuple]:
    """The prediction of the next date, after a draw of this one's y and paths."""
    now = predicted.mean + predicted.sd * noise
    y = model.sample(key, params, model.state(now), x)
    return predict_next(model, params, now, Dates(y, x, jnp.asarray(True))), (y, now)


def simulate(
    key: Key, model: TracedModel, params: Params, first: Prediction, regressors: Array
) -> tuple[Path, Array]:
    """Draw y and the paths, for each column of the regressors."""

    def step(predicted: Prediction, today: tuple) -> tuple[Prediction, tuple]:
        return simulate_date(today[0], model, params, predicted, *today[1:])

    (noise_key, key), length = jax.random.split(key), regressors.shape[1]
    noise = jax.random.normal(noise_key, (length, len(model.paths)))
    y, rows = lax.scan(step, first, (jax.random.split(key, length), noise, regressors.T))[1]
    return y, rows.T
