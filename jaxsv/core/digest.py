"""What the traced form of a user's function shows: whether it fuses, and a digest of it."""

import hashlib
import uuid
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jaxtyping import PyTree

FUSABLE = frozenset(
    """abs acosh add add_any and asinh atan atanh broadcast_in_dim cbrt ceil clamp concatenate
    convert_element_type copy cos cosh custom_jvp_call digamma div dot_general dynamic_slice
    dynamic_update_slice eq erf erf_inv erfc exp exp2 expm1 floor ge gt integer_pow iota is_finite
    jit le lgamma log log1p logistic lt max min mul ne neg not or pad pow reduce_max reduce_min
    reduce_sum reshape round rsqrt select_n sign sin sinh slice split sqrt square squeeze stack
    bitcast_convert_type cospi polynomial rem shift_right_arithmetic sinpi
    stop_gradient sub tan tanh transpose unstack xor""".split()  # noqa: SIM905
)
"""Operations that XLA is known to emit within one kernel. Another could end the process."""
UNREPEATABLE = "callback:"
"""Starts the digest of a function that calls back into Python. No two such digests are equal."""


def _nested(jaxpr: Jaxpr | ClosedJaxpr) -> Iterator[Jaxpr | ClosedJaxpr]:
    """Yield a jaxpr and all those within it, such as the bodies of a jit, a loop or a branch."""
    yield jaxpr
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from _nested(inner)


def is_fusable(function: Callable, *example: PyTree) -> bool:
    """Return whether a function, called on `example`, uses only the operations in `FUSABLE`."""
    jaxprs = _nested(jax.make_jaxpr(function)(*example))
    return FUSABLE.issuperset(step.primitive.name for jaxpr in jaxprs for step in jaxpr.eqns)


def _constants(closed: ClosedJaxpr) -> Iterator[jax.Array]:
    """Yield every number and table that a jaxpr holds, at any depth."""
    for jaxpr in _nested(closed):
        yield from getattr(jaxpr, "consts", ())
        atoms = [x for equation in jaxpr.eqns for x in equation.invars]
        atoms += getattr(jaxpr, "jaxpr", jaxpr).outvars
        yield from (x.val for x in atoms if isinstance(x, Literal))


def digest_of(function: Callable, *example: PyTree) -> str:
    """Return text that changes with what a function computes on arguments like `example`.

    Pass a new function object each time, since JAX would reuse the trace of an old one.
    """
    traced = jax.jit(function, keep_unused=True).trace(*example)
    if "callback" in (text := traced.lower().as_text()):  # whose Python code does not show
        return UNREPEATABLE + uuid.uuid4().hex
    digest = hashlib.sha256(text.encode())
    for constant in _constants(traced.jaxpr):  # the text may leave out a large table
        is_key = jax.dtypes.issubdtype(jax.typeof(constant).dtype, jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return digest.hexdigest()
