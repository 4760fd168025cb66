"""The linear-Gaussian model that the sites and the paths' dynamics make together."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Params
from jaxsv.core.gaussian.markov import Moments, delay
from jaxsv.core.gaussian.vector import Chain, condition
from jaxsv.core.state import first_variance
from jaxsv.core.transport.posterior import Posterior
from jaxsv.core.transport.records import LatentMoments, Site, Surrogate


def prior_chain(parts: list[Params], site: Site) -> Chain:
    """The distribution of the paths less their centre, before the potentials."""
    chain, zero = Chain([], [], []), jnp.zeros_like(site.centre[0])
    for i, (part, centre) in enumerate(zip(parts, site.centre, strict=True)):
        phi = part.get("phi", 1.0)
        mu = part["mu"]
        unit_row = [float(i == j) for j in range(len(parts))]
        chain.shift.append(delay(mu + phi * (centre - mu) + site.drift[i], mu) - centre)
        slopes = zip(unit_row, site.drift_slope[i], strict=True)
        chain.slope.append([delay(share * phi + x + zero) for share, x in slopes])
        noise = zip(unit_row, site.covariance[i], strict=True)
        chain.covariance.append(
            [delay(x + zero, share * first_variance(part)) for share, x in noise]
        )
    return chain


def smoother(parts: list[Params], site: Site, parallel: bool = False) -> Chain:
    """The surrogate's posterior of the paths less their centre."""
    return condition(prior_chain(parts, site), site.potential, parallel)


def improved_moments(
    posterior: Posterior, surrogate: Surrogate, params: Params, latent: LatentMoments
) -> LatentMoments:
    """Take a damped step of Gaussian variational inference (Khan and Lin 2017)."""
    chain = smoother(posterior.paths(params), posterior.site(surrogate, params), posterior.parallel)
    return posterior.update_moments(surrogate, params, latent, chain)


def damped(old: Moments, shift: Array, variance: Array) -> Moments:
    """Move part of the way from old moments to new ones, which is safe at outliers."""
    # Far from data the variance can be huge, and averages of exponentials with it.
    variance = (old.variance + jnp.minimum(variance, 4.0)) / 2
    return Moments(old.mean + 0.6 * jnp.clip(shift, -2, 2), variance)
