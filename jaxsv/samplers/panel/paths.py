"""Transport HMC for one path of a panel, whose series changes from sweep to sweep.

The surrogate is made anew for every move, from that series and a frozen tuning. It never depends on
the path or the parameters that are being moved, so each move is reversible.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Path, Scalar, Vector
from jaxsv.models.data import Data
from jaxsv.models.panel import NoisyObservation
from jaxsv.samplers.base import Posterior, Window, select
from jaxsv.samplers.coordinates import path_level, to_params, to_position
from jaxsv.samplers.transport import chain_state, hmc, tuning
from jaxsv.samplers.transport.change_of_variables import to_noise, to_path
from jaxsv.samplers.transport.surrogate import (
    ConditionedSurrogate,
    LatentMoments,
    make_surrogate,
    smoother,
)
from jaxsv.statespace.markov import Moments, marginals


class PathTuning(NamedTuple):
    """The kernel's tuning, of whose surrogate only the centre and the level stay in use."""

    kernel: tuning.Tuning
    variance: Path
    """That of h about the centre."""
    effective_n: Scalar

    @property
    def centre(self) -> Path:
        return self.kernel.approximation.surrogate.centre


class PathState(NamedTuple):
    """A path and its parameters, with the effective length of its series when they were drawn."""

    values: Vector
    h: Path
    effective_n: Scalar

    def raised(self, shift: Array) -> "PathState":
        """The path and its `mu`, both higher. Several paths take a shift each."""
        return PathState(
            self.values.at[..., 0].add(shift), self.h + shift[..., None], self.effective_n
        )


def _effective_n(data: Data, h: Path) -> Scalar:
    noise = (
        data.observation_model.noise
        if isinstance(data.observation_model, NoisyObservation)
        else 0.0
    )
    return 1 + (data.observed / (1 + noise * jnp.exp(-h)) ** 2).sum()


def _with_effective_n(posterior: Posterior, effective_n: Scalar) -> Posterior:
    return replace(posterior, data=posterior.data._replace(effective_n=effective_n))


def first_tuning(key: Key, posterior: Posterior, h: Path) -> tuple[PathTuning, PathState]:
    """Search for the posterior from the level of a rough path, and give its centre too."""
    effective_n = _effective_n(posterior.data, h)
    posterior = replace(_with_effective_n(posterior, effective_n), scale=jnp.exp(h.mean() / 2))
    kernel = tuning.prepare(key, posterior)
    surrogate, mean, *_ = kernel.approximation
    params = to_params(posterior, surrogate.level, mean)[0]
    chain = smoother(surrogate.site(posterior.model, params), surrogate.centre, params)
    variance = jnp.minimum(marginals(chain).variance, 4.0)
    centre = PathState(posterior.prior.flatten(params), surrogate.centre, effective_n)
    return PathTuning(kernel, variance, effective_n), centre


def start(key: Key, posterior: Posterior, tuned: PathTuning) -> PathState:
    """A draw from the first approximation."""
    surrogate, mean, scale_matrix, _ = tuned.kernel.approximation
    whitened, noise = chain_state.normal_pair(key, posterior)
    params = to_params(
        _with_effective_n(posterior, tuned.effective_n),
        surrogate.level,
        mean + scale_matrix @ whitened,
    )[0]
    h = to_path(surrogate.site(posterior.model, params), surrogate.centre, params, noise[None])[0]
    return PathState(posterior.prior.flatten(params), h, tuned.effective_n)


def _position(key: Key, posterior: Posterior, tuned: PathTuning, values: Vector) -> Vector:
    """The coordinate of a fixed parameter is an idle standard normal, so it is drawn afresh."""
    level = tuned.kernel.approximation.surrogate.level
    position = to_position(
        _with_effective_n(posterior, tuned.effective_n), level, posterior.prior.by_name(values)
    )
    return jnp.where(posterior.prior.marginals.free, position, jax.random.normal(key, values.shape))


def move(
    key: Key, now: PathState, posterior: Posterior, tuned: PathTuning
) -> tuple[PathState, dict]:
    """One trajectory."""
    idle_key, key = jax.random.split(key)
    posterior = _with_effective_n(posterior, tuned.effective_n)
    prior, found = posterior.prior, tuned.kernel.approximation
    level = found.surrogate.level
    anchor = to_params(posterior, level, found.mean)[0]
    surrogate = make_surrogate(
        posterior, anchor, LatentMoments(Moments(tuned.centre, tuned.variance))
    )
    found = found._replace(surrogate=surrogate._replace(level=level))
    kernel = tuned.kernel._replace(approximation=found)
    position = _position(idle_key, posterior, tuned, now.values)
    current = prior.by_name(now.values)
    noise = to_noise(surrogate.site(posterior.model, current), surrogate.centre, current, now.h)[0]
    before = chain_state.state_at(
        position, noise, posterior, kernel, ConditionedSurrogate(found.surrogate)
    )
    # The other blocks of a factor model wait on this path, so its noise turns at full pace.
    pace = (
        1.0 if isinstance(posterior.data.observation_model, NoisyObservation) else hmc.SLOWEST_PACE
    )
    after, stats = hmc.transition(key, before, posterior, kernel, pace)
    values = prior.flatten(chain_state.params(after, posterior, kernel))
    moved = jnp.isfinite(after.log_density) & (after.position != position).any()
    values, h = select(moved, (values, after.h), (now.values, now.h))
    kept = {name: stats[name] for name in ("acceptance_rate", "diverging", "n_steps")}
    return PathState(values, h, _effective_n(posterior.data, tuned.centre)), kept


def no_stats(*shape: int) -> dict[str, Array]:
    """The statistics before any move."""
    kinds = {"acceptance_rate": float, "diverging": bool, "n_steps": int}
    return {name: jnp.zeros(shape, kind) for name, kind in kinds.items()}


def add_stats(old: dict, new: dict) -> dict:
    """Those of the last move, but for two totals."""
    return new | {name: old[name] + new[name] for name in ("diverging", "n_steps")}


def window_moments(window: Window, scale: Array) -> Moments:
    """The mean and variance of every path over a window."""
    mean, square, _ = window.paths
    return Moments(mean + 2 * jnp.log(scale), jnp.clip(square - mean**2, 0.0, 4.0))


def adapt(tuned: PathTuning, window: Window, moments: Moments, posterior: Posterior) -> PathTuning:
    """Centre the tuning on the draws, whose positions are the values and then `effective_n`."""
    found, values = tuned.kernel.approximation, window.positions[:, :-1]
    old = to_params(
        _with_effective_n(posterior, tuned.effective_n), found.surrogate.level, found.mean
    )[0]
    level = path_level(posterior.data, moments.mean, 0 * moments.mean)
    level = level._replace(mean_shock=found.surrogate.level.mean_shock)
    effective_n = window.positions[:, -1].mean()
    found = found._replace(
        surrogate=found.surrogate._replace(centre=moments.mean, level=level),
        mean=to_position(_with_effective_n(posterior, effective_n), level, old),
    )
    tuned = PathTuning(tuned.kernel._replace(approximation=found), moments.variance, effective_n)
    keys = jax.random.split(jax.random.key(0), len(values))
    positions = jax.vmap(lambda key, row: _position(key, posterior, tuned, row))(keys, values)
    kernel = tuning.adapt(tuned.kernel, Window(positions, window.stats), posterior)
    return tuned._replace(kernel=kernel)
