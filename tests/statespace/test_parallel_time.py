"""The recursions in parallel over time equal the sequential ones."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsv.inputs.problem import make_problem
from jaxsv.samplers.surrogate import make_surrogate
from jaxsv.samplers.transport import to_path, transport
from jaxsv.statespace import kalman
from jaxsv.statespace.markov import Moments

LENGTH = 100_000


def assert_same(found, right):
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-8, atol=1e-8), found, right)


@jax.jit(static_argnums=0)
def _passes(parallel, system, y, surrogate, params, noise):
    return (
        kalman.kalman_filter(system, y, parallel),
        kalman.kalman_smoother(system, y, parallel),
        to_path(surrogate, params, noise, parallel),
    )


def surrogate_of(y, model, params):
    posterior = make_problem(y, model, {}, False).padded(len(y))
    return posterior, jax.jit(make_surrogate)(posterior, params, Moments(0 * y, 0 * y + 0.3))


@pytest.mark.parametrize("phi", [0.5, 0.9999])
def test_kalman_and_transport_at_100_000_days(x64, phi):
    rng, params = np.random.default_rng(0), {"mu": 0.0, "phi": phi, "sigma": 0.02, "rho": -0.6}
    y, noise, variance = (
        rng.normal(size=LENGTH),
        rng.normal(size=(1, LENGTH)),
        rng.uniform(0.1, 7, LENGTH),
    )
    surrogate, ones = surrogate_of(y, "svl", params)[1], np.ones(LENGTH)
    system = kalman.StateSpace(
        0 * y, 1.0, variance, 0 * y, phi * ones, 4e-4 * ones, 0.003 * ones, 0.0, 2.0
    )
    arguments = (
        system,
        np.where(rng.uniform(size=LENGTH) < 0.05, np.nan, y),
        surrogate,
        params,
        noise,
    )
    assert_same(_passes(True, *arguments), _passes(False, *arguments))


def check_gradient(model, length):
    rng = np.random.default_rng(1)
    posterior = make_problem(rng.normal(size=100), model, {}, False).padded(100)
    data = jax.tree.map(lambda x: x[..., :length] if x.ndim else np.int32(length), posterior.data)
    posterior, position = (
        replace(posterior, data=data),
        0.3 * rng.normal(size=len(posterior.prior.layout)),
    )
    noise, flat = rng.normal(size=posterior.model.components * length), jax.numpy.zeros(length)

    @jax.jit
    def slopes(posterior):
        params = posterior.prior.constrain(position)[0]
        surrogate = make_surrogate(posterior, params, Moments(flat, flat + 0.3))
        density = lambda *point: transport(posterior, surrogate, *point).log_density  # noqa: E731
        return jax.value_and_grad(density, (0, 1))(position, noise)

    assert_same(slopes(replace(posterior, parallel=True)), slopes(posterior))


def test_the_density_and_its_gradient(x64):
    check_gradient("svl", 37)
