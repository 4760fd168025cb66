"""The Kalman filter and simulation smoother of one series, for any small number of states.

A vague start would swamp the covariance, whose differences are all that the data tell. So that part
is carried as a square root and updated in Potter's form, which loses half as many digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsv._types import Key, Scalar
from jaxsv.core.data import Data, Gaussian
from jaxsv.core.sampler import select
from jaxsv.core.special import Tree, normal_log_likelihood
from jaxsv.families.state_space.system import System, Systems

States = Float[Array, "time state"]


class Innovation(NamedTuple):
    """y less its mean given the past, and its variance. They are 0 and 1 where y is missing."""

    error: Array
    variance: Array


def _apply(matrix: Array, vector: Array) -> Array:
    """Multiply by a vector as a sum, since a library call costs more than so little arithmetic."""
    return (matrix * vector).sum(-1)


def _product(a: Array, b: Array) -> Array:
    return (a[:, :, None] * b).sum(1)


def covariance(state: Gaussian) -> Array:
    """Return the covariance of the states, with its vague part."""
    return state.cov + _product(state.root, state.root.T)


def predict_y(state: Gaussian, system: System) -> tuple[Scalar, Scalar]:
    """Return the mean and variance of a date's y, given the distribution of its states."""
    design, intercept = system.design, system.obs_intercept
    variance = _apply(_apply(state.cov, design), design) + system.obs_cov
    variance += (_apply(state.root.T, design) ** 2).sum()
    return _apply(state.mean, design) + (0.0 if intercept is None else intercept), variance


def update(state: Gaussian, system: System, y: Scalar, seen: Array) -> tuple[Gaussian, Innovation]:
    """Condition the states on one date's y, and return its innovation too."""
    mean, cov, root = state
    design = jnp.where(seen, system.design, 0.0)
    y = y if system.obs_intercept is None else y - system.obs_intercept
    error, spread = jnp.where(seen, y, 0.0) - _apply(mean, design), _apply(cov, design)
    variance = _apply(spread, design) + jnp.where(seen, system.obs_cov, 1.0)
    gain = spread / variance
    cov = cov - spread[:, None] * gain
    if not root.size:
        return Gaussian(mean + gain * error, cov, root), Innovation(error, variance)
    loading = _apply(root.T, design)
    total = variance + (loading**2).sum()
    mean = mean + (spread + _apply(root, loading)) * (error / total)
    # The root of a regression on the vague parts (de Jong 1991), shrunk by this observation.
    shrink = gain * jnp.sqrt(variance / total)
    shrink += _apply(root, loading) / (total + jnp.sqrt(total * variance))
    return Gaussian(mean, cov, root - shrink[:, None] * loading), Innovation(error, total)


def _moved(mean: Array, system: System) -> Array:
    mean = mean if system.transition is None else _apply(system.transition, mean)
    return mean if system.state_intercept is None else mean + system.state_intercept


def predict(state: Gaussian, system: System) -> Gaussian:
    """Return the distribution of the next date's states, from that of this date's."""
    (mean, cov, root), transition = state, system.transition
    if transition is not None:
        cov, root = _product(transition, _product(transition, cov).T), _product(transition, root)
    return Gaussian(_moved(mean, system), cov + system.state_cov, root)


def _run(
    systems: Systems,
    data: Data,
    keep: Callable[[Gaussian, Innovation], Tree],
    pushes: Array | None = None,
) -> tuple[Gaussian, Tree]:
    """The states after the last date, and what `keep` takes of each prediction and innovation."""

    def step(state: Gaussian, today: tuple) -> tuple[Gaussian, Tree]:
        (y, seen, real, push), system = today[1:], systems.on(today[0])
        state = state if push is None else state._replace(mean=state.mean + push)
        filtered, innovation = update(state, system, y, seen)
        following = predict(filtered, system)
        return select(real, following, state), keep(state, innovation)

    real = jnp.arange(len(data.y)) < data.length
    dates = systems.varying, data.y, data.observed > 0, real, pushes
    first = jax.tree.map(lambda x: jnp.asarray(x, float), data.first_state)
    return lax.scan(jax.checkpoint(step, prevent_cse=False), first, dates)


def kalman_filter(systems: Systems, data: Data) -> tuple[Gaussian, Innovation]:
    """The states after the last date, and the innovation of every date."""
    return _run(systems, data, lambda _, innovation: innovation)


def log_likelihood(systems: Systems, data: Data) -> Scalar:
    """log p(y), with the states integrated out."""
    return normal_log_likelihood(*kalman_filter(systems, data)[1], data.observed > 0)


def _smoothed(systems: Systems, data: Data) -> States:
    """The mean of the states given all of y, from a start with no root.

    It is the prediction plus its covariance times the slope of the log likelihood in it. That slope
    is the backward recursion of Durbin and Koopman (2012, section 4.4), here by autodiff.
    """

    def fit(pushes: States) -> tuple[Scalar, Gaussian]:
        predicted, (error, variance) = _run(systems, data, lambda *both: both, pushes)[1]
        return -(error**2 / variance).sum() / 2, predicted

    slopes, predicted = jax.grad(fit, has_aux=True)(
        jnp.zeros((len(data.y), len(_first(data).mean)))
    )
    return predicted.mean + _apply(predicted.cov, slopes[:, None])


def _first(data: Data) -> Gaussian:
    assert data.first_state is not None
    return data.first_state


def _starting_at(data: Data, mean: Array) -> Data:
    return data._replace(first_state=Gaussian(mean, _first(data).cov, _first(data).root[:, :0]))


def _vague_parts(systems: Systems, data: Data, noise: Array) -> tuple[Array, Array]:
    """The first mean, with the vague parts at their posterior mean and at a draw of them."""
    mean, _, root = _first(data)
    if not root.size:
        return mean, mean

    def residuals(parts: Array) -> Array:
        error, variance = kalman_filter(systems, _starting_at(data, mean + root @ parts))[1]
        return jnp.append(error / jnp.sqrt(variance), parts)

    q, r = jnp.linalg.qr(jax.jacfwd(residuals)(zero := jnp.zeros(root.shape[1])))
    best = -q.T @ residuals(zero)
    shifts = root @ jax.scipy.linalg.solve_triangular(r, jnp.stack([best, best + noise], axis=1))
    return mean + shifts[:, 0], mean + shifts[:, 1]


def _with_covariance(cov: Array, noise: Array) -> Array:
    """Normals with a covariance that may be singular, and have variances of any sizes."""
    sd = jnp.sqrt(jnp.diagonal(cov, 0, -2, -1))
    unit = jnp.where(sd > 0, sd, 1.0)
    values, vectors = jnp.linalg.eigh(cov / unit[..., None] / unit[..., None, :])
    return sd * _apply(vectors, (jnp.sqrt(jnp.maximum(values, 0.0)) * noise)[..., None, :])


def simulate_date(state: Array, system: System, noise: Array) -> tuple[Array, Scalar]:
    """The next states and this date's y, from a standard normal for each."""
    y = _apply(system.design, state) + jnp.sqrt(system.obs_cov) * noise[0]
    y = y if system.obs_intercept is None else y + system.obs_intercept
    return _moved(state, system) + _with_covariance(system.state_cov, noise[1:]), y


def draw_states(key: Key, systems: Systems, data: Data) -> tuple[States, States]:
    """The mean of the states given y, and a draw of them (Durbin and Koopman 2002)."""
    (_, cov, root), length = _first(data), len(data.y)
    noise = jax.random.normal(key, (length + 2, 1 + len(cov)))
    centre, start = _vague_parts(systems, data, noise[-1, : root.shape[1]])
    matrices = systems.constant | systems.varying
    shocks = _with_covariance(matrices["state_cov"], noise[:length, 1:])

    def step(state: Array, today: tuple) -> tuple[Array, Array]:
        transition = systems.on(today[0]).transition
        return (state if transition is None else _apply(transition, state)) + today[1], state

    states = lax.scan(step, _with_covariance(cov, noise[-2, 1:]), (systems.varying, shocks))[1]
    y = _apply(states, matrices["design"]) + jnp.sqrt(matrices["obs_cov"]) * noise[:length, 0]
    mean, rest = jax.vmap(
        lambda first, y: _smoothed(systems, _starting_at(data, first)._replace(y=y))
    )(jnp.stack([centre, start]), jnp.stack([data.y, data.y - y]))
    return mean, rest + states
