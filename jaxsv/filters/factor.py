"""An approximate filter for the factor model, which keeps a normal distribution for each path.

Each day, every path is updated by quadrature on the series that the others leave it, a few times
over. The day's density under the predicted distributions is found by importance sampling.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxsv._types import Key, Params, Path
from jaxsv.models import state
from jaxsv.models.observation.quadrature import observe
from jaxsv.models.observation.terms import Day
from jaxsv.models.panel import FactorModel, PanelData, path_model, path_params
from jaxsv.statespace.factor_sites import Row, make_rows, make_sites, read_residual
from jaxsv.statespace.factors import Sites, gather, include, log_likelihood
from jaxsv.statespace.markov import Moments

NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(31)
PASSES, SAMPLES = 3, 1000


def factor_filter(
    model: FactorModel, key: Key, params: Params, data: PanelData, scale: Array, first: Moments
) -> Path:
    """The log density of each day given the earlier ones, from the moments of h on the first."""
    each, rows = path_params(params), make_rows(data, scale)
    unlevered = {name: values for name, values in each.items() if name != "rho"}
    normal = jax.random.normal(key, (len(scale), SAMPLES // 2))
    normal = jnp.hstack([normal, -normal])

    def step(moments: Moments, today: tuple[Array, ...]) -> tuple[Moments, Array]:
        y, observed, noise = (x[:, None] for x in today)
        row, sd = rows._replace(y=y, observed=observed, noise=noise), jnp.sqrt(moments.variance)
        nodes = moments.mean[:, None] + sd[:, None] * NODES

        def update(_: Array, carry: tuple[Array, Moments]) -> tuple[Array, Moments]:
            sites = make_sites(unlevered, carry[0][:, None], row, params["loadings"])
            known = gather(sites)

            def one(part: Params, h: Array, row: Row, site: Sites) -> tuple[Array, Moments]:
                seen = read_residual(include(known, site, -1.0), row, site.design, data)
                day = Day(
                    seen.y,
                    seen.observed,
                    seen.rounding_variance,
                    observation_model=seen.observation_model,
                )
                found = observe(path_model(model), part, day, h)
                weights = jax.nn.softmax(found.log_density + np.log(WEIGHTS))
                ahead = state.transition_mean(part, h, found.shock)
                spread = (ahead - weights @ ahead) ** 2 + state.transition_variance(
                    part, found.known
                )
                return weights @ h, Moments(weights @ ahead, weights @ spread)

            return jax.vmap(one)(each, nodes, row, sites)

        mean, following = lax.fori_loop(0, PASSES, update, (moments.mean, moments))
        standard = ((mean - moments.mean) / sd)[:, None] + normal
        h = moments.mean[:, None] + sd[:, None] * standard
        terms = log_likelihood(make_sites(unlevered, h, row, params["loadings"]))
        terms += (normal**2 - standard**2).sum(0) / 2
        return following, jax.nn.logsumexp(terms) - np.log(SAMPLES)

    return lax.scan(step, first, (rows.y.T, rows.observed.T, rows.noise.T))[1]
