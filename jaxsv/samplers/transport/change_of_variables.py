"""A change of variables under which the posterior is close to a normal distribution.

The path, and under leverage each day's error scale, is written as the surrogate's posterior driven
by standard normal noise, and the parameters are mapped so that their tails are light. Every
Jacobian is included, so the density is exact however poor the surrogate is.
"""

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params, Path, Scalar, Vector
from jaxsv.models.density import days, log_joint
from jaxsv.models.model import Model, error_dist
from jaxsv.models.observation.branches import noise_rows
from jaxsv.models.observation.terms import Day
from jaxsv.models.special import LOG_2PI, cast, sum_of_logs, wide_sum
from jaxsv.models.state import total
from jaxsv.samplers.base import Draw, Posterior
from jaxsv.samplers.coordinates import to_params
from jaxsv.samplers.transport.sites import Site
from jaxsv.samplers.transport.surrogate import (
    ConditionedSurrogate,
    linear_model,
    scale_given_path,
    smoother,
)
from jaxsv.statespace import pair
from jaxsv.statespace.fused import posterior_path
from jaxsv.statespace.markov import Transition, draw_path, find_noise

RESOLUTION = 64
"""The least free `sigma`, in units of rounding. Far below it the path's moves round to zero, which
makes a false mode that no chain leaves."""


def noise_size(posterior: Posterior) -> int:
    """A normal a day for each component, and for any continuous error scale or jump."""
    return (posterior.model.components + noise_rows(posterior.model)) * len(posterior.data.y)


def to_path(
    site: Site, centre: Path, params: Params, noise: Array, parallel: bool = False
) -> tuple[Array, Scalar]:
    """The path that rows of noise give, and the log Jacobian."""
    chain = smoother(site, centre, params, parallel)
    if isinstance(chain, Transition):
        return centre + draw_path(chain, noise[0], parallel), sum_of_logs(chain.variance) / 2
    first, second = pair.draw_path(chain, [noise[0], noise[1]], parallel)
    log_volume = sum_of_logs(pair.determinant(chain.covariance)) / 2
    return jnp.stack([centre + first, second]), log_volume


def to_noise(site: Site, centre: Path, params: Params, path: Array) -> tuple[Array, Scalar]:
    """The inverse of `to_path`, with the rows joined, and the same log Jacobian."""
    chain, centred = smoother(site, centre, params), jnp.atleast_2d(path)[0] - centre
    if isinstance(chain, Transition):
        return find_noise(chain, centred), sum_of_logs(chain.variance) / 2
    log_volume = sum_of_logs(pair.determinant(chain.covariance)) / 2
    return jnp.concatenate(pair.find_noise(chain, [centred, path[1]])), log_volume


def with_scale(
    model: Model, params: Params, day: Day, site: Site, centre: Path, path: Array, noise: Array
) -> Day:
    """The days with the error scales that the first row of noise gives, if the sites have any."""
    if site.cross is None or (centred := error_dist(model).centred) is None:
        return day
    mean, variance = scale_given_path(site, centre, params, path)
    scale = centred.scale(params, mean + jnp.sqrt(variance) * noise[0])
    log_proposal = -(noise[0] ** 2 + jnp.log(variance) + LOG_2PI) / 2
    return day._replace(scale=scale._replace(log_weight=scale.log_weight - log_proposal))


def transport(
    posterior: Posterior,
    conditioned: ConditionedSurrogate,
    position: Vector,
    noise: Array,
    fused: bool = False,
) -> Draw:
    """The parameters and the path at (position, noise), and the log of its density times p(y).

    Jump indicators are divided by the mass of their proposal, as the noise is a density too. Each
    day's terms have the precision of `noise`. `fused` is for callers within one kernel.
    """
    params, log_prior = to_params(posterior, conditioned.surrogate.level, position)
    model, rows = posterior.model, noise.reshape(-1, len(conditioned.surrogate.centre))
    daily, data, surrogate = cast((params, posterior.data, conditioned.surrogate), noise.dtype)
    site, centre = surrogate.site(model, daily), surrogate.centre_at(model, daily)
    rest = rows[model.components :]
    if fused and model.components == 1 and not posterior.parallel:
        path, log_volume = posterior_path(*linear_model(site, centre, daily), rows[0])
        path += centre
    else:
        path, log_volume = to_path(site, centre, daily, rows, posterior.parallel)
    day = days(model, daily, data, total(path))._replace(jumped=conditioned.jumped)
    day = with_scale(model, daily, day, site, centre, path, rest)
    log_density = log_joint(model, daily, data, path, rest, day)
    log_density -= (wide_sum(rest**2) + rest.size * LOG_2PI) / 2
    if conditioned.jumped is not None:
        padding = len(centre) - data.length  # which has no jumps
        log_density -= conditioned.log_chance + padding * jnp.log1p(-params["jump_prob"])
    free = posterior.prior.by_name(posterior.prior.marginals.free)["sigma"]
    too_fine = jnp.any(free & (params["sigma"] < RESOLUTION * jnp.finfo(noise.dtype).eps))
    log_prior += jnp.where(too_fine, -jnp.inf, 0.0)
    return Draw(params, path, log_density + log_prior + log_volume)
