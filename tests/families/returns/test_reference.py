"""Posteriors against answers that were found by quadrature, with no MCMC."""

import pytest

import jaxsv as sv
from tests.shared import assert_agrees, reference

SIMULATED = ["sim_sv/sv", "sim_svl/svl", "sim_svm_03/svm", "sim_svm_07/svm", "sim_svml/svml"]
YIELDS = [
    f"yield_{name}/{model}" for name in ("tb", "dgs") for model in ("sv", "svl", "svm", "svml")
]
REAL = ["gbpusd/sv", "sp500_2019_2023/svml", "sp500_1999_2018/svml"]
MEAN_TERMS = ["sim_masvl/masvl", "ibovespa/svm_variance_ar"]
HEAVY_TAILS = ["sim_svlt/svlt", "ibovespa/svmt_variance_ar"]
LONG = ["sp500_1999_2018/svml", "ibovespa/svmt_variance_ar", "ibovespa/svm_variance_ar"]


def fit_case(case, **options):
    y, answers = reference(case)
    return sv.fit(y, sv.Model(**answers["model"]), priors="paper", check=False, **options), answers


@pytest.mark.parametrize(
    "case",
    SIMULATED
    + [
        pytest.param(x, marks=pytest.mark.long)
        for x in (*YIELDS, *REAL, "sim_masvl/masvl", "sim_svlt/svlt")
    ],
)
def test_hmc(case):
    fit, answers = fit_case(case, draws=1000 if case in LONG else 4000)
    assert_agrees(fit, answers)
    assert fit.summary()["inefficiency"].max() <= 4
    evidence = fit.log_marginal_likelihood()
    assert evidence.value == pytest.approx(answers["log_marginal_likelihood"], abs=0.15)
    assert evidence.se <= (0.05 if answers["n"] < 1010 else 0.1)


@pytest.mark.long
def test_mixture_mixes_well_at_a_large_beta():
    fit, answers = fit_case("sim_svm_07/svm", method="mixture", draws=3000)
    assert_agrees(fit, answers)
    assert fit.summary()["inefficiency"].max() <= 20


@pytest.mark.long
@pytest.mark.parametrize("case", ["yield_tb/svml", "yield_dgs/svml"])
def test_mixture_on_the_yields(case):
    """benchmarks/reference.py runs it on every simulated series and every model of the yields."""
    fit, answers = fit_case(case, method="mixture", draws=5000)
    assert_agrees(fit, answers)
    evidence = fit.log_marginal_likelihood()
    assert evidence.value == pytest.approx(answers["log_marginal_likelihood"], abs=0.15)


@pytest.mark.long
def test_the_block_sampler():
    """benchmarks/reference.py runs all three classical samplers on more cases."""
    assert_agrees(*fit_case("sim_svm_07/svm", method="block", draws=12_000))


@pytest.mark.long
@pytest.mark.parametrize("case", ["sim_svml/svml", "sp500_1999_2018/svml"])
def test_single_precision(case):
    fit, answers = fit_case(case, draws=1000 if case in LONG else 4000, dtype="float32")
    assert_agrees(fit, answers)
    assert "float32" in repr(fit)
    assert fit.sample_stats["acceptance_rate"].mean() > 0.75
