"""Running the filters from the host: choosing a grid, and falling back on particles."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsv._types import HostArray, Key, Params, Scalar
from jaxsv.core import grid
from jaxsv.core.data import Data
from jaxsv.core.dynamics import filters_of, particle_filter
from jaxsv.core.grid import Filtered
from jaxsv.core.parameters import AnyModel
from jaxsv.errors import ConvergenceWarning, InputError, warn
from jaxsv.families.returns.model import label
from jaxsv.runner.compiling.programs import cached_jit

SIZES = (48, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048)
LEAK = 1e-7
ROUGHNESS, ROUGH_LEAK = 1.6, 1e-5
"""How much coarser a grid may be, and how much it may leak, in a mean over draws."""
PARTICLES = 10_000


@cached_jit(1, "least")
def _points_needed(model: AnyModel, params: Params, data: Data) -> Scalar:
    return filters_of(model).points_needed(model, params, data)


class GridError(InputError):
    """No grid within the limit gives an accurate answer."""


@cached_jit(3)
def _on_grid(
    model: AnyModel, size: int, by_day: bool, params: Params, data: Data
) -> tuple[Any, Scalar]:
    filtered, leak = filters_of(model).grid_filter(model, size, params, data)
    return filtered if by_day else filtered.log_predictive.sum(), leak


@cached_jit(3)
def _by_particles(
    model: AnyModel, count: int, by_day: bool, key: Key, params: Params, data: Data
) -> Any:
    filtered = particle_filter(model, count, key, params, data)
    return filtered if by_day else filtered.log_predictive.sum()


def require_grid(model: AnyModel, instead: str) -> None:
    """Refuse a model whose state does not fit on a grid."""
    if not filters_of(model).has_grid(model):
        raise GridError(f"The grid filter does not apply to {label(model)}. Use {instead}.")


def on_grid(model: AnyModel, params: Params, data: Data, by_day: bool = False) -> tuple[Any, int]:
    """The log likelihood, or the `by_day` result, on the smallest accurate grid; and its size."""
    instead = "sv.filter(..., method='particle')"
    require_grid(model, instead)
    with jax.enable_x64(True):
        needed = float(_points_needed(model, params, data))
        for size in (size for size in SIZES if size >= needed):
            result, leak = jax.device_get(_on_grid(model, size, by_day, params, data))
            if leak < LEAK:
                return result, size
    cause = (
        "phi or rho is too near 1" if needed > SIZES[-1] else "y is too far from what they allow"
    )
    raise GridError(
        f"No grid of up to {SIZES[-1]} points is accurate at these parameters: {cause}. Check "
        f"the parameters and the unit of y, or use {instead}."
    )


def rough_grid(model: AnyModel, draws: list[Params], data: Data) -> int | None:
    """One size that serves all the draws to about 0.01, so that one program does."""
    if not filters_of(model).has_grid(model):
        return None
    with jax.enable_x64(True):
        needed = [float(_points_needed(model, params, data)) for params in draws]
    return next((x for x in SIZES if x >= max(np.median(needed), max(needed) / ROUGHNESS)), None)


def rough_log_likelihood(
    key: Key, model: AnyModel, size: int | None, params: Params, data: Data, count: int
) -> float:
    """The log likelihood on a `rough_grid`, or by the best filter where that fails."""
    if size is not None:
        with jax.enable_x64(True):
            result, leak = _on_grid(model, size, False, params, data)
        if float(leak) < ROUGH_LEAK:
            return float(result)
    return float(best_filter(key, model, params, data, count)[0])


def by_particles(
    key: Key,
    model: AnyModel,
    params: Params,
    data: Data,
    count: int = PARTICLES,
    by_day: bool = False,
) -> Any:
    """The particle filter's log likelihood, or its `by_day` result."""
    with jax.enable_x64(True):
        return jax.device_get(_by_particles(model, count, by_day, key, params, data))


def best_filter(
    key: Key,
    model: AnyModel,
    params: Params,
    data: Data,
    count: int = PARTICLES,
    by_day: bool = False,
) -> tuple[Any, str]:
    """The grid filter where it is accurate, and else the particle filter; and which it was."""
    try:
        return on_grid(model, params, data, by_day)[0], "grid"
    except GridError:
        return by_particles(key, model, params, data, count, by_day), "particle"


def unpad(filtered: Filtered, data: Data) -> tuple[HostArray, HostArray, HostArray]:
    """The days of the series alone, with NaN for the density and PIT of a missing one."""
    log_predictive, pit, volatility = (np.array(field[: data.length]) for field in filtered)
    unseen = np.asarray(data.observed[: data.length]) == 0
    log_predictive[unseen] = pit[unseen] = np.nan
    return log_predictive, np.clip(pit, 0, 1), volatility


def _warn_of_grid(size: int, inaccurate: Any) -> None:
    if np.any(inaccurate):
        warn(
            f"A grid of {size} points is not accurate at these parameters. Raise grid_size, or "
            f"call log_likelihood outside jit, grad and vmap, where it chooses its own.",
            ConvergenceWarning,
        )


@partial(jax.jit, static_argnums=(0, 1))
def on_fixed_grid(model: AnyModel, size: int, params: Params, data: Data) -> Scalar:
    """The log likelihood, for use in a trace. It warns if the grid is too coarse."""
    filtered, leak = filters_of(model).grid_filter(model, size, params, data)
    tolerance = max(10 * LEAK, 1e3 * float(jnp.finfo(leak.dtype).eps))
    accurate = (leak < tolerance) & (
        grid.SPACING * filters_of(model).points_needed(model, params, data) < size
    )
    jax.debug.callback(partial(_warn_of_grid, size), ~accurate)
    return filtered.log_predictive.sum()
