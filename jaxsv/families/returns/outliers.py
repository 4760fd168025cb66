"""Which days were outliers or jumps."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Params
from jaxsv.core.transport.posterior import Posterior
from jaxsv.families.returns.density import scale_and_jump_means
from jaxsv.runner.compiling.programs import cached_jit


@cached_jit()
def _sums(posterior: Posterior, draws: Params, paths: Array) -> Array:
    def add(sums: Array, draw: tuple[Params, Array]) -> tuple[Array, None]:
        path = posterior.kept_path(draw[0], draw[1])
        return sums + scale_and_jump_means(posterior.model, draw[0], posterior.data, path)[:2], None

    return jax.lax.scan(add, jnp.zeros((2, paths.shape[-1])), (draws, paths))[0]


def mean_scale_and_jump(posterior: Posterior, values: HostArray, paths: HostArray) -> HostArray:
    """The posterior mean error scale and chance of a jump, from matching draws as (draw, ...)."""
    with jax.enable_x64(True):
        return np.asarray(_sums(posterior, posterior.prior.by_name(values), paths)) / len(paths)
