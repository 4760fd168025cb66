"""Programs: compiled ahead of time and in the background, once for each shape, and kept on disk."""

import contextlib
import copyreg
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, cached_property, lru_cache, wraps
from pkgutil import resolve_name
from typing import Any, NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.extend.random import threefry_prng_impl

from jaxsv._devices import default_device
from jaxsv.runner.compiling import disk_cache
from jaxsv.runner.compiling.fingerprint import fingerprint
from jaxsv.runner.workers import detach, gather, guard_ctrl_c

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


def _by_name(generator: Any) -> tuple:
    if generator == threefry_prng_impl:
        return resolve_name, ("jax.extend.random:threefry_prng_impl",)
    return type(generator), tuple(generator)


# A stored program names the generator of its keys. An unpickled copy of that would enter JAX's
# caches, and `jax.random.poisson` refuses all but the original.
copyreg.pickle(type(threefry_prng_impl), _by_name)


class Signature(NamedTuple):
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
    guard_ctrl_c()
    leaves, tree = jax.tree.flatten(args)
    shapes, x64 = tuple(map(_abstract, leaves)), jax.config.jax_enable_x64
    with _TRACING:
        return _trace(
            Signature(function, static, tree, shapes, shardings, effort, x64), default_device()
        )


@lru_cache(maxsize=128)
def _trace(signature: Signature, device: Any) -> "Program":
    return Program(signature, device)


@cache
def _link_lapack(platform: str) -> None:
    """JAX links LAPACK when it first lowers a call to it. A loaded program would crash before."""
    traced = jax.jit(jax.lax.linalg.cholesky).trace(jax.ShapeDtypeStruct((2, 2), "float32"))
    traced.lower(lowering_platforms=(platform,))


@cache
def _hits_of_jax_cache() -> threading.local:
    """Has the attribute `seen` in each thread that took a program from JAX's own cache."""
    hits = threading.local()

    def listen(event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            hits.seen = True

    jax.monitoring.register_event_listener(listen)
    return hits


class Program:
    """A function with the `shapes` of its output: from disk, or else traced and then compiled."""

    def __init__(self, signature: Signature, device: Any) -> None:
        self._recipe, self._lock = signature, threading.Lock()
        self._devices = (
            list(signature.shardings[-1].mesh.devices.flat) if signature.shardings else [device]
        )
        local = all(x.process_index == x.client.process_index() for x in self._devices)
        self._key = (
            fingerprint(signature, self._devices[0]) if local and disk_cache.folder() else None
        )
        self._future: Future | None = None
        self._loaded, self._proven = self._load(), False
        if self._loaded is None:
            self.shapes = jax.tree.map(_abstract, self._traced.out_info)

    def _load(self) -> Callable | None:
        if self._key is None or (stored := disk_cache.read(self._key)) is None:
            return None
        try:
            self.shapes, (code, inputs, outputs) = pickle.loads(stored)
            _link_lapack(self._devices[0].platform)
            place = self._devices[0].client, self._devices
            return serialize_executable.deserialize_and_load(code, inputs, outputs, *place)
        except Exception:  # XLA may refuse it in any way, and it is then made anew
            return None

    @cached_property
    def _traced(self) -> Any:
        function, static, tree, leaves, shardings, *_ = self._recipe
        placed = dict(zip(("in_shardings", "out_shardings"), shardings, strict=False))
        jitted = jax.jit(function, static_argnums=tuple(range(len(static))), **placed)
        return jitted.trace(*static, *jax.tree.unflatten(tree, leaves))

    def start(self) -> None:
        """Do the part of compiling that holds the interpreter, and leave the rest to a thread."""
        with self._lock, jax.enable_x64(self._recipe.x64):
            failed = self._future is not None and self._future.done() and self._future.exception()
            if self._loaded is None and (self._future is None or failed):
                self._future = detach(self._finish, self._traced.lower())

    def compile(self) -> Callable:
        """The function, once it is ready."""
        self.start()
        return self._run_loaded if self._future is None else gather([self._future])[0]

    def _run_loaded(self, *args: Any) -> Any:
        """An entry may load and yet fail to run. It is then dropped and compiled anew."""
        if (loaded := self._loaded) is not None:
            try:
                found = loaded(*args) if self._proven else jax.block_until_ready(loaded(*args))
                self._proven = True
                return found
            except jax.errors.JaxRuntimeError:
                disk_cache.remove(str(self._key))
                self._loaded = None
        return self.compile()(*args)

    def _finish(self, lowered: Any) -> Callable:
        hits, on_cpu = _hits_of_jax_cache(), self._devices[0].platform == "cpu"
        try:
            compiled = lowered.compile(EFFORTS[self._recipe.effort] if on_cpu else {})
        except jax.errors.JaxRuntimeError:  # XLA may drop an option; other errors recur
            compiled = lowered.compile()
        # A program that JAX loaded from its own cache would serialise without its kernels.
        if self._key is not None and not hasattr(hits, "seen"):
            with contextlib.suppress(Exception):  # not every backend can serialise
                stored = pickle.dumps((self.shapes, serialize_executable.serialize(compiled)))
                disk_cache.write(self._key, stored)
        return compiled


def cached_jit(static: int = 0, effort: str = "usual") -> Callable[[Callable], Callable]:
    """As `jax.jit` with so many leading static arguments, for calls from the host alone."""

    def decorate(function: Callable) -> Callable:
        @wraps(function)
        def call(*args: Any) -> Any:
            return trace(function, args[:static], *args[static:], effort=effort).compile()(
                *args[static:]
            )

        return call

    return decorate
