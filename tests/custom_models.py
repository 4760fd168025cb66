"""Models as a user would write them."""

import jax
import jax.numpy as jnp
from jax.scipy import stats

import jaxsv as sv


def normal(params, h, y, x):
    return stats.norm.logpdf(y, x @ params["coef"] if len(x) else 0.0, jnp.exp(h / 2))


def draw_normal(key, params, h, x):
    return (x @ params["coef"] if len(x) else 0.0) + jnp.exp(h / 2) * jax.random.normal(key)


def normal_cdf(params, h, y, x):
    return stats.norm.cdf(y, 0.0, jnp.exp(h / 2))


def poisson(params, h, y, x):
    return stats.poisson.logpmf(y, jnp.exp(h))


def student(params, h, y, x):
    return stats.t.logpdf(y, params["nu"], scale=jnp.exp(h / 2))


def drifting(params, h, y, x):
    return stats.t.logpdf(y, 5, h["level"] + x @ params["coef"], jnp.exp(h["noise"] / 2))


def draw_drifting(key, params, h, x):
    normals = jax.random.normal(key, (6,))
    error = normals[0] / jnp.sqrt((normals[1:] ** 2).mean())
    return h["level"] + x @ params["coef"] + jnp.exp(h["noise"] / 2) * error


BASIC = sv.DensityModel(normal, sample=draw_normal, cdf=normal_cdf)
LEVERAGE = sv.DensityModel(normal, shock=lambda params, h, y, x: y * jnp.exp(-h / 2))
COUNTS = sv.DensityModel(
    poisson, sample=lambda key, params, h, x: jax.random.poisson(key, jnp.exp(h))
)
TWO_PATHS = sv.DensityModel(
    drifting,
    parameters={"coef": [sv.priors.Normal(0, 1)]},
    paths={"level": "random_walk", "noise": "autoregression"},
    sample=draw_drifting,
)
"""Its density is not log-concave in the level."""
