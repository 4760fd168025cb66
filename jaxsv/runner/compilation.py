"""Programs: compiled ahead of time and in the background, once for each shape, and kept on disk."""

import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, lru_cache, wraps
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable

from jaxsv.runner import shelf
from jaxsv.runner.fingerprint import fingerprint
from jaxsv.runner.hardware import default_device
from jaxsv.runner.workers import detach, gather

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

EFFORTS = {
    "usual": {},
    "tuned": OPTIONS | {"xla_backend_optimization_level": 2},  # as fast as 3, and done sooner
    "least": OPTIONS | {"xla_backend_optimization_level": 0},
}
"""On a CPU, "least" compiles in half the time and runs six times slower, which suits small work."""

_TRACING = threading.RLock()  # so that threads which want the same program share it


class Recipe(NamedTuple):
    """`function(*static, *args)`, for arguments of this structure and these shapes."""

    function: Callable
    static: tuple
    tree: Any
    leaves: tuple
    shardings: tuple
    effort: str
    x64: bool


def _abstract(leaf: Any) -> jax.ShapeDtypeStruct:
    kind = leaf if hasattr(leaf, "shape") else jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype)


def trace(
    function: Callable, static: tuple, *args: Any, shardings: tuple = (), effort: str = "tuned"
) -> "Program":
    """The program `function(*static, *args)`, where `args` are arrays or just their shapes.

    `shardings` may hold those of the arguments and that of the result.
    """
    leaves, tree = jax.tree.flatten(args)
    shapes, x64 = tuple(map(_abstract, leaves)), jax.config.jax_enable_x64
    with _TRACING:
        return _trace(
            Recipe(function, static, tree, shapes, shardings, effort, x64), default_device()
        )


@lru_cache(maxsize=128)
def _trace(recipe: Recipe, device: Any) -> "Program":
    return Program(recipe, device)


@cache
def _link_lapack() -> None:
    """JAX links LAPACK when it first lowers a call to it. A loaded program would crash before."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))


def _load(key: str, device: Any) -> tuple[Any, Callable] | None:
    if (stored := shelf.read(key)) is None:
        return None
    try:
        shapes, (code, inputs, outputs) = pickle.loads(stored)
        _link_lapack()
        place = device.client, [device]
        return shapes, serialize_executable.deserialize_and_load(code, inputs, outputs, *place)
    except Exception:  # XLA may refuse it in any way, and it is then made anew
        return None


class Program:
    """A function with the `shapes` of its output: from disk, or else traced and then compiled."""

    def __init__(self, recipe: Recipe, device: Any) -> None:
        self._key, self._device, self._effort = fingerprint(recipe, device), device, recipe.effort
        self._lock = threading.Lock()
        self._future: Future | None = None
        if self._key is not None and (found := _load(self._key, device)):
            self.shapes, self._future = found[0], Future()
            self._future.set_result(found[1])
            return
        function, static, tree, leaves, shardings, *_ = recipe
        placed = dict(zip(("in_shardings", "out_shardings"), shardings, strict=False))
        jitted = jax.jit(function, static_argnums=tuple(range(len(static))), **placed)
        self._traced = jitted.trace(*static, *jax.tree.unflatten(tree, leaves))
        self.shapes = jax.tree.map(_abstract, self._traced.out_info)

    def start(self) -> Future:
        """Do the part of compiling that holds the interpreter, and leave the rest to a thread."""
        with self._lock:
            if self._future is None or (self._future.done() and self._future.exception()):
                self._future = detach(self._finish, self._traced.lower())
            return self._future

    def compile(self) -> Callable:
        return gather([self.start()])[0]

    def _finish(self, lowered: Any) -> Callable:
        try:
            compiled = lowered.compile(
                EFFORTS[self._effort] if self._device.platform == "cpu" else {}
            )
        except jax.errors.JaxRuntimeError:  # XLA may drop an option; other errors recur
            compiled = lowered.compile()
        if self._key is not None and shelf.folder() is not None:
            try:
                stored = pickle.dumps((self.shapes, serialize_executable.serialize(compiled)))
            except Exception:  # not every backend can
                return compiled
            shelf.write(self._key, stored)
        return compiled


def kept(static: int = 0, effort: str = "usual") -> Callable[[Callable], Callable]:
    """As `jax.jit` with so many leading static arguments, for calls from the host alone."""

    def decorate(function: Callable) -> Callable:
        @wraps(function)
        def call(*args: Any) -> Any:
            return trace(function, args[:static], *args[static:], effort=effort).compile()(
                *args[static:]
            )

        return call

    return decorate
