"""A change of variables under which the posterior is close to a normal law.

The path is written as the surrogate's posterior driven by standard normal noise, and the
parameters are mapped so that their tails are light. Every Jacobian is included, so the density
is exact however poor the surrogate is.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar, Vector
from jaxsv.models.density import log_joint
from jaxsv.models.observation import noise_rows
from jaxsv.models.special import LOG_2PI, cast, wide_sum
from jaxsv.samplers.base import Draw, Posterior
from jaxsv.samplers.coordinates import to_params
from jaxsv.samplers.surrogate import Surrogate, smoother
from jaxsv.statespace import pair
from jaxsv.statespace.markov import Transition, draw_path

RESOLUTION = 64
"""The least free `sigma`, in units of rounding. Far below it the path's moves round to zero, which
makes a false mode that no chain leaves."""


@jax.custom_jvp
def _sum_of_logs(values: Path) -> Scalar:
    """One logarithm serves four values, since logarithms are the slowest step on a CPU."""
    if values.dtype == jnp.float32:  # a product would underflow
        return wide_sum(jnp.log(values))
    a, b, c, d = jnp.pad(values, (0, -len(values) % 4), constant_values=1).reshape(4, -1)
    return jnp.log(a * b * c * d).sum()


_sum_of_logs.defjvps(lambda tangent, _, values: wide_sum(tangent / values))


def noise_size(posterior: Posterior) -> int:
    """The length of the noise: a normal a day for each component and each continuous law."""
    return (posterior.model.components + noise_rows(posterior.model)) * len(posterior.data.y)


def to_path(
    surrogate: Surrogate, params: Params, noise: Array, parallel: bool = False
) -> tuple[Array, Scalar]:
    """The path that rows of noise give, and the log Jacobian."""
    chain = smoother(surrogate, params, parallel)
    if isinstance(chain, Transition):
        path = surrogate.centre + draw_path(chain, noise[0], parallel)
        return path, _sum_of_logs(chain.variance) / 2
    first, second = pair.draw_path(chain, [noise[0], noise[1]], parallel)
    log_volume = _sum_of_logs(pair.determinant(chain.covariance)) / 2
    return jnp.stack([surrogate.centre + first, second]), log_volume


def to_noise(surrogate: Surrogate, params: Params, path: Array) -> Array:
    """The inverse of `to_path`, with the rows joined."""
    chain, centred = smoother(surrogate, params), jnp.atleast_2d(path)[0] - surrogate.centre
    if not isinstance(chain, Transition):
        return jnp.concatenate(pair.find_noise(chain, [centred, path[1]]))
    return (centred - chain.slope * jnp.roll(centred, 1) - chain.shift) / jnp.sqrt(chain.variance)


def transport(posterior: Posterior, surrogate: Surrogate, position: Vector, noise: Array) -> Draw:
    """The parameters and the path at (position, noise), and the log of its density times p(y).

    Each day's terms have the precision of `noise`.
    """
    params, log_prior = to_params(posterior, surrogate.level, position)
    rows = noise.reshape(-1, len(surrogate.centre))
    daily, data, surrogate = cast((params, posterior.data, surrogate), noise.dtype)
    path, log_volume = to_path(surrogate, daily, rows, posterior.parallel)
    rest = rows[posterior.model.components :]
    log_density = log_joint(posterior.model, daily, data, path, rest)
    log_density -= (wide_sum(rest**2) + rest.size * LOG_2PI) / 2
    free = posterior.prior.by_name(posterior.prior.marginals.free)["sigma"]
    too_fine = jnp.any(free & (params["sigma"] < RESOLUTION * jnp.finfo(noise.dtype).eps))
    log_prior += jnp.where(too_fine, -jnp.inf, 0.0)
    return Draw(params, path, log_density + log_prior + log_volume)
