"""Threads that run compiled code on all cores while the main thread stays interruptible."""

import _thread
import atexit
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Self, TypeVar

import jax

Result = TypeVar("Result")
_THREAD = threading.local()
_DETACHED: set[Future] = set()


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Workers:
    """A pool that computes in float64 on the caller's device. Leaving it waits for no work."""

    def __init__(self, chains: int) -> None:
        # Spare threads crowd the cache, but let three chains share two cores evenly.
        cores = core_count()
        threads = cores if chains % cores == 0 else 2 * cores
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="jaxsv")
        self._left = threading.Event()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._left.set()
        self._pool.shutdown(wait=False, cancel_futures=True)

    def submit(self, function: Callable, *args: object) -> Future:
        device = jax.config.jax_default_device

        def task() -> object:
            _THREAD.left = self._left
            with jax.enable_x64(True), jax.default_device(device):  # both belong to a thread
                return jax.block_until_ready(function(*args))

        return self._pool.submit(task)

    def run(self, function: Callable[..., Result], *args: object) -> Result:
        return gather([self.submit(function, *args)])[0]

    def map(self, function: Callable, *columns: Iterable) -> list:
        return gather([self.submit(function, *args) for args in zip(*columns, strict=True)])


def gather(pending: list[Future]) -> list:
    """The results in order. Windows delivers Ctrl-C only between waits, so they are short."""
    while wait(pending, timeout=0.1).not_done:
        if hasattr(_THREAD, "left") and _THREAD.left.is_set():
            raise CancelledError
    return [future.result() for future in pending]


def detach(function: Callable, *args: object) -> Future:
    """Run what cannot be interrupted in a thread of its own, so that the caller still can be."""
    future: Future = Future()
    x64, device = jax.config.jax_enable_x64, jax.config.jax_default_device

    def task() -> None:
        _DETACHED.add(future)  # here, so that a Ctrl-C cannot leave a future that nothing finishes
        try:
            with jax.enable_x64(x64), jax.default_device(device):
                future.set_result(function(*args))
        except BaseException as error:
            future.set_exception(error)
        _DETACHED.discard(future)

    threading.Thread(target=task, name="jaxsv-compile", daemon=True).start()
    return future


def abandon(status: int) -> None:
    """End the process at once if work is detached. That skips exit handlers, so it is for the
    command alone."""
    if _DETACHED:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)


@atexit.register
def _finish_detached() -> None:
    """Wait for detached work at exit, since XLA may crash if it is torn down while at work."""
    wait(list(_DETACHED))


@cache
def guard_ctrl_c() -> None:
    """From now on, send a Ctrl-C again if Python drops it. Other errors go to the earlier hook.

    Python drops any exception of a finalizer or a callback of the garbage collector. JAX has such a
    callback, which is where a Ctrl-C lands if it comes during a collection. The repeat is delayed,
    or it would land in this hook, and be dropped too.
    """
    earlier_hook, main = sys.unraisablehook, threading.main_thread()

    def hook(dropped: "sys.UnraisableHookArgs") -> None:
        running = threading.current_thread() is main and main.is_alive()
        if dropped.exc_type is KeyboardInterrupt and running:
            repeat = threading.Timer(0.1, _thread.interrupt_main)
            repeat.daemon = True
            repeat.start()
        else:
            earlier_hook(dropped)

    sys.unraisablehook = hook
