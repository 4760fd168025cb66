"""`sample` and `cdf` are held to the density: wrong ones are refused, and right ones never."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from jax import random
from jax.scipy import stats

import jaxsv as sv
from jaxsv.families.registry import make_problem
from tests.custom_models import BASIC, COUNTS, draw_normal, normal_cdf

RNG = np.random.default_rng(0)
REAL, WHOLE, UNIT = RNG.normal(size=200), RNG.poisson(3, 200), RNG.uniform(size=200)
GLOBAL_KEY = random.key(0)


def slow(*values, id):
    return pytest.param(*values, id=id, marks=pytest.mark.long)


def sd(h):
    return jnp.exp(h / 2)


def with_cdf(cdf, **changes):
    return replace(BASIC, cdf=lambda *arguments: cdf(normal_cdf(*arguments)), **changes)


def laplace(params, h, y, x):
    return stats.laplace.logpdf(y, 0, sd(h) / 2**0.5)


def shifted(params, h, y, x):
    return stats.norm.logpdf(y, params["mean"], sd(h))


def poisson_cdf(params, h, y, x):
    return stats.poisson.cdf(y, jnp.exp(h))


def censored(params, h, y, x):
    return jnp.where(y > 0, stats.norm.logpdf(y, h), stats.norm.logcdf(-h))


@pytest.mark.parametrize(
    ("model", "y"),
    [
        slow(replace(BASIC, sample=None), REAL, id="cdf alone"),
        slow(
            replace(COUNTS, log_density=lambda p, h, y, x: y * h - jnp.exp(h), cdf=poisson_cdf),
            WHOLE,
            id="counts, without their constant",
        ),
        slow(
            sv.DensityModel(
                lambda p, h, y, x: stats.cauchy.logpdf(y, 0, sd(h)),
                sample=lambda key, p, h, x: sd(h) * random.cauchy(key),
                cdf=lambda p, h, y, x: stats.cauchy.cdf(y, 0, sd(h)),
            ),
            REAL,
            id="no mean",
        ),
        slow(
            sv.DensityModel(
                lambda p, h, y, x: stats.uniform.logpdf(y, 0, jnp.exp(h)),
                sample=lambda key, p, h, x: jnp.exp(h) * random.uniform(key),
                cdf=lambda p, h, y, x: stats.uniform.cdf(y, 0, jnp.exp(h)),
            ),
            UNIT,
            id="a bound that moves",
        ),
        slow(
            sv.DensityModel(
                censored,
                sample=lambda key, p, h, x: jnp.maximum(h + random.normal(key), 0),
                cdf=lambda p, h, y, x: (y >= 0) * stats.norm.cdf(y, h),
            ),
            REAL.clip(0),
            id="an atom",
        ),
    ],
)
def test_a_right_model_passes(model, y):
    assert make_problem(y, model, "default", True).check


@pytest.mark.parametrize(
    ("model", "message"),
    [
        slow(with_cdf(lambda p: p * jnp.nan), "cdf .* is nan at y", id="NaN"),
        slow(with_cdf(jnp.log), "cdf .* no probability", id="log"),
        pytest.param(with_cdf(lambda p: 1 - p), "cdf .* survival function", id="survival"),
        slow(with_cdf(lambda p: p**1.3), "cdf .* share of draws", id="another shape"),
        slow(
            replace(BASIC, sample=None, cdf=lambda p, h, y, x: normal_cdf(p, 2 * h, y, x)),
            "cdf .* does not change with h",
            id="cdf alone, with the variance as its scale",
        ),
        slow(
            replace(BASIC, cdf=None, sample=lambda *arguments: 1.2 * draw_normal(*arguments)),
            "sample .* does not draw from log_density",
            id="too wide",
        ),
        slow(sv.DensityModel(laplace, sample=draw_normal), "does not draw", id="other tails"),
        slow(
            sv.DensityModel(
                shifted, parameters={"mean": sv.priors.Normal(0, 1)}, sample=draw_normal
            ),
            "does not draw",
            id="a parameter left out",
        ),
    ],
)
def test_a_wrong_function_is_refused(model, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(REAL, model)


@pytest.mark.parametrize(
    "noise", [RNG.normal, lambda: random.normal(GLOBAL_KEY), lambda: random.normal(random.key(1))]
)
def test_a_sample_that_ignores_its_key_is_refused(noise):
    model = replace(BASIC, sample=lambda key, p, h, x: sd(h) * noise())
    with pytest.raises(sv.InputError, match=r"sample .* does not use its key"):
        sv.simulate(model, {"mu": 0, "phi": 0.9, "sigma": 0.3}, 10)
