"""The algebra for a state of any size, against dense matrices."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from jaxsv.core.gaussian import vector

DAYS = 6


def as_lists(array):
    """From (time, ...) to the nested lists of paths that `vector` takes."""
    return array if array.ndim == 1 else [as_lists(array[:, i]) for i in range(array.shape[1])]


@pytest.mark.parametrize(("size", "parallel"), [(1, False), (2, True), (3, False)])
def test_conditioning_equals_dense_algebra(x64, size, parallel):
    rng = np.random.default_rng(size)
    slope, *factors = 0.5 * rng.normal(size=(3, DAYS, size, size))
    covariance, precision = (x @ x.swapaxes(1, 2) + 0.1 * np.eye(size) for x in factors)
    shift, score, noise = rng.normal(size=(3, DAYS, size))
    slope[0] = 0
    difference = np.eye(DAYS * size) - np.roll(linalg.block_diag(*slope), -size, 1)
    prior_mean = np.linalg.solve(difference, shift.ravel())
    prior_precision = difference.T @ np.linalg.inv(linalg.block_diag(*covariance)) @ difference
    dense = np.linalg.inv(prior_precision + linalg.block_diag(*precision))
    mean = dense @ (prior_precision @ prior_mean + score.ravel())

    @jax.jit
    def run(prior, potential, noise):
        chain = vector.condition(prior, potential, parallel)
        path = vector.draw_path(chain, noise, parallel)
        moments = vector.marginals(chain, parallel)
        return *moments, path, vector.find_noise(chain, path), vector.log_volume(chain)

    prior = vector.Chain(*map(as_lists, (slope, shift, covariance)))
    found = run(prior, vector.Potential(as_lists(score), as_lists(precision)), as_lists(noise))
    means, variances, path, recovered, volume = (np.array(x).T for x in found)
    assert_allclose(means.ravel(), mean)
    assert_allclose(variances, np.einsum("titj->tij", dense.reshape(DAYS, size, DAYS, size)))
    assert_allclose(recovered, noise)
    assert_allclose(2 * volume, np.linalg.slogdet(dense)[1])
    distance = path.ravel() - mean
    assert_allclose(distance @ np.linalg.solve(dense, distance), (noise**2).sum())


@pytest.mark.parametrize(
    ("size", "bent"), [(2, False), pytest.param(3, True, marks=pytest.mark.long)]
)
def test_the_fused_path_has_the_gradient_of_the_plain_one(x64, size, bent):
    rng = np.random.default_rng(0)
    slope, *factors = 0.5 * rng.normal(size=(3, DAYS, size, size))
    point = slope, factors, *rng.normal(size=(4, DAYS, size)), rng.normal(size=DAYS), 0.3

    def objective(fused, point):
        slope, factors, shift, score, noise, weight, days, shared = point
        covariance, precision = (x @ x.swapaxes(1, 2) + 0.1 * np.eye(size) for x in factors)
        prior = vector.Chain(*map(as_lists, (slope, shift, covariance)))
        potential = vector.Potential(as_lists(score), as_lists(precision))
        size_of = jax.tree_util.Partial(lambda a, day, x: a * jax.numpy.sin(day + x), shared)
        bend = vector.NonlinearTerm(as_lists(weight), size_of, days) if bent else None
        path, volume = vector.posterior_path(prior, potential, as_lists(noise), False, fused, bend)
        return jax.numpy.sin(jax.numpy.array(path)).sum() + volume

    run = jax.jit(jax.value_and_grad(objective, 1), static_argnums=0)
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-9), run(True, point), run(False, point))
