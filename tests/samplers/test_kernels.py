"""A fault in how XLA emits a single kernel ends the process, and so this run of the tests."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsv as sv
from jaxsv.samplers.kernels import one_kernel

POSTERIOR = SimpleNamespace(prior=SimpleNamespace(joint=None))


@pytest.mark.parametrize("idle", [np.ones(5), np.full(5, np.nan), np.full(5, np.inf), np.ones(0)])
def test_a_kernel_may_have_an_input_that_it_does_not_need(idle):
    def repeat_sine(x, idle, count):
        idle = jnp.exp(idle)

        def once(_, x):
            return jnp.where(jnp.zeros(5, bool), idle.sum(), jnp.sin(x))

        return one_kernel(POSTERIOR, lambda x: jax.lax.fori_loop(0, count, once, x))(x + 1)

    found = jax.jit(repeat_sine)(np.arange(5.0), idle, 2)
    np.testing.assert_allclose(found, np.sin(np.sin(np.arange(1.0, 6.0))), rtol=1e-5)


def test_the_basic_model_leaves_inputs_idle_and_still_fits():
    y = sv.simulate("sv", {"mu": -1, "phi": 0.9, "sigma": 0.4}, 250).y
    mu = sv.fit(y, "sv").summary().loc["mu"]
    assert abs(mu["mean"] + 1) < 3 * mu["sd"] < 2
