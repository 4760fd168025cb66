"""`markov.condition` and `draw_path` in one, with its gradient written out, in four loops.

A loop over days waits on its last result, so the arithmetic that rides along in it is nearly free.
XLA makes tight code of such loops only within `xla_fusion.one_kernel`. Elsewhere the plain
functions are faster, and the tests hold this one to them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxsv._types import Path, Scalar
from jaxsv.core.gaussian.markov import GaussianPotential, Transition, delay
from jaxsv.core.special import sum_of_logs


def scan(
    step: Callable, start: PyTree, days: PyTree, fills: list[float], reverse: bool = False
) -> list:
    """`lax.scan` into arrays that begin as unlike constants, which XLA sets and need not copy."""
    like = jax.tree.leaves(days)[0]

    def body(number: Array, state: tuple) -> tuple:
        day = (len(like) - 1 - number if reverse else number).astype(jnp.uint32)
        today = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, day, keepdims=False), days)
        carry, outputs = step(state[0], today)
        pairs = zip(state[1], outputs, strict=True)
        return carry, [lax.dynamic_update_index_in_dim(rows, x, day, 0) for rows, x in pairs]

    arrays = [jnp.full_like(like, fill) for fill in fills]
    return lax.fori_loop(0, len(like), body, (start, arrays))[1]


def _backward_filter(prior: Transition, potential: GaussianPotential) -> list[Path]:
    """How far each move's variance shrinks, and the precision and score of its prior mean.

    The two are carried as numerators over a common `weight`, so that no step waits on a division.
    """
    dtype = prior.variance.dtype
    large = 2.0 ** (jnp.finfo(dtype).maxexp // 4)

    def step(carry: tuple, today: tuple) -> tuple[tuple, tuple]:
        (precision, score, weight), ((slope, shift, variance), evidence) = carry, today
        grown = (1 + variance * evidence.precision) * weight + variance * precision
        precision = precision + evidence.precision * weight
        score = score + evidence.score * weight - shift * precision
        inverse, unit = 1 / grown, jnp.where(weight > large, 1 / large, 1.0).astype(dtype)
        carry = (unit * slope * slope * precision, unit * slope * score, unit * grown)
        return carry, (weight * inverse, precision * inverse, score * inverse)

    zero = jnp.zeros((), dtype)
    return scan(step, (zero, zero, zero + 1), (prior, potential), [1, 2, 3], reverse=True)


def condition(prior: Transition, potential: GaussianPotential) -> Transition:
    """Condition a chain on its potentials as `markov.condition` does, but with no derivative."""
    shrink, _, score = _backward_filter(prior, potential)
    slope, shift, variance = prior
    return Transition(slope * shrink, shift + variance * score, variance * shrink)


def _forward(prior: Transition, potential: GaussianPotential, noise: Path) -> tuple[tuple, tuple]:
    shrink, _, score = filtered = _backward_filter(prior, potential)
    sd = jnp.sqrt(prior.variance * shrink)

    def step(x: Scalar, today: tuple) -> tuple[Scalar, list]:
        (slope, shift, variance), shrink, score, sd, noise = today
        x = slope * shrink * x + (shift + variance * score + sd * noise)
        return x, [x]

    (path,) = scan(step, jnp.zeros((), sd.dtype), (prior, shrink, score, sd, noise), [4])
    return (path, sum_of_logs(sd)), (prior, filtered, sd, noise, path)


def _backward(
    saved: tuple, cotangents: tuple[Path, Scalar]
) -> tuple[Transition, GaussianPotential, Path]:
    prior, (shrink, precision, score), sd, noise, path = saved
    d_volume, zero = cotangents[1].astype(sd.dtype), jnp.zeros((), sd.dtype)

    def back(later: Scalar, today: tuple) -> tuple[Scalar, list]:
        d_today, slope, shrink = today
        return slope * shrink * later + slope * shrink * d_today, [later + d_today]

    (d_path,) = scan(back, zero, (cotangents[0], prior.slope, shrink), [5], reverse=True)

    def forth(carry: tuple, today: tuple) -> tuple[tuple, tuple]:
        d_precision, d_score = carry
        (slope, shift, variance), shrink, score, d_x, x, step = today
        slope, spread = slope * shrink, variance * shrink
        direct = -spread * (d_x * (x - step / 2) + d_volume / 2)
        direct -= slope * (shift + variance * score) * d_score
        carry = (slope * slope * d_precision + direct, slope * d_score + spread * d_x)
        return carry, carry

    days = (prior, shrink, score, d_path, path, sd * noise)
    d_evidence = scan(forth, (zero, zero), days, [6, 7])
    (d_precision, d_score), before = map(delay, d_evidence), delay(path)
    pull, held = prior.slope * precision, d_path * shrink
    carried = d_precision * pull + d_score * score
    stretch = (d_path * sd * noise + d_volume) * shrink / (2 * prior.variance)
    d_prior = Transition(
        slope=held * before + d_precision * pull + carried,
        shift=held - d_score * pull,
        variance=held * (score - pull * before) + stretch - pull * carried,
    )
    return d_prior, GaussianPotential(d_evidence[1], d_evidence[0]), d_path * sd


@jax.custom_vjp
def posterior_path(
    prior: Transition, potential: GaussianPotential, noise: Path
) -> tuple[Path, Scalar]:
    """The path that standard normal noise gives under the posterior, and the log Jacobian."""
    return _forward(prior, potential, noise)[0]


posterior_path.defvjp(_forward, _backward)
