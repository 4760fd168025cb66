"""Priors against SciPy, and the ways to choose them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsv as sv
from jaxsv import priors as pr
from jaxsv.core.distributions import Distribution
from jaxsv.core.priors.resolve import choose_priors, make_prior
from jaxsv.families.registry import SHORT_NAMES, make_problem

FIXED = {"mu": 0.0, "phi": 0.5, "sigma": 1.0}
RANGES = {"mu": (-np.inf, np.inf), "phi": (-1, 1), "sigma": (0, np.inf), "sigma2": (0, np.inf)}


@jax.jit
def along(prior, positions):
    return jax.vmap(prior.constrain)(positions), jax.vmap(prior.to_position)(
        jax.vmap(prior.to_values)(positions)[0]
    )


@pytest.mark.parametrize(
    ("key", "dist", "twin"),
    [
        ("mu", pr.Normal(-1, 2), stats.norm(-1, 2)),
        ("mu", pr.TruncatedNormal(0, 2, -np.inf, -1), stats.truncnorm(-np.inf, -0.5, 0, 2)),
        ("mu", pr.Uniform(-3, 5), stats.uniform(-3, 8)),
        ("phi", pr.Beta(20, 1.5), stats.beta(20, 1.5, -1, 2)),
        ("phi", pr.Normal(0.95, 0.1), stats.norm(0.95, 0.1)),
        ("phi", pr.Normal(-3, 0.3), stats.norm(-3, 0.3)),
        ("phi", pr.Uniform(0, 4), stats.uniform(0, 4)),
        ("phi", pr.Gamma(3, 2), stats.gamma(3, scale=0.5)),
        ("phi", pr.InverseGamma(3, 2), stats.invgamma(3, scale=2)),
        ("phi", pr.LogNormal(0.2, 0.7), stats.lognorm(0.7, scale=np.exp(0.2))),
        ("sigma", pr.HalfNormal(0.5), stats.halfnorm(0, 0.5)),
        ("sigma", pr.Exponential(3), stats.expon(0, 1 / 3)),
        ("sigma2", pr.InverseGamma(2.5, 0.025), stats.invgamma(2.5, scale=0.025)),
        ("sigma2", pr.Uniform(0.01, 4), stats.uniform(0.01, 3.99)),
    ],
    ids=lambda value: repr(value) if isinstance(value, str | Distribution) else "",
)
def test_the_unconstrained_density_carries_the_truncated_distribution(x64, key, dist, twin):
    name = key.removesuffix("2")
    others = {other: value for other, value in FIXED.items() if other != name}
    grid, positions = np.linspace(-18, 18, 20_001), np.zeros((20_001, 3))
    positions[:, list(FIXED).index(name)] = grid
    (params, log_density), back = along(
        make_prior(sv.Model(), others | {key: dist}, 1.0), positions
    )
    density = np.exp(np.asarray(log_density)) * 2 * np.pi  # less the two idle coordinates
    mass = (np.cumsum(density) - density / 2) * (grid[1] - grid[0])
    values = np.asarray(params[name]) ** (1 + (key != name))
    low, high = twin.sf(RANGES[key])
    expected = (low - twin.sf(values)) / (low - high)
    assert_allclose(mass, expected if values[0] < values[-1] else 1 - expected, atol=1e-5)
    assert_allclose(back, positions, atol=1e-5)


def test_the_cut_to_stationary_lags_is_normalised(x64):
    prior = make_prior(sv.Model(ar=2), FIXED | {"ar": pr.Uniform(-2, 2)}, 1.0)
    # The stationary triangle has area 4.
    assert_allclose(prior.log_density(jnp.array([0, 0.5, 1, 0.5, 0.2])), -np.log(4), atol=0.01)
    assert prior.log_density(jnp.array([0, 0.5, 1, 0.9, 0.2])) == -np.inf


def test_overrides_of_the_paper_preset():
    dists = choose_priors(
        SHORT_NAMES["svl"], pr.PAPER | {"sigma": 0.2, "mu": pr.Normal(-10, 1)}, 1.0
    )
    assert dists == {
        "mu": pr.Normal(-10, 1),
        "phi": pr.PAPER["phi"],
        "sigma": 0.2,
        "rho": pr.PAPER["rho"],
    }
    assert choose_priors(sv.Model(), "Paper", 9.0) == choose_priors(sv.Model(), pr.PAPER, 1.0)


def test_a_list_gives_each_entry_its_prior():
    prior = make_prior(sv.Model(ma=2), {"ma": [0.0, pr.Uniform(0, 0.5)], "sigma2": 0.04}, 1.0)
    assert prior.marginals.free.tolist() == [True, True, False, False, True]
    assert prior.marginals.guess[2] == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ("papre", "Did you mean 'paper'"),
        (None, "priors must be"),
        ({"phy": 0.9}, "Did you mean 'phi'"),
        ({"rho": -0.5}, "'rho', which sv does not have"),
        ({"sigma": 0.1, "sigma2": 0.01}, "both 'sigma' and 'sigma2'"),
        ({"phi": 1}, "strictly between -1 and 1"),
        ({"sigma2": -1}, "sigma2 is -1"),
        ({"phi": "beta"}, "must be a distribution from sv.priors"),
        ({"phi": stats.norm()}, "must be a distribution from sv.priors"),
        ({"sigma": pr.Beta(2, 2)}, "needs a bounded range"),
        ({"phi": pr.Uniform(2, 3)}, "has no mass"),
        ({"joint": 3}, "'joint' prior failed"),
        ({"joint": lambda p: p["rho"]}, "KeyError"),
        ({"joint": lambda p: jnp.ones(2)}, "one number"),
    ],
)
def test_bad_priors_are_named(returns, priors, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(returns, priors=priors)


@pytest.mark.parametrize(
    ("dist", "arguments", "message"),
    [
        (pr.Normal, (0, -1), "sd of Normal must be positive"),
        (pr.Normal, (np.nan, 1), "finite"),
        (pr.Uniform, (1, 1), "low must be less than high"),
        (pr.Uniform, (0, np.inf), "finite"),
        (pr.Gamma, ("2", 1), "must be a number"),
    ],
)
def test_bad_distributions_are_named(dist, arguments, message):
    with pytest.raises(sv.InputError, match=message):
        dist(*arguments)


def test_default_jumps_follow_the_noise_and_not_the_level():
    y = 50 + np.random.default_rng(0).normal(size=500)
    model = sv.Model(jumps="normal", intercept=True)
    dist = make_problem(y, model, "default", False).priors["jump_sd"]
    assert np.exp(dist.mean) == pytest.approx(5, rel=0.15)
