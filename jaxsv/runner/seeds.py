"""Random keys made on the host, which compiles nothing."""

import numbers
from typing import Any

import jax
import numpy as np

from jaxsv._devices import refuse_fork
from jaxsv._types import GENERATOR, HostArray, Key
from jaxsv.errors import InputError

Seed = tuple[int, ...]
"""The words of a key, and then a path to one of its independent streams."""


def as_seed(seed: Any) -> Seed:
    """The words of an integer or a JAX key. `n` and `jax.random.key(n)` are the same seed."""
    if isinstance(seed, numbers.Integral) and not isinstance(seed, bool) and 0 <= int(seed) < 2**64:
        return divmod(int(seed), 2**32)
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if getattr(seed, "dtype", None) == np.uint32 and seed.ndim == 1:
        return tuple(np.asarray(seed).tolist())
    raise InputError(f"seed must be an integer from 0 to 2**64 - 1 or one JAX key, not {seed!r}.")


def key_words(seed: Seed, *stream: int) -> HostArray:
    """The key of one stream of a seed, as two words that NumPy can stack and pickle."""
    return np.random.SeedSequence([len(seed) + len(stream), *seed, *stream]).generate_state(2)


def as_key(words: Any) -> Key:
    """The keys whose words lie along the last axis."""
    return jax.random.wrap_key_data(words, impl=GENERATOR)


def make_key(seed: Seed, *stream: int) -> Key:
    """The key of one stream of a seed."""
    refuse_fork()
    return as_key(jax.device_put(key_words(seed, *stream)))
