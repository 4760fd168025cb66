"""Threads that run compiled code on all cores while the main thread stays interruptible."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Self

import jax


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

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def submit(self, function: Callable, *args: Any) -> Future:
        device = jax.config.jax_default_device

        def task() -> Any:
            with jax.enable_x64(True), jax.default_device(device):  # both belong to a thread
                return jax.block_until_ready(function(*args))

        return self._pool.submit(task)

    def run(self, function: Callable, *args: Any) -> Any:
        return gather([self.submit(function, *args)])[0]

    def map(self, function: Callable, *columns: Iterable) -> list:
        return gather([self.submit(function, *args) for args in zip(*columns, strict=True)])


def gather(futures: list[Future]) -> list:
    """The results in order. Windows delivers Ctrl-C only between waits, so they are short."""
    while wait(futures, timeout=0.2).not_done:
        pass
    return [future.result() for future in futures]
