"""The algebra of the factors against dense matrices."""

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxsv.families.factor import algebra as factors


@jax.jit
def answers(sites, noise):
    known = factors.gather(sites)
    return (
        factors.project(known, sites.design[0]),
        factors.draw(known, noise),
        factors.noise_shares(sites),
        factors.find_noise(known, factors.draw(known, noise)),
    )


@given(st.integers(0, 10**6))
def test_moments_draws_and_shares_match_dense_algebra(seed):
    rng = np.random.default_rng(seed)
    design, noise = np.vstack([rng.normal(size=(4, 3)), np.eye(3)]), rng.normal(size=(3, 2))
    weight = rng.lognormal(0, 2, (7, 2)) * (rng.uniform(size=(7, 2)) < np.c_[[0.7] * 4 + [1] * 3])
    sites = factors.Sites(design, rng.normal(size=(7, 2)), weight)
    with jax.enable_x64(True):
        moments, drawn, shares, recovered = jax.device_get(answers(sites, noise))
    assert_allclose(recovered, noise, atol=1e-8)
    for day, (target, own) in enumerate(zip(sites.target.T, weight.T, strict=True)):
        covariance = np.linalg.inv(precision := design.T * own @ design)
        mean, spread = covariance @ (own * target @ design), design @ covariance @ design.T
        assert_allclose(np.array(moments)[:, day], [design[0] @ mean, spread[0, 0]], 1e-7)
        assert_allclose((drawn[:, day] - mean) @ np.linalg.cholesky(precision), noise[:, day], 1e-6)
        assert_allclose(shares[:, day], own * np.diag(spread), 1e-7)
