"""Transport HMC for one path of a panel, whose series changes from sweep to sweep.

The surrogate is made anew for every move, from that series and a frozen guide. It never depends on
the path or the parameters that are being moved, so each move is reversible.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Path, Scalar, Vector
from jaxsv.models.data import Data
from jaxsv.models.panel import Noisy
from jaxsv.samplers import hmc, points, tuning
from jaxsv.samplers.base import Posterior, Window, select
from jaxsv.samplers.coordinates import path_level, to_params, to_position
from jaxsv.samplers.surrogate import Belief, Held, make_surrogate, smoother
from jaxsv.samplers.transport import to_noise, to_path
from jaxsv.statespace.markov import Moments, marginals


class Guide(NamedTuple):
    """The kernel's tuning, of whose surrogate only the centre and the level stay in use."""

    kernel: tuning.Tuning
    variance: Path
    """That of h about the centre."""
    worth: Scalar

    @property
    def centre(self) -> Path:
        return self.kernel.approximation.surrogate.centre


class Moved(NamedTuple):
    """A path and its parameters, with what its series was worth when they were drawn."""

    values: Vector
    h: Path
    worth: Scalar

    def raised(self, shift: Array) -> "Moved":
        """The path and its `mu`, both higher. Several paths take a shift each."""
        return Moved(self.values.at[..., 0].add(shift), self.h + shift[..., None], self.worth)


def _worth(data: Data, h: Path) -> Scalar:
    noise = data.reading.noise if isinstance(data.reading, Noisy) else 0.0
    return 1 + (data.observed / (1 + noise * jnp.exp(-h)) ** 2).sum()


def _valued(posterior: Posterior, worth: Scalar) -> Posterior:
    return replace(posterior, data=posterior.data._replace(worth=worth))


def first_guide(key: Key, posterior: Posterior, h: Path) -> tuple[Guide, Moved]:
    """Search for the posterior from the level of a rough path, and give its centre too."""
    worth = _worth(posterior.data, h)
    posterior = replace(_valued(posterior, worth), scale=jnp.exp(h.mean() / 2))
    kernel = tuning.prepare(key, posterior)
    surrogate, mean, *_ = kernel.approximation
    params = to_params(posterior, surrogate.level, mean)[0]
    chain = smoother(surrogate.site(posterior.model, params), surrogate.centre, params)
    variance = jnp.minimum(marginals(chain).variance, 4.0)
    centre = Moved(posterior.prior.flatten(params), surrogate.centre, worth)
    return Guide(kernel, variance, worth), centre


def start(key: Key, posterior: Posterior, guide: Guide) -> Moved:
    """A draw from the first approximation."""
    surrogate, mean, root, _ = guide.kernel.approximation
    whitened, noise = points.normal_pair(key, posterior)
    params = to_params(_valued(posterior, guide.worth), surrogate.level, mean + root @ whitened)[0]
    h = to_path(surrogate.site(posterior.model, params), surrogate.centre, params, noise[None])[0]
    return Moved(posterior.prior.flatten(params), h, guide.worth)


def _position(key: Key, posterior: Posterior, guide: Guide, values: Vector) -> Vector:
    """The coordinate of a fixed parameter is an idle standard normal, so it is drawn afresh."""
    level = guide.kernel.approximation.surrogate.level
    position = to_position(_valued(posterior, guide.worth), level, posterior.prior.by_name(values))
    return jnp.where(posterior.prior.marginals.free, position, jax.random.normal(key, values.shape))


def move(key: Key, now: Moved, posterior: Posterior, guide: Guide) -> tuple[Moved, dict]:
    """One trajectory."""
    (idle_key, key), posterior = jax.random.split(key), _valued(posterior, guide.worth)
    prior, found = posterior.prior, guide.kernel.approximation
    level = found.surrogate.level
    anchor = to_params(posterior, level, found.mean)[0]
    surrogate = make_surrogate(posterior, anchor, Belief(Moments(guide.centre, guide.variance)))
    found = found._replace(surrogate=surrogate._replace(level=level))
    kernel = guide.kernel._replace(approximation=found)
    position = _position(idle_key, posterior, guide, now.values)
    current = prior.by_name(now.values)
    noise = to_noise(surrogate.site(posterior.model, current), surrogate.centre, current, now.h)[0]
    before = points.state_at(position, noise, posterior, kernel, Held(found.surrogate))
    # The other blocks of a factor model wait on this path, so its noise turns at full pace.
    pace = 1.0 if isinstance(posterior.data.reading, Noisy) else hmc.SLOWEST_PACE
    after, stats = hmc.transition(key, before, posterior, kernel, pace)
    values = prior.flatten(points.params(after, posterior, kernel))
    moved = jnp.isfinite(after.log_density) & (after.position != position).any()
    values, h = select(moved, (values, after.h), (now.values, now.h))
    kept = {name: stats[name] for name in ("acceptance_rate", "diverging", "n_steps")}
    return Moved(values, h, _worth(posterior.data, guide.centre)), kept


def no_stats(*shape: int) -> dict[str, Array]:
    """The statistics before any move."""
    kinds = {"acceptance_rate": float, "diverging": bool, "n_steps": int}
    return {name: jnp.zeros(shape, kind) for name, kind in kinds.items()}


def add_stats(old: dict, new: dict) -> dict:
    """Those of the last move, but for two totals."""
    return new | {name: old[name] + new[name] for name in ("diverging", "n_steps")}


def window_law(window: Window, scale: Array) -> Moments:
    """The mean and variance of every path over a window."""
    mean, square, _ = window.paths
    return Moments(mean + 2 * jnp.log(scale), jnp.clip(square - mean**2, 0.0, 4.0))


def adapt(guide: Guide, window: Window, law: Moments, posterior: Posterior) -> Guide:
    """Centre the guide on the draws, whose positions are the values and then the worth."""
    found, values = guide.kernel.approximation, window.positions[:, :-1]
    old = to_params(_valued(posterior, guide.worth), found.surrogate.level, found.mean)[0]
    level = path_level(posterior.data, law.mean, 0 * law.mean)
    level = level._replace(mean_shock=found.surrogate.level.mean_shock)
    worth = window.positions[:, -1].mean()
    found = found._replace(
        surrogate=found.surrogate._replace(centre=law.mean, level=level),
        mean=to_position(_valued(posterior, worth), level, old),
    )
    guide = Guide(guide.kernel._replace(approximation=found), law.variance, worth)
    keys = jax.random.split(jax.random.key(0), len(values))
    positions = jax.vmap(lambda key, row: _position(key, posterior, guide, row))(keys, values)
    kernel = tuning.adapt(guide.kernel, Window(positions, window.stats), posterior)
    return guide._replace(kernel=kernel)
