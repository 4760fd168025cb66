"""The states of a state-space model: given all of y, and given each date's past alone."""

import jax
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Key, Params
from jaxsv.analysis.diagnostics.summary import QUANTILES, describe
from jaxsv.analysis.forecast.prediction import filter_days
from jaxsv.core.data import Data
from jaxsv.core.dynamics import first_particles
from jaxsv.core.predictive import Mixture
from jaxsv.core.transport.posterior import Posterior
from jaxsv.families.state_space.dynamics import StateSpaceDynamics
from jaxsv.families.state_space.linear_gaussian import draw_states
from jaxsv.families.state_space.traced import TracedStateSpace
from jaxsv.runner.chains.run import Run
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import Seed, make_key

BATCH, PARTICLES = 50, 4000
COLUMNS = ("mean", "sd", *QUANTILES)


@cached_jit(1, "tuned")
def _draw(model: TracedStateSpace, key: Key, draws: tuple[Params, Array], data: Data) -> tuple:
    def one(key: Key, params: Params, rows: Array) -> tuple:
        return draw_states(key, model.systems(params, rows, data), data)

    return jax.vmap(one)(jax.random.split(key, BATCH), *draws)


def smoothed_states(seed: Seed, posterior: Posterior, run: Run) -> tuple[HostArray, HostArray]:
    """Return the states' mean and a draw for each kept path, as (chain, draw, state, time)."""
    (chains, count, _, length), data = run.paths.kept.shape, posterior.data
    rows = np.pad(run.paths.kept, [(0, 0)] * 3 + [(0, len(data.y) - length)], "edge")
    draws = jax.tree.map(np.concatenate, (run.with_paths, rows))
    smoothed = np.empty((2, chains * count, len(posterior.model.states), length))
    for first in range(0, chains * count, BATCH):
        places = np.arange(first, first + BATCH) % (chains * count)
        batch = jax.tree.map(lambda x, places=places: x[places].astype(float), draws)
        with jax.enable_x64(True):
            both = np.array(_draw(posterior.model, make_key(seed, first), batch, data))
        smoothed[:, first : first + BATCH] = both[:, : chains * count - first, :length].mT
    means, drawn = smoothed.reshape(2, chains, count, -1, length)
    return means, drawn


def smoothed_tables(means: HostArray, draws: HostArray) -> dict[str, HostArray]:
    """Return each of `COLUMNS` as (state, time). A draw mirrored about its mean counts too."""
    tables = [
        describe(np.concatenate([*drawn, *(2 * mean - drawn)]))
        for mean, drawn in zip(np.moveaxis(means, 2, 0), np.moveaxis(draws, 2, 0), strict=True)
    ]
    return {column: np.stack([table[column] for table in tables]) for column in COLUMNS}


_first_particles = cached_jit(2, "least")(first_particles)


def filtered_table(seed: Seed, posterior: Posterior, params: Params, state: int) -> HostArray:
    """Return one state's `COLUMNS` by date, from a particle filter at these parameters."""
    dynamics, data, rows = StateSpaceDynamics(posterior.model), posterior.data, []
    with jax.enable_x64(True):
        particles = _first_particles(dynamics, PARTICLES, params, data)
    for _, step, after in filter_days(seed, dynamics, particles, data, 0):
        mean, sd = (by_state[state] for by_state in step.states)
        dist = Mixture(np.exp(after.log_weights), mean, sd)
        if (sd > 1e-9 * np.abs(mean)).all():
            quantiles = np.array([dist.quantile(level) for level in QUANTILES.values()])
        else:  # the data fix the state, given the paths
            quantiles = np.quantile(
                mean, [*QUANTILES.values()], weights=dist.weights, method="inverted_cdf"
            )
        rows.append([*dist.moments(), *quantiles])
    return np.array(rows)
