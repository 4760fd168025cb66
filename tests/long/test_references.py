"""More cases against the reference answers."""

import jax
import pytest

from jaxsv.analysis.evidence import criteria
from tests.core.test_parallel_time import check_gradient
from tests.families.returns import test_reference as reference
from tests.families.returns.test_combinations import check_consistent, random_model
from tests.shared import assert_agrees


@pytest.mark.parametrize("model", [random_model(seed) for seed in (0, 3)], ids=repr)
def test_random_combinations_are_consistent(model, monkeypatch):
    monkeypatch.setattr(criteria, "EVALUATIONS", 12)  # each filters the same parameters
    fit = check_consistent(model)
    deviance = -2 * fit.log_marginal_likelihood()  # every parameter is fixed
    assert [fit.dic(), fit.bpic()] == pytest.approx([deviance, deviance], abs=1.5)


@pytest.mark.parametrize("model", [random_model(seed) for seed in (2, 4)], ids=repr)
def test_jumps_with_lagged_errors_in_the_mean_are_consistent(model):
    """Their criteria would be slow, as each draw needs a particle filter with jumps."""
    check_consistent(model)


@pytest.mark.parametrize("case", ["ibovespa/svm_variance_ar", "ibovespa/svmt_variance_ar"])
def test_reference_posteriors_of_ibovespa(case):
    reference.test_hmc(case)


@pytest.mark.parametrize("case", ["sim_svlt/svlt", "sim_masvl/masvl", "yield_tb/svml"])
def test_more_references_in_single_precision(case):
    reference.test_single_precision(case)


def test_single_precision_accepts_as_often_as_double():
    fits = [reference.fit_case("gbpusd/sv", draws=4000, dtype=d) for d in ("float32", "float64")]
    assert_agrees(*fits[0])
    single, double = (fit.sample_stats["acceptance_rate"].mean() for fit, _ in fits)
    assert single == pytest.approx(double, abs=0.01)
    assert single > 0.75


def test_the_corrected_sampler_on_a_yield():
    assert_agrees(*reference.fit_case("yield_tb/svml", method="gmh", draws=15_000))


def test_two_components_in_parallel_over_time():
    with jax.enable_x64(True):
        check_gradient("svlu2", 4)


@pytest.mark.parametrize(
    ("method", "case", "draws"),
    [("armh", "sim_sv/sv", 35_000), ("single_move", "sim_sv/sv", 40_000)],
)
@pytest.mark.filterwarnings("ignore:A chain was stuck")  # a whole path is often rejected for long
def test_the_classical_samplers(method, case, draws):
    fit, answers = reference.fit_case(case, method=method, draws=draws)
    assert fit.summary()["ess_bulk"].min() > 300
    assert_agrees(fit, answers)
