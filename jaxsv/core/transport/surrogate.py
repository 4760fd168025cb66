"""The linear-Gaussian model that the sites and the paths' dynamics make together."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxsv._types import Key, Params
from jaxsv.core.gaussian.markov import Moments, delay
from jaxsv.core.gaussian.vector import Chain, condition
from jaxsv.core.special import wide_sum
from jaxsv.core.state import first_variance
from jaxsv.core.transport.posterior import LatentMoments, Posterior, Site, Surrogate


def prior_chain(parts: list[Params], site: Site) -> Chain:
    """The distribution of the paths less their centre, before the potentials."""
    chain, zero = Chain([], [], []), jnp.zeros_like(site.centre[0])
    for i, (part, centre) in enumerate(zip(parts, site.centre, strict=True)):
        phi, mu, own = part.get("phi", 1.0), part["mu"], [float(i == j) for j in range(len(parts))]
        chain.shift.append(delay(mu + phi * (centre - mu) + site.drift[i], mu) - centre)
        slopes = zip(own, site.drift_slope[i], strict=True)
        chain.slope.append([delay(share * phi + x + zero) for share, x in slopes])
        noise = zip(own, site.covariance[i], strict=True)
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
    """A damped step of Gaussian variational inference (Khan and Lin 2017), from a fresh
    surrogate."""
    chain = smoother(posterior.paths(params), posterior.site(surrogate, params), posterior.parallel)
    return posterior.update_moments(surrogate, params, latent, chain)


def damped(old: Moments, shift: Array, variance: Array) -> Moments:
    """Part of the way to new moments, which is safe at outliers."""
    # Far from data the variance can be huge, and averages of exponentials with it.
    variance = (old.variance + jnp.minimum(variance, 4.0)) / 2
    return Moments(old.mean + 0.6 * jnp.clip(shift, -2, 2), variance)


def condition_on_jumps(surrogate: Surrogate, jumped: Array | None) -> Surrogate:
    """The surrogate given the indicators. With None, the jumps are summed out."""
    if jumped is None or (jumps := surrogate.jumps) is None:
        return surrogate
    expansion = jax.tree.map(lambda a, b: jnp.where(jumped, b.T, a.T).T, *jumps[1:])
    log_chance = wide_sum(jnp.log(jnp.where(jumped, jumps.chance, 1 - jumps.chance)))
    return surrogate._replace(expansion=expansion, jumps=None, jumped=jumped, log_chance=log_chance)


def draw_jumps(key: Key, surrogate: Surrogate) -> Array | None:
    """Indicators from their proposal, if the surrogate has any."""
    if (jumps := surrogate.jumps) is None:
        return None
    return jax.random.uniform(key, jumps.chance.shape, jnp.float32) < jumps.chance
