"""A fault in how XLA emits a single kernel ends the process, and so this run of the tests."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsv as sv
from jaxsv.core.transport import hmc
from jaxsv.core.xla_fusion import one_kernel
from jaxsv.families.registry import make_problem
from jaxsv.runner.compiling.programs import EFFORTS

POSTERIOR = SimpleNamespace(fusable=True)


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


@pytest.mark.parametrize("model", ["svml", pytest.param("svlu", marks=pytest.mark.long)])
def test_a_trajectory_is_emitted_as_one_kernel(x64, returns, model, tmp_path):
    """XLA dumps an object file for each kernel. Unfused, a trajectory has dozens."""
    posterior, key = make_problem(returns, model, "default", False).posterior, jax.random.key(0)
    tuning = jax.eval_shape(hmc.prepare, key, posterior)
    state = jax.eval_shape(hmc.init, key, posterior, tuning)

    def trajectory(state, posterior, tuning, steps):
        start = hmc.PhasePoint(state._replace(settled=None), state.position, state.noise)
        given = tuning.approximation.surrogate
        return hmc.integrate(start, 1.0, steps, posterior, tuning, given, 0.6)

    lowered = jax.jit(trajectory).lower(state, posterior, tuning, 3)
    text = lowered.compile(EFFORTS["tuned"] | {"xla_dump_to": str(tmp_path)}).as_text()
    assert " while(" not in text[text.index("ENTRY") :]
    kernels = [path.name for path in tmp_path.glob("*_kernel_module.o")]
    assert sum("xla_metadata_call" in name for name in kernels) == 1
    assert len(kernels) < 20, kernels
