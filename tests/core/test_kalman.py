"""The Kalman code against dense linear algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.test_util import check_grads
from numpy.testing import assert_allclose
from scipy import stats

from jaxsv.core.gaussian import kalman
from jaxsv.core.gaussian.recurrences import linear_recurrence, riccati_recurrence

N = 12


def random_system(seed, missing):
    rng = np.random.default_rng(seed)
    noise, state = rng.uniform(0.1, 2, (2, N))
    covariance = rng.uniform(-0.95, 0.95, N) * np.sqrt(noise * state)
    shift, y = rng.normal(size=(2, N))
    slope = rng.uniform(-1.1, 1.1, N)
    y[list(missing)] = np.nan
    return kalman.StateSpace(noise, shift, slope, state, covariance, 0.3, 1.7), y


def dense_law(system):
    """The mean and covariance of (x, y), built from those of (x[0], e, w)."""
    errors = np.diag(np.r_[system.first_variance, system.noise_variance, system.state_variance])
    for t in range(N):
        errors[1 + t, 1 + N + t] = errors[1 + N + t, 1 + t] = system.covariance[t]
    basis, mean, weights = np.eye(1 + 2 * N), np.zeros(2 * N), np.zeros((2 * N, 1 + 2 * N))
    level, row = system.first_mean, basis[0]
    for t in range(N):
        mean[t], weights[t] = level, row
        mean[N + t] = level
        weights[N + t] = row + basis[1 + t]
        level = system.shift[t] + system.slope[t] * level
        row = system.slope[t] * row + basis[1 + N + t]
    return mean, weights @ errors @ weights.T


def dense_posterior(system, y):
    mean, covariance = dense_law(system)
    seen = N + np.flatnonzero(~np.isnan(y))
    gain = covariance[:N, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    shift = gain @ (y[seen - N] - mean[seen])
    return mean[:N] + shift, covariance[:N, :N] - gain @ covariance[seen, :N]


@given(st.integers(0, 10**6), st.sets(st.integers(0, N - 1), max_size=N - 1))
def test_the_likelihood_matches_dense_algebra(seed, missing):
    system, y = random_system(seed, missing)
    with jax.enable_x64(True):
        log_likelihood = float(jax.jit(kalman.log_likelihood)(system, y))
    mean, covariance = dense_law(system)
    seen = N + np.flatnonzero(~np.isnan(y))
    moments = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
    assert_allclose(log_likelihood, moments.logpdf(y[seen - N]), 0, 1e-9)


def test_simulation_smoother_has_the_dense_mean_and_covariance(x64):
    """A draw is affine in its normal noise, so regression recovers its moments without error."""
    system, y = random_system(1, {0, 5, 6, N - 1})
    keys = jax.random.split(jax.random.key(0), 50)
    paths = jax.jit(jax.vmap(lambda key: kalman.simulation_smoother(key, system, y)))(keys)
    noise = jax.vmap(lambda key: jax.random.normal(key, (N,)))(keys)
    solved = np.linalg.lstsq(np.c_[np.ones(50), noise], np.asarray(paths))[0]
    mean, covariance = dense_posterior(system, y)
    assert_allclose(solved[0], mean, 0, 1e-9)
    assert_allclose(solved[1:].T @ solved[1:], covariance, 0, 1e-9)


@pytest.mark.parametrize("reverse", [False, True])
def test_derivative_rules_match_finite_differences(x64, reverse):
    a, b, c = jnp.asarray(np.random.default_rng(0).uniform(0.2, 0.9, (3, 6)))
    check_grads(jax.jit(lambda a, b: linear_recurrence(a, b, reverse)), (a, b), 1)
    check_grads(
        jax.jit(lambda *arrays: riccati_recurrence(*arrays, reverse)), (a, b, c), 2, ["rev"]
    )
