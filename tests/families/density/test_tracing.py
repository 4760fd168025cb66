"""The key of a user's function follows all that it computes, wherever its tables lie."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxsv as sv
from jaxsv.families.declared.tracing import Traced
from jaxsv.families.density.model import trace_model
from jaxsv.families.registry import make_problem
from jaxsv.families.state_space.traced import traced_form
from tests.custom_models import COUNTS, normal

PARAMS = {"mu": -0.5, "phi": 0.95, "sigma": 0.3}


def table_with(entry):
    """Too large for JAX to write into the text of a lowered function."""
    return np.where(np.arange(300) == 150, entry, 0.0)


def in_jit(table):
    return jax.jit(lambda h: (jnp.asarray(table) + 0 * h).sum())


def in_scan(table):
    return lambda h: lax.scan(lambda x, _: (in_jit(table)(x), None), h, length=2)[0]


def in_branch(table):
    return lambda h: lax.cond(h > 0, in_jit(jnp.asarray(table)), lambda h: h, h)


def in_derivative(table):
    same = jax.custom_jvp(lambda h: h)
    same.defjvp(lambda h, change: (h[0], change[0] * in_jit(table)(h[0])))
    return same


def as_result(table):
    return lambda h: (jax.jit(lambda: table)() * h).sum()


def density_of(term):
    return sv.DensityModel(jax.jit(lambda p, h, y, x: normal(p, h, y, x) + term(h)))


def matrices_of(term):
    def matrices(params, h, x):
        return {"design": 1, "obs_cov": jnp.exp(term(h)), "transition": 1, "state_cov": 1}

    return sv.StateSpaceModel(matrices, states={"level": 0})


@pytest.mark.parametrize("hide", [in_jit, in_scan, in_branch, in_derivative, as_result])
@pytest.mark.parametrize(
    ("make", "trace"), [(density_of, trace_model), (matrices_of, traced_form)], ids=["pdf", "ssm"]
)
def test_models_are_equal_only_if_their_tables_are(hide, make, trace, x64):
    first, same, other = (trace(make(hide(table_with(entry))), 0) for entry in (1.0, 1.0, 2.0))
    assert (first, first.digest) == (same, same.digest)
    assert first != other
    assert first.digest != other.digest  # by which a checkpoint knows its model


def test_the_name_of_a_matrix_is_part_of_the_digest(x64):
    def digest(name):
        return Named(
            "matrices", "a, b", lambda a, b: {name: a * b}, (np.zeros(()),) * 2, True
        ).digest

    class Named(Traced):
        def _checked(self, result):
            return result

    assert digest("obs_intercept") != digest("state_intercept")


def test_unused_data_terms_are_part_of_the_digest_since_programs_pass_them_on(x64):
    def digest(term):
        def log_density(params, h, y, x):
            return (term(y) * h, normal(params, h, y, x))[1]

        return trace_model(sv.DensityModel(log_density), 0).digest

    assert digest(jnp.sin) != digest(jnp.cos)


@pytest.mark.long
def test_two_tables_give_two_likelihoods(returns):
    first, second = (
        sv.log_likelihood(returns, density_of(in_jit(table_with(entry))), PARAMS)
        for entry in (0.0, 1.0)
    )
    assert second == pytest.approx(first + len(returns))


def test_a_joint_prior_gets_new_programs_when_its_table_changes(returns, x64):
    table = table_with(1.0)
    priors = {"joint": lambda params: -(table * params["phi"]).sum()}
    density = jax.jit(lambda prior: prior.log_density(prior.marginals.guess))
    before = float(density(make_problem(returns, "sv", priors, True).posterior.prior))
    table = table_with(2.0)
    prior = make_problem(returns, "sv", priors, True).posterior.prior
    assert float(density(prior)) == pytest.approx(before - prior.marginals.guess[1], abs=1e-4)


@pytest.mark.long
def test_draws_do_not_depend_on_the_default_generator_of_jax():
    usual = sv.simulate(COUNTS, PARAMS, 200).y
    with jax.default_prng_impl("rbg"):
        assert (sv.simulate(COUNTS, PARAMS, 200).y == usual).all()
