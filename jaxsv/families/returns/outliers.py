"""Which days were outliers or jumps."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import HostArray, Params
from jaxsv.core.transport.posterior import Posterior
from jaxsv.families.returns.density import branch_posterior
from jaxsv.runner.compiling.programs import cached_jit


@cached_jit()
def _sums(posterior: Posterior, draws: Params, paths: Array) -> Array:
    def add(sums: Array, draw: tuple[Params, Array]) -> tuple[Array, None]:
        params, path = draw[0], posterior.kept_path(*draw)
        stacked, chances = branch_posterior(posterior.model, params, posterior.data, path)
        fields = jnp.exp(-stacked.log_precision), stacked.jumped
        return sums + jnp.stack([(chances * field).sum(0) for field in fields]), None

    return jax.lax.scan(add, jnp.zeros((2, paths.shape[-1])), (draws, paths))[0]


def mean_scale_and_jump(posterior: Posterior, values: HostArray, paths: HostArray) -> HostArray:
    """Return each day's posterior mean error scale and jump probability, from matching draws."""
    with jax.enable_x64(True):
        return np.asarray(_sums(posterior, posterior.prior.by_name(values), paths)) / len(paths)
