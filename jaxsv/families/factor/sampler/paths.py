"""The tuning of one path of a panel, whose moves are those of `transport.gibbs_step`."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import HostArray, Key, Path, Scalar
from jaxsv.core.gaussian.markov import Moments
from jaxsv.core.sampler import Window
from jaxsv.core.special import Tree
from jaxsv.core.transport import gibbs_step, tuning
from jaxsv.core.transport.coordinates import path_level, to_params, to_position
from jaxsv.core.transport.gibbs_step import PathState, StepTuning
from jaxsv.core.transport.posterior import Posterior
from jaxsv.core.transport.records import PathLevel
from jaxsv.families.factor.sampler.clients import ResidualPath


def first_tuning(key: Key, posterior: Posterior, h: Path) -> tuple[StepTuning, PathState]:
    """Search for the posterior from the level of a rough path, and give its centre too."""
    tuned = gibbs_step.prepare(key, replace(posterior, scale=jnp.exp(h.mean() / 2)))
    params = to_params(posterior, tuned.level, tuned.kernel.approximation.mean)[0]
    values = posterior.prior.flatten(params)
    return tuned, PathState(values, tuned.latent.h.mean, tuned.level.information)


def row_of(tree: Tree, number: Array | int) -> Tree:
    """Return one path's part of a pytree that has a leading axis."""
    return jax.tree.map(lambda rows: rows[number], tree)


def with_row(tree: Tree, number: Array, new: Tree) -> Tree:
    """Replace one path's part of a pytree that has a leading axis."""
    return jax.tree.map(
        lambda rows, x: lax.dynamic_update_index_in_dim(rows, x, number, 0), tree, new
    )


def levelled(tuned: StepTuning, posterior: ResidualPath) -> tuple[StepTuning, Scalar]:
    """The tuning, raised to the level of the present series, and the gap that this closes.

    Other blocks raise whole paths by several times the sd that one series leaves their level.
    """
    (first, last, mean, *rest), approximation = tuned.level, tuned.kernel.approximation
    gap = posterior.level_gap(
        to_params(posterior, tuned.level, approximation.mean)[0], tuned.latent
    )
    level, h = PathLevel(first + gap, last + gap, mean + gap, *rest), tuned.latent.h
    tuned = tuned.with_surrogate(approximation.surrogate._replace(level=level))
    return tuned._replace(latent=tuned.latent._replace(h=h._replace(mean=h.mean + gap))), gap


def no_stats(*shape: int) -> dict[str, Array]:
    """The statistics before any move."""
    kinds = {"acceptance_rate": float, "diverging": bool, "n_steps": int}
    return {name: jnp.zeros(shape, kind) for name, kind in kinds.items()}


def window_moments(window: Window, scale: Array | HostArray) -> Moments:
    """The mean and variance of every path over a window."""
    assert window.paths is not None
    mean, square, _ = window.paths
    return Moments(mean + 2 * jnp.log(scale), jnp.clip(square - mean**2, 0.0, 4.0))


def adapt(tuned: StepTuning, window: Window, moments: Moments, posterior: Posterior) -> StepTuning:
    """Centre the tuning on the draws, whose positions are the values and then the information."""
    approximation, values = tuned.kernel.approximation, window.positions[:, :-1]
    level = path_level(posterior.data, moments.mean)._replace(
        mean_shock=tuned.level.mean_shock, information=window.positions[:, -1].mean()
    )
    mean = to_position(posterior, level, to_params(posterior, tuned.level, approximation.mean)[0])
    approximation = approximation._replace(
        surrogate=approximation.surrogate._replace(level=level), mean=mean
    )
    keys = jax.random.split(jax.random.key(0), len(values))
    positions = jax.vmap(lambda key, x: gibbs_step.position_of(key, posterior, level, x))(
        keys, values
    )
    kernel = tuned.kernel._replace(approximation=approximation)
    kernel = tuning.adapt(kernel, Window(positions, window.stats), posterior)
    # Half the change, since the energy error falls so fast with the steps that they would swing.
    kernel = kernel._replace(steps=jnp.sqrt(kernel.steps * tuned.kernel.steps))
    return StepTuning(kernel, tuned.latent._replace(h=moments))
