"""The joint-distribution test on every other distribution and sampler."""

from dataclasses import replace
from unittest import mock

import jax.numpy as jnp
import pytest

import jaxsv as sv
from jaxsv.core.transport import coordinates
from jaxsv.families.registry import SHORT_NAMES
from tests.geweke import largest_z

JUMPS = sv.Model(None, True, "t", "correlated")
CASES = [
    ("hmc", sv.Model("variance", True, "t", intercept=True, ar=1)),
    ("hmc", sv.Model("sd", True, "slash")),
    ("hmc", sv.Model(None, True, "lognormal", "normal", components=2)),
    ("hmc", sv.Model("log_variance", True, "contaminated", "normal", ma=1)),
    ("hmc", sv.Model(None, True, "t", "lognormal")),
    ("hmc", sv.Model(None, False, "lognormal", "lognormal")),
    ("gmh", sv.Model("sd", True, "t", "correlated")),
    ("block", sv.Model("variance", errors="slash", intercept=True, ar=1)),
    ("mixture", sv.Model("sd", True, "lognormal", "lognormal", components=2)),
]


@pytest.mark.parametrize(("method", "model"), CASES, ids=repr)
def test_joint_distribution(method, model):
    assert largest_z(method, model) < 4


def test_the_sampler_for_the_ordinate_passes_and_fails_without_a_jacobian():
    model = sv.Model("sd", True, "t")
    assert largest_z("ordinate", model) < 4
    assert largest_z("ordinate", model, wrong={"sigma": sv.priors.Gamma(5, 10)}) > 6


def test_held_jumps_pass_and_fail_without_the_jacobian_of_their_chance():
    assert largest_z("hmc", JUMPS) < 4
    assert largest_z("hmc", JUMPS, wrong={"jump_prob": sv.priors.Beta(2, 8)}) > 6


def test_johnson_errors_with_a_measure_pass_and_fail_without_a_jacobian():
    model = sv.Model(leverage=True, errors="johnson", intercept=True)
    assert largest_z("hmc", model, measured=True) < 4
    for wrong in ({"tail": sv.priors.Gamma(2, 6)}, {"measure_sd": sv.priors.Gamma(7, 10)}):
        assert largest_z("hmc", model, wrong, measured=True) > 6


def lost_jacobian(is_lost):
    right = coordinates.from_partial_autocorrelations

    def switched(partial):
        coefficients, log_slope = right(partial)
        return coefficients, jnp.where(is_lost, 0.0, log_slope)

    return mock.patch.object(coordinates, "from_partial_autocorrelations", switched)


def test_several_lags_pass_and_fail_without_the_jacobian_of_their_coordinates():
    model = sv.Model(intercept=True, ar=3, ma=2)
    assert largest_z("hmc", model, fault=(lost_jacobian, False)) < 4
    assert largest_z("hmc", model, fault=(lost_jacobian, True)) > 6


def test_a_drift_with_seasons_passes_and_fails_without_a_jacobian():
    model = replace(SHORT_NAMES["svlud"], seasonality="weekday")
    assert largest_z("hmc", model, measured=True) < 4
    assert largest_z("hmc", model, {"drift_sd": sv.priors.Gamma(5, 20)}, measured=True) > 6


def test_two_components_drawn_with_the_exact_shock_pass_and_fail_without_a_jacobian():
    model = SHORT_NAMES["svlu2"]
    assert largest_z("hmc", model, measured=True) < 4
    assert largest_z("hmc", model, {"sigma": sv.priors.Gamma(5, 10)}, measured=True) > 6


def test_jumps_that_are_summed_out_under_leverage():
    assert largest_z("hmc", SHORT_NAMES["svljt"], weak_leverage=True) < 4
