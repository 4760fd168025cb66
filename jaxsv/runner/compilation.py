"""Compiling ahead of time, so that its cost is known apart and is paid once for each shape."""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax

from jaxsv.runner.hardware import default_device

OPTIONS: dict[str, Any] = {
    # Reusing buffers early keeps more of a long series' work in the cache.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Library kernels for long sums stand in the way of fusion.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # So does splitting a sum in levels, which also doubles the kernels of a gradient. Hoisting
    # invariants out of loops makes a kernel of each, a sixth of all, and saves no time.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,while-loop-invariant-code-motion",
}
if jax.__version_info__ < (0, 11):  # its older code generator is as fast, and compiles sooner
    OPTIONS["xla_cpu_use_fusion_emitters"] = False


_TRACING = threading.RLock()  # so that threads which want the same program share it


def _abstract(leaf: Any) -> jax.ShapeDtypeStruct:
    kind = leaf if isinstance(leaf, jax.ShapeDtypeStruct) else jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype)


def trace(function: Callable, static: tuple, *args: Any, shardings: tuple = ()) -> "Program":
    """Trace `function(*static, *args)`, where `args` are arrays or just their shapes.

    `shardings` may hold those of the arguments and that of the result.
    """
    leaves, tree = jax.tree.flatten(args)
    with _TRACING:
        shapes = tuple(map(_abstract, leaves))
        return _trace(function, static, tree, shapes, shardings, default_device())


@lru_cache(maxsize=128)
def _trace(
    function: Callable, static: tuple, tree: Any, leaves: tuple, shardings: tuple, _device: Any
) -> "Program":
    """The device is part of the cache's key, since a compiled program is bound to it."""
    placed = dict(zip(("in_shardings", "out_shardings"), shardings, strict=False))
    jitted = jax.jit(function, static_argnums=tuple(range(len(static))), **placed)
    return Program(jitted.trace(*static, *jax.tree.unflatten(tree, leaves)))


class Program:
    """A traced function with the `shapes` of its output, compiled on first request."""

    def __init__(self, traced: Any) -> None:
        self.shapes = jax.tree.map(_shape, traced.out_info)
        self._traced = traced
        self._lowered: Any = None
        self._compiled: Callable | None = None
        self._lock = threading.RLock()

    def lower(self) -> None:
        """Do the part of compiling that holds the interpreter."""
        with self._lock:
            self._lowered = self._lowered or self._traced.lower()

    def compile(self) -> Callable:
        with self._lock:
            if self._compiled is None:
                self.lower()
                try:
                    options = OPTIONS if jax.default_backend() == "cpu" else None
                    self._compiled = self._lowered.compile(options)
                except jax.errors.JaxRuntimeError:  # XLA may drop an option; other errors recur
                    self._compiled = self._lowered.compile()
            return self._compiled


def _shape(info: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(info.shape, info.dtype)
