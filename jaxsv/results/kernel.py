"""`Kernel`: the checks around one update of a user's own Gibbs sampler."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Key
from jaxsv.core.special import Tree, is_traced
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import InputError
from jaxsv.inputs.checks import FEWEST
from jaxsv.results import kernel_step
from jaxsv.results.kernel_step import KernelInfo, KernelState, View

NO_DATA: Any = None


def on_host(function: Callable, example: Tree, argument: Array) -> Tree:
    """Apply a NumPy function, whose result is like `example`, to what may be a tracer."""
    if not is_traced(argument):
        return function(np.asarray(argument, float))
    shapes = jax.eval_shape(lambda x: x, example)
    (leaves, tree), width = jax.tree.flatten(shapes), jnp.asarray(0.0).dtype

    # The host's thread may lack float64, so the numbers travel as bytes.
    def call(raw: Array) -> HostArray:
        result = function(np.array(raw).view(width)[..., 0].astype(float))
        return np.hstack(jax.tree.leaves(result)).astype(width)[:, None].view(np.uint8)

    ends = np.cumsum([leaf.size for leaf in leaves]).tolist()
    layout = jax.ShapeDtypeStruct((ends[-1], width.itemsize), np.uint8)
    raw = jax.lax.bitcast_convert_type(argument, np.uint8)
    raw = jax.pure_callback(call, layout, raw, vmap_method="sequential")
    parts = jnp.split(jax.lax.bitcast_convert_type(raw, width), ends[:-1])
    return jax.tree.unflatten(
        tree, [x.reshape(s.shape).astype(s.dtype) for x, s in zip(parts, leaves, strict=True)]
    )


@dataclass(frozen=True, eq=False)
class Kernel:
    """The two pure functions that `sv.kernel` returns. They follow the caller's precision.

    Example:
        >>> kernel, (first, second) = sv.kernel("sv"), jax.random.split(jax.random.key(0))
        >>> with jax.enable_x64(True):
        ...     state = kernel.init(first, y.to_numpy())
        ...     state, info = kernel.step(second, state, y.to_numpy(), adapt=True)
    """

    _bare: Callable[[Array, Array | None], Posterior]
    """Makes a posterior with no data, whose default priors follow the scale of a first series."""
    _view: View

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
        return kernel_step.init(key, self._bare(y, X), y, X, self._view)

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
        return kernel_step.step(key, state, y, X, None if adapt is False else adapt, self._view)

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
        if X.ndim not in (1, 2) or len(X) != len(y) or not (is_traced(X) or np.isfinite(X).all()):
            raise InputError(f"X has shape {X.shape}. Give it a finite row for each value of y.")
        return jnp.asarray(y, float), jnp.asarray(X, float).reshape(len(y), -1)
