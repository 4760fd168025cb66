"""What a sampler is given, and what it gives to the runner."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float

from jaxsv._types import GENERATOR, Key, Params, Path, Scalar


class Window(NamedTuple):
    """What the chains did in one stretch of warm-up, pooled."""

    positions: Float[Array, "draw free"]
    stats: dict[str, Float[Array, " draw"]]
    paths: Any = None
    """The means of the runner's sums over paths, for the samplers that need them."""


class Sampler(NamedTuple):
    """A sampler as pure functions of a posterior, a tuning and the state of one chain.

    All chains share the tuning. A state has a `position` for the parameters, in coordinates of
    the sampler's choice, and a path `h`.
    """

    prepare: Callable[[Key, Any], Any]
    """The first tuning."""
    init: Callable[[Key, Any, Any], Any]
    """A dispersed starting state."""
    step: Callable[[Key, Any, Any, Any], tuple[Any, dict[str, Array]]]
    """The next state, and statistics of the move under their ArviZ names."""
    adapt: Callable[[Any, Window, Any], Any]
    """A better tuning. States stay valid under it."""
    params: Callable[[Any, Any, Any], Params]
    """The parameters of a state."""
    warmup: int
    """The default length of warm-up."""
    regroups: bool = False
    """Whether, midway through warm-up, all chains go on from the most typical one."""
    cost: Callable[[Any], float] = lambda tuning: 1.0
    """The gradients that a draw takes under a tuning, or one where tuning does not change that."""


class Draw(NamedTuple):
    """A point of the posterior, and its log density in the sampler's coordinates."""

    params: Params
    h: Path
    log_density: Scalar


def nearby_key(key: Key, first: Any = 0, second: Any = 0) -> Key:
    """A key whose words are so much higher. It serves as `fold_in` does, and compiles to nothing.

    Threefry's streams are independent even for consecutive keys (Salmon and others 2011).
    """
    steps = jax.numpy.array([first, second]).astype("uint32")
    return jax.random.wrap_key_data(jax.random.key_data(key) + steps, impl=GENERATOR)


def select(take: Array, new: Any, old: Any) -> Any:
    """One of two like pytrees."""
    return jax.tree.map(lambda a, b: jax.numpy.where(take, a, b), new, old)
