"""Checks of exactness that compile for too long to run with the other tests.

Run: python -m pytest benchmarks
"""

import pytest

import jaxsv as sv
from tests.geweke import largest_z
from tests.test_family import check_consistent, random_model


@pytest.mark.parametrize(
    ("method", "model"),
    [
        ("hmc", sv.Model(None, True, "lognormal", "normal", components=2)),
        ("hmc", sv.Model(None, True, "t", "lognormal")),
        ("mixture", sv.Model("sd", True, "lognormal", "lognormal", components=2)),
    ],
    ids=repr,
)
def test_joint_distribution(method: str, model: sv.Model) -> None:
    assert largest_z(method, model) < 4


@pytest.mark.parametrize("model", [random_model(seed) for seed in (0, 2, 3, 4)], ids=repr)
def test_random_combinations_are_consistent(model: sv.Model) -> None:
    fit = check_consistent(model)
    deviance = -2 * fit.log_marginal_likelihood()  # every parameter is fixed
    assert [fit.dic(), fit.bpic()] == pytest.approx([deviance, deviance], abs=1.5)
