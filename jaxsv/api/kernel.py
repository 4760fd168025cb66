"""`kernel`: one update of the paths and their parameters, for a user's own Gibbs sampler."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxsv._types import HostArray, Key
from jaxsv.api import _step
from jaxsv.api._step import KernelInfo, KernelState
from jaxsv.core.data import make_data, robust_scale
from jaxsv.core.parameters import Extras
from jaxsv.core.priors.presets import PriorChoice, as_mapping
from jaxsv.core.priors.prior import Prior
from jaxsv.core.priors.resolve import make_prior
from jaxsv.core.special import is_traced
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import InputError
from jaxsv.families.declared.posterior import unit_scale
from jaxsv.families.declared.start import check_density
from jaxsv.families.density import density
from jaxsv.families.density.model import DensityModel, TracedModel, trace_model, untraced
from jaxsv.families.density.posterior import DensityPosterior
from jaxsv.families.returns.model import Model, as_model, error_dist
from jaxsv.families.returns.posterior import ModelPosterior
from jaxsv.families.state_space.forms import is_state_space
from jaxsv.inputs.checks import FEWEST

NO_DATA: Any = None


def _on_host(function: Callable, example: Any, argument: Any) -> Any:
    """Apply a NumPy function, whose result is like `example`, to what may be a tracer."""
    if not is_traced(argument):
        return function(np.asarray(argument, float))
    shapes = jax.eval_shape(lambda x: x, example)
    (leaves, tree), width = jax.tree.flatten(shapes), jnp.asarray(0.0).dtype

    # The host's thread may lack float64, so the numbers travel as bytes.
    def call(raw: Any) -> HostArray:
        found = function(np.array(raw).view(width)[..., 0].astype(float))
        return np.hstack(jax.tree.leaves(found)).astype(width)[:, None].view(np.uint8)

    ends = np.cumsum([leaf.size for leaf in leaves]).tolist()
    result = jax.ShapeDtypeStruct((ends[-1], width.itemsize), np.uint8)
    raw = jax.lax.bitcast_convert_type(argument, np.uint8)
    raw = jax.pure_callback(call, result, raw, vmap_method="sequential")
    parts = jnp.split(jax.lax.bitcast_convert_type(raw, width), ends[:-1])
    return jax.tree.unflatten(
        tree, [x.reshape(s.shape).astype(s.dtype) for x, s in zip(parts, leaves, strict=True)]
    )


def _built_in(model: Model, priors: PriorChoice, y: Array) -> Posterior:
    def settle(values: HostArray) -> Posterior:
        scale = robust_scale(values) if np.any(np.isfinite(values) & (values != 0)) else 1.0
        return ModelPosterior(model, make_prior(model, priors, scale), NO_DATA, np.float64(scale))

    return _on_host(settle, settle(np.ones(1)), y)


def _custom(model: TracedModel, priors: PriorChoice, y: Array, X: Array | None) -> Posterior:
    def settle(levels: HostArray) -> Prior:
        pairs = zip(model.paths, levels.tolist(), strict=True)
        return make_prior(
            model, priors, 1.0, Extras(start={f"mu{end}": (x, 1.0) for (end, _), x in pairs})
        )

    first = settle(np.zeros(len(model.paths)))
    guess = first.by_name(first.marginals.guess)
    if not is_traced(y, X):
        with jax.enable_x64(True):
            wide = trace_model(model.source, 0 if X is None else X.shape[1])
        data = make_data(
            np.asarray(y, float), regressors=(X if X is None else np.asarray(X, float), None)
        )
        check_density(wide, guess, data, pd.RangeIndex(len(y)))
    search = jax.jit(partial(density.flat_levels, density.flat_densities, model))
    prior = _on_host(settle, first, search(guess, make_data(y, regressors=(X, None))))
    return DensityPosterior(model, prior, NO_DATA, unit_scale(len(model.paths)))


@dataclass(frozen=True, eq=False)
class Kernel:
    """The two pure functions that `sv.kernel` returns. They follow the caller's precision.

    Example:
        >>> kernel, (first, second) = sv.kernel("sv"), jax.random.split(jax.random.key(0))
        >>> with jax.enable_x64(True):
        ...     state = kernel.init(first, y.to_numpy())
        ...     state, info = kernel.step(second, state, y.to_numpy(), adapt=True)
    """

    _model: Model | DensityModel
    _priors: PriorChoice
    _hidden: tuple[str, ...] = ()

    def init(self, key: Key, y: Any, X: Any = None) -> KernelState:
        """Start a chain near the posterior of a first series.

        Args:
            key: A JAX key.
            y: The first series. Its scale settles the default priors for the whole run.
            X: The regressors, if the model has any.

        Returns:
            A `KernelState`.
        """
        y, X = self._checked(y, X)
        if isinstance(self._model, Model):
            bare = _built_in(self._model, self._priors, y)
        else:
            traced = trace_model(self._model, 0 if X is None else X.shape[1])
            bare = _custom(traced, self._priors, y, X)
        return _step.init(key, bare, y, X, self._hidden)

    def step(
        self, key: Key, state: KernelState, y: Any, X: Any = None, *, adapt: Any = False
    ) -> tuple[KernelState, KernelInfo]:
        """Update the parameters and `h`, given the present series.

        Args:
            key: A JAX key.
            state: The state from `init` or from the last step.
            y: The series, which may differ at every call. NaN is missing.
            X: The regressors, if the model has any.
            adapt: While this is true the step tunes itself, and its draws must be dropped.
                Otherwise it leaves the posterior given `y` invariant. It may be a traced value.

        Returns:
            The new `KernelState`, and a `KernelInfo`.
        """
        y, X = self._checked(y, X)
        if not isinstance(state, KernelState):
            raise InputError("step takes (key, state, y), with the state that init or step gave.")
        if state.tuned.point.values.ndim != 1:
            raise InputError("The state is that of several chains. Call step under jax.vmap.")
        if len(y) != (length := state.tuned.point.h.shape[-1]):
            raise InputError(
                f"y has {len(y):,} values, but init was given {length:,}. Keep the length, with "
                f"NaN for any that are missing, or call init again."
            )
        columns = getattr(state.tuned.posterior.model, "columns", 0)
        if columns != (0 if X is None else X.shape[1]):
            raise InputError(f"init was given {columns} column(s) of X. Pass as many to step.")
        return _step.step(key, state, y, X, None if adapt is False else adapt, self._hidden)

    def _checked(self, y: Any, X: Any) -> tuple[Array, Array | None]:
        y, X = (x if x is None or is_traced(x) else np.asarray(x, float) for x in (y, X))
        if np.ndim(y) != 1 or len(y) < FEWEST:
            raise InputError(
                f"y has shape {np.shape(y)}, but must be one series of at least {FEWEST} values. "
                f"Use jax.vmap for several."
            )
        if not is_traced(y) and (np.isinf(y).any() or np.isnan(y).all()):
            raise InputError("y has an infinite value, or only NaN. Check how it was computed.")
        if X is None:
            return jnp.asarray(y, float), None
        if isinstance(self._model, Model):
            raise InputError("The step of a built-in model takes no X. Pass it the residuals.")
        if X.ndim not in (1, 2) or len(X) != len(y) or not (is_traced(X) or np.isfinite(X).all()):
            raise InputError(f"X has shape {X.shape}. Give it a finite row for each value of y.")
        return jnp.asarray(y, float), jnp.asarray(X, float).reshape(len(y), -1)


def kernel(model: Model | DensityModel | str = "sv", *, priors: PriorChoice = "default") -> Kernel:
    """Give one update of transport HMC, to use as a block of your own Gibbs sampler.

    Args:
        model: A model of one series without jumps, seasons or a measure, or a `DensityModel`.
        priors: As for `sv.fit`. A number fixes its parameter.

    Returns:
        A `Kernel`, whose `init` and `step` work under `jit`, `scan` and `vmap`.

    Example:
        >>> kernel = sv.kernel("sv", priors={"mu": 0})
    """
    if is_state_space(model):
        raise InputError(
            "The step takes no state-space model. Pass it the residuals, or use sv.fit."
        )
    if isinstance(model, DensityModel):
        make_prior(untraced(model, repr(model)), priors, 1.0)  # which checks them
        return Kernel(model, priors)
    if (model := as_model(model)).jumps:
        raise InputError(
            "The step has no moves for jumps. Use heavy tails, as in 'svt', or sv.fit."
        )
    if model.measure_drift or model.seasonality:
        raise InputError(
            "The step takes no measure and no dates. Leave out those options, or use sv.fit."
        )
    make_prior(model, priors, 1.0)
    if error_dist(model).continuous and not model.leverage:
        # Under leverage the error scales are part of the state, where the caller can use them.
        return Kernel(replace(model, leverage=True), {**as_mapping(priors), "rho": 0.0}, ("rho",))
    return Kernel(model, priors)
