"""The two recurrences behind every Kalman pass, day by day or in parallel over time.

Each returns the value that *enters* every step, starting from zero, so that callers need no
shifted copies. Each has a derivative rule that is one more linear recurrence, so scan bodies stay
a few scalar operations at any order of differentiation, which XLA needs to make a tight loop.

A step of either is a map whose compositions keep its form. `parallel` composes them in a tree, of
depth log n: several times the work, but what suits an accelerator with few chains to run.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import PyTree

from jaxsv._types import Path, Scalar


def entering(compose: Callable, steps: tuple, reverse: bool) -> PyTree:
    """Compose `steps` in parallel. A step's last entry must be the image of zero under it."""
    leaving = lax.associative_scan(compose, steps, reverse=reverse)[-1]
    kept, width = (slice(1, None), (0, 1)) if reverse else (slice(-1), (1, 0))
    return jax.tree.map(lambda x: jnp.pad(x[kept], [width] + [(0, 0)] * (x.ndim - 1)), leaving)


@partial(jax.custom_jvp, nondiff_argnums=(2, 3))
def linear_recurrence(
    slope: Path, offset: Path, reverse: bool = False, parallel: bool = False
) -> Path:
    """Iterate x <- slope[t] x + offset[t], along the first axis."""

    def step(x: Scalar, today: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        return today[0] * x + today[1], x

    def compose(first: tuple, then: tuple) -> tuple:
        return then[0] * first[0], step(first[1], then)[0]

    if parallel:
        return entering(compose, (slope, offset), reverse)
    start = jnp.zeros(offset.shape[1:], jnp.result_type(slope, offset))
    return lax.scan(step, start, (slope, offset), reverse=reverse)[1]


@linear_recurrence.defjvp
def _linear_tangent(
    reverse: bool, parallel: bool, primals: tuple, tangents: tuple
) -> tuple[Path, Path]:
    (slope, offset), (d_slope, d_offset) = primals, tangents
    x = linear_recurrence(slope, offset, reverse, parallel)
    return x, linear_recurrence(slope, d_slope * x + d_offset, reverse, parallel)


@partial(jax.custom_jvp, nondiff_argnums=(3, 4))
def riccati_recurrence(
    offset: Path, damping: Path, gain: Path, reverse: bool = False, parallel: bool = False
) -> Path:
    """Iterate x <- gain[t] s / (1 + damping[t] s), with s = x + offset[t]."""

    def step(x: Scalar, today: tuple[Scalar, Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        total = x + today[0]
        return today[2] * total / (1 + today[1] * total), x

    def compose(first: tuple, then: tuple) -> tuple:
        """Maps x -> c + a x / (1 + b x). No entry is negative, so no digits cancel."""
        (a, b, c), (next_a, next_b, next_c) = first, then
        shrink = 1 / (1 + next_b * c)
        return a * next_a * shrink**2, b + a * next_b * shrink, next_c + next_a * c * shrink

    if parallel:
        shrink = 1 / (1 + damping * offset)
        steps = (gain * shrink**2, damping * shrink, gain * offset * shrink)
        return entering(compose, steps, reverse)
    start = jnp.zeros((), jnp.result_type(offset, damping, gain))
    return lax.scan(step, start, (offset, damping, gain), reverse=reverse)[1]


@riccati_recurrence.defjvp
def _riccati_tangent(
    reverse: bool, parallel: bool, primals: tuple, tangents: tuple
) -> tuple[Path, Path]:
    (offset, damping, gain), (d_offset, d_damping, d_gain) = primals, tangents
    x = riccati_recurrence(offset, damping, gain, reverse, parallel)
    total = x + offset
    shrink = 1 / (1 + damping * total)
    slope = gain * shrink**2
    direct = slope * (d_offset - total**2 * d_damping) + total * shrink * d_gain
    return x, linear_recurrence(slope, direct, reverse, parallel)
