"""The two recurrences behind every Kalman pass.

Each returns the value that *enters* every step, starting from zero, so that callers need no
shifted copies. Each has a derivative rule that is one more linear recurrence: scan bodies stay
a few scalar operations at any order of differentiation, which XLA needs to make a tight loop.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from jaxsv._types import Path, Scalar


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def linear_recurrence(slope: Path, offset: Path, reverse: bool = False) -> Path:
    """Iterate x <- slope[t] x + offset[t]."""

    def step(x: Scalar, today: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        return today[0] * x + today[1], x

    start = jnp.zeros((), jnp.result_type(slope, offset))
    return lax.scan(step, start, (slope, offset), reverse=reverse)[1]


@linear_recurrence.defjvp
def _linear_tangent(reverse: bool, primals: tuple, tangents: tuple) -> tuple[Path, Path]:
    (slope, offset), (d_slope, d_offset) = primals, tangents
    x = linear_recurrence(slope, offset, reverse)
    return x, linear_recurrence(slope, d_slope * x + d_offset, reverse)


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def riccati_recurrence(offset: Path, damping: Path, gain: Path, reverse: bool = False) -> Path:
    """Iterate x <- gain[t] s / (1 + damping[t] s), with s = x + offset[t]."""

    def step(x: Scalar, today: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        total = x + today[0]
        return today[2] * total / (1 + today[1] * total), x

    start = jnp.zeros((), jnp.result_type(offset, damping, gain))
    return lax.scan(step, start, (offset, damping, gain), reverse=reverse)[1]


@riccati_recurrence.defjvp
def _riccati_tangent(reverse: bool, primals: tuple, tangents: tuple) -> tuple[Path, Path]:
    (offset, damping, gain), (d_offset, d_damping, d_gain) = primals, tangents
    x = riccati_recurrence(offset, damping, gain, reverse)
    total = x + offset
    shrink = 1 / (1 + damping * total)
    slope = gain * shrink**2
    direct = slope * (d_offset - total**2 * d_damping) + total * shrink * d_gain
    return x, linear_recurrence(slope, direct, reverse)
