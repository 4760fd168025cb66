"""A request that keeps a chain's inner loop on one CPU thread."""

from collections.abc import Callable

import jax

from jaxsv.samplers.base import Posterior


def one_kernel(posterior: Posterior, function: Callable) -> Callable:
    """Ask XLA's CPU backend to emit a function as one kernel.

    Left alone, XLA hands a chain's small kernels to other threads, which compete with the other
    chains, and it dispatches every operation of any but the smallest scan, at 10 to 60 times the
    cost. The function must have no scatter, sort or LAPACK call, and is not to be differentiated.
    """
    try:
        from jax.experimental.scheduling_groups import xla_metadata_call
    except ImportError:
        return function
    # A user's joint term may hold any operation.
    if posterior.prior.joint or jax.default_backend() != "cpu":
        return function
    return xla_metadata_call(function, xla_cpu_small_call="true", inlineable="false")
