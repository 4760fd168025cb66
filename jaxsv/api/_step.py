"""What `sv.kernel` computes: `transport.gibbs_step`, with a state that a user can read and edit."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core import state
from jaxsv.core.data import Data, ZeroReturns, make_data
from jaxsv.core.sampler import select
from jaxsv.core.transport import gibbs_step
from jaxsv.core.transport.gibbs_step import PathState, StepTuning
from jaxsv.core.transport.posterior import Posterior
from jaxsv.families.returns.model import Model, error_dist

ROUNDING = 1e-3
"""An exact zero stands for a value with this sd, in units of the first series' scale."""
PATIENCE = 8
"""The rejections in a row after which a chain that is still adapting starts again."""


class Tuned(NamedTuple):
    """What a chain carries for the sampler's own use."""

    posterior: Posterior
    """The model and the priors, with no data."""
    tuning: StepTuning
    point: PathState
    adaptations: Array
    rejections: Array


class KernelState(NamedTuple):
    """The state of a chain. To set `params` or `h` yourself, use `_replace`.

    Attributes:
        params: The parameters by name.
        h: The log-variance, or for a `DensityModel` what its functions take as `h`.
        error_scale: Each date's λ, if the errors are a continuous scale mixture. It cannot be set.
        tuned: The sampler's own state, which is private.
    """

    params: Params
    h: Any
    error_scale: Array | None
    tuned: Tuned


class KernelInfo(NamedTuple):
    """What one step did.

    Attributes:
        acceptance_rate: The probability with which the trajectory was accepted.
        is_divergent: Whether it diverged.
        num_integration_steps: The number of gradients that it took.
        observed: The number of dates in the likelihood. The others were not finite, or are lags.
    """

    acceptance_rate: Array
    is_divergent: Array
    num_integration_steps: Array
    observed: Array


def step_data(model: Any, scale: Any, y: Array, X: Array | None) -> Data:
    """A normal density at an exact zero would grow without bound as h falls."""
    rounding = (y == 0) * (ROUNDING * scale) ** 2 if isinstance(model, Model) else jnp.zeros_like(y)
    zero_returns = ZeroReturns._make((rounding, jnp.zeros(len(y), bool)))
    return make_data(y, model.ar, None, zero_returns, (X, None))


def _on_series(posterior: Posterior, y: Array, X: Array | None) -> Posterior:
    return replace(posterior, data=step_data(posterior.model, posterior.scale, y, X))


def _shown(tuned: Tuned, hidden: tuple[str, ...]) -> KernelState:
    model, prior = (tuned.posterior.model, tuned.posterior.prior)
    values, path, _, extra = tuned.point
    params = {name: x for name, x in prior.by_name(values).items() if name not in hidden}
    if not isinstance(model, Model):
        return KernelState(params, model.state(jnp.atleast_2d(path)), None, tuned)
    centred: Any = error_dist(model).centred
    scale = None if extra is None else jnp.exp(-centred.scale(params, extra).log_precision)
    return KernelState(params, state.total(path), scale, tuned)


def _point(now: KernelState) -> PathState:
    """The sampler's own form of a state whose `params` or `h` the user may have set."""
    posterior, _, point, *_ = now.tuned
    prior = posterior.prior
    values = prior.flatten(prior.by_name(point.values) | now.params)
    if isinstance(posterior.model, Model):
        path = state.shifted(point.h, now.h - state.total(point.h)) if point.h.ndim > 1 else now.h
    else:
        rows = [now.h[x] for x in posterior.model.names] if isinstance(now.h, dict) else now.h
        path = jnp.asarray(rows).reshape(point.h.shape)
    values = jnp.where(prior.marginals.free, values, point.values)
    return point._replace(values=values, h=jnp.asarray(path, float))


def _init(key: Key, bare: Posterior, y: Array, X: Array | None, hidden: tuple) -> KernelState:
    posterior, (search_key, key) = _on_series(bare, y, X), jax.random.split(key)
    tuning, zero = gibbs_step.prepare(search_key, posterior), jnp.zeros((), int)
    return _shown(Tuned(bare, tuning, gibbs_step.start(key, posterior, tuning), zero, zero), hidden)


def _adapt(key: Key, tuned: Tuned, posterior: Posterior, acceptance: Array) -> Tuned:
    bare, tuning, point, count, rejections = tuned
    learn_key, key = jax.random.split(key)
    tuning = gibbs_step.learn(learn_key, point, posterior, tuning, acceptance, count)
    rejections = jnp.where(acceptance < 0.01, rejections + 1, 0)
    fresh = gibbs_step.start(key, posterior, tuning)
    stuck = (rejections >= PATIENCE) & jnp.isfinite(fresh.h.sum())
    return Tuned(bare, tuning, select(stuck, fresh, point), count + 1, ~stuck * rejections)


def _step(
    key: Key, now: KernelState, y: Array, X: Array | None, adapt: Any, hidden: tuple
) -> tuple[KernelState, KernelInfo]:
    posterior, (adapt_key, key) = _on_series(now.tuned.posterior, y, X), jax.random.split(key)
    point, stats = gibbs_step.move(key, _point(now), posterior, now.tuned.tuning)
    moved, acceptance = now.tuned._replace(point=point), stats["acceptance_rate"]
    tuned = moved
    if adapt is not None:
        tuned = lax.cond(
            adapt, lambda: _adapt(adapt_key, moved, posterior, acceptance), lambda: moved
        )
    observed = posterior.data.observed.sum().astype(int)
    return _shown(tuned, hidden), KernelInfo(
        acceptance, stats["diverging"], stats["n_steps"], observed
    )


init = jax.jit(_init, static_argnames="hidden")
step = jax.jit(_step, static_argnames="hidden")
