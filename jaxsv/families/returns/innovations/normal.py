"""Normal errors: λ = 1."""

import jax.numpy as jnp

from jaxsv.families.returns.innovations.base import ErrorDistribution, Scale

DISTRIBUTION = ErrorDistribution(
    parameters=(),
    draw=lambda key, params, shape: jnp.ones(shape),
    components=lambda *_: [Scale(0.0, 0.0)],
    unscaled=True,
)
