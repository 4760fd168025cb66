"""Programs: compiled ahead of time and in the background, once for each shape, and kept on disk."""

import contextlib
import copyreg
import io
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, cached_property, lru_cache, wraps
from pkgutil import resolve_name
from typing import NamedTuple

import jax
from jax.experimental import serialize_executable
from jax.extend.random import threefry_prng_impl
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from jaxsv._devices import default_device
from jaxsv._source import source_digest
from jaxsv.runner.compiling import disk_cache, one_core
from jaxsv.runner.compiling.fingerprint import UserCode, fingerprint
from jaxsv.runner.workers import detach, gather, guard_ctrl_c

# Splitting a sum in levels stands in the way of fusion, and doubles the kernels of a gradient.
# Hoisting invariants out of loops makes a kernel of each, a sixth of all, and saves no time.
_IDLE_PASSES = "tree_reduction_rewriter,while-loop-invariant-code-motion"
OPTIONS: dict[str, str | bool | int] = {
    # Reusing buffers early keeps more of a long series' work in the cache.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # Library kernels for long sums stand in the way of fusion.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it
    "xla_disable_hlo_passes": _IDLE_PASSES,
    "xla_backend_optimization_level": 1,  # as fast as 3, and done sooner
}
if jax.__version_info__ < (0, 11):  # its older code generator is as fast, and compiles sooner
    OPTIONS["xla_cpu_use_fusion_emitters"] = False
_ONE_THREAD = OPTIONS | {"xla_disable_hlo_passes": f"{_IDLE_PASSES},cpu-parallel-task-assigner"}

EFFORTS = {
    "usual": {},
    "tuned": OPTIONS,
    "chain": _ONE_THREAD,
    "least": _ONE_THREAD | {"xla_backend_optimization_level": 0},
}
"""A "chain" splits no operation between threads, since the other chains have the other cores.

On a CPU, "least" compiles in half the time and runs ten times slower, which suits small work.
"""

_TRACING = threading.RLock()  # so that threads which want the same program share it


def _by_name(generator: tuple) -> tuple:
    if generator == threefry_prng_impl:
        return resolve_name, ("jax.extend.random:threefry_prng_impl",)
    return type(generator), tuple(generator)


# A stored program names the generator of its keys. An unpickled copy of that would enter JAX's
# caches, and `jax.random.poisson` refuses all but the original.
copyreg.pickle(type(threefry_prng_impl), _by_name)


class _EntryPickler(pickle.Pickler):
    """Refuses a result that holds a user's function, whose name may later mean other code."""

    def persistent_id(self, value: object) -> None:
        if isinstance(value, UserCode):
            raise pickle.PicklingError


class Signature(NamedTuple):
    """A call `function(*static, *args)`, with only the structure and the shapes of `args`."""

    function: Callable
    static: tuple
    tree: PyTreeDef
    leaves: tuple[jax.ShapeDtypeStruct, ...]
    shardings: tuple
    effort: str
    x64: bool


def _abstract(leaf: PyTree) -> jax.ShapeDtypeStruct:
    shaped = leaf if hasattr(leaf, "shape") else jax.typeof(leaf)
    return jax.ShapeDtypeStruct(shaped.shape, shaped.dtype)


def trace(
    function: Callable, static: tuple, *args: PyTree, shardings: tuple = (), effort: str = "tuned"
) -> "Program":
    """Return the program `function(*static, *args)`, where `args` hold arrays or their shapes.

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
def _trace(signature: Signature, device: jax.Device) -> "Program":
    return Program(signature, device)


@cache
def _link_lapack(platform: str) -> None:
    """Make JAX link LAPACK, by lowering a call to it. A loaded program would crash without it."""
    traced = jax.jit(jax.lax.linalg.cholesky).trace(jax.ShapeDtypeStruct((2, 2), "float32"))
    traced.lower(lowering_platforms=(platform,))


@cache
def _hits_of_jax_cache() -> threading.local:
    """Return an object that has `seen` in each thread that took a program from JAX's cache."""
    hits = threading.local()

    def listen(event: str, **_: object) -> None:
        if event == "/jax/compilation_cache/cache_hits":
            hits.seen = True

    jax.monitoring.register_event_listener(listen)
    return hits


class Program:
    """A function that is loaded from disk or else compiled. `shapes` describes its result."""

    def __init__(self, signature: Signature, device: jax.Device) -> None:
        self._signature, self._lock = signature, threading.Lock()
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
            self.shapes, code, outputs = pickle.loads(stored)
            return self._deserialised(code, outputs)
        except Exception:  # XLA may refuse it in any way, and it is then made anew
            return None

    def _deserialised(self, code: bytes, outputs: PyTreeDef) -> Callable:
        inputs = jax.tree.structure((self._arguments(), {}))
        _link_lapack(self._devices[0].platform)
        place = self._devices[0].client, self._devices
        return serialize_executable.deserialize_and_load(code, inputs, outputs, *place)

    def _arguments(self) -> tuple:
        return jax.tree.unflatten(self._signature.tree, self._signature.leaves)

    @cached_property
    def _traced(self) -> jax.stages.Traced:
        function, static, _, _, shardings, *_ = self._signature
        placed = dict(zip(("in_shardings", "out_shardings"), shardings, strict=False))
        jitted = jax.jit(function, static_argnums=tuple(range(len(static))), **placed)
        device = next(x for x in self._devices if x.process_index == x.client.process_index())
        # Loops are chosen by the default device, and a GPU would round float32 products.
        with jax.default_device(device), jax.default_matmul_precision("highest"):
            return jitted.trace(*static, *self._arguments())

    def start(self) -> None:
        """Do the part of compiling that holds the interpreter, and leave the rest to a thread."""
        with self._lock, jax.enable_x64(self._signature.x64):
            failed = self._future is not None and self._future.done() and self._future.exception()
            if self._loaded is None and (self._future is None or failed):
                alone = self._signature.effort == "chain" and not self._signature.shardings
                stand_in = one_core.stand_in(self._devices[0]) if alone else None
                with jax.default_device(stand_in or jax.default_device.value):
                    lowered = self._traced.lower()
                self._future = detach(self._moved if stand_in else self._finish, lowered)

    def compile(self) -> Callable:
        """Return the compiled function, waiting until it is ready."""
        self.start()
        return self._run_loaded if self._future is None else gather([self._future])[0]

    def _run_loaded(self, *args: PyTree) -> PyTree:
        """Run the loaded program. If it fails, drop its entry and compile it anew."""
        if (loaded := self._loaded) is not None:
            try:
                result = loaded(*args) if self._proven else jax.block_until_ready(loaded(*args))
                self._proven = True
                return result
            except jax.errors.JaxRuntimeError:
                disk_cache.remove(str(self._key))
                self._loaded = None
        return self.compile()(*args)

    def _compiled(self, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
        on_cpu = self._devices[0].platform == "cpu"
        try:
            return lowered.compile(EFFORTS[self._signature.effort] if on_cpu else {})
        except jax.errors.JaxRuntimeError:  # XLA may drop an option; other errors recur
            return lowered.compile()

    def _finish(self, lowered: jax.stages.Lowered) -> Callable:
        hits, compiled = _hits_of_jax_cache(), self._compiled(lowered)
        # A program that JAX loaded from its own cache would serialise without its kernels.
        if self._key is not None and not hasattr(hits, "seen"):
            with contextlib.suppress(Exception):  # not every backend can serialise
                self._store(*serialize_executable.serialize(compiled)[::2])
        return compiled

    def _moved(self, lowered: jax.stages.Lowered) -> Callable:
        """Compile for the device that stands in, and load the result on the real one."""
        try:
            with one_core.outside_jax_cache():
                compiled = self._compiled(lowered)
            code, _, outputs = serialize_executable.serialize(compiled)
            loaded = self._deserialised(code, outputs)
        except Exception:  # a call back to Python, for one, cannot be moved
            return self._finish(self._traced.lower())
        self._store(code, outputs)
        return loaded

    def _store(self, code: bytes, outputs: PyTreeDef) -> None:
        # With no digest, tracing may have imported a file that was edited meanwhile.
        if self._key is not None and source_digest() is not None:
            with contextlib.suppress(Exception):  # a result may hold what cannot be pickled
                _EntryPickler(entry := io.BytesIO()).dump((self.shapes, code, outputs))
                disk_cache.write(self._key, entry.getvalue())


def cached_jit(static: int = 0, effort: str = "usual") -> Callable[[Callable], Callable]:
    """Decorate a function as `jax.jit` does, and keep its programs on disk.

    The first `static` arguments are static. The function cannot be called from traced code.
    """

    def decorate(function: Callable) -> Callable:
        @wraps(function)
        def call(*args: PyTree) -> PyTree:
            program = trace(function, args[:static], *args[static:], effort=effort)
            return program.compile()(*args[static:])

        return call

    return decorate
