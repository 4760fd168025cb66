"""The device on which this thread computes, and whether this process may compute at all."""

import os
from functools import cache
from typing import Any

import jax

from jaxsv.errors import InputError

_first_process = cache(os.getpid)


def refuse_fork() -> None:
    """A forked child inherits JAX's locks but not the threads that would release them."""
    if _first_process() != os.getpid():
        raise InputError(
            "JAX hangs in a process that was forked after its parent had used jaxsv. Start the "
            "workers with multiprocessing.get_context('spawn'), or use sv.fit_many."
        )


def default_device() -> Any:
    """JAX's setting may be a device, the name of a platform, or unset."""
    refuse_fork()
    chosen = jax.config.jax_default_device
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]
