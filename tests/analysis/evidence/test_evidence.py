"""Marginal likelihoods, information criteria, residuals and `compare`."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import jaxsv as sv
from jaxsv.analysis.evidence.bridge import bridge
from jaxsv.analysis.evidence.criteria import large_sample_bpic
from jaxsv.analysis.evidence.estimates import Criterion
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.criteria import conditional_dic
from tests.conftest import TRUTH
from tests.families.returns.test_reference import fit_case
from tests.shared import series


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "best"), [("yield_tb", ["svml", "svm"]), ("yield_dgs", ["svm", "svml"])]
)
def test_the_papers_rankings(name, best):
    models = ("sv", "svl", "svm", "svml")
    table = sv.compare({m: sv.fit(series(name), m, priors="paper", check=False) for m in models})
    assert list(table.index[:2]) == best
    assert table["probability"].sum() == pytest.approx(1)
    assert np.log(table["probability"] / table["probability"].max()).tolist() == pytest.approx(
        table["log_bayes_factor"].tolist()
    )
    assert table["dic"].iloc[0] < table["dic"].iloc[2]


@pytest.mark.long
def test_chib_agrees_within_its_own_error():
    fit, answers = fit_case("yield_tb/svml")
    estimate = fit.log_marginal_likelihood("chib")
    assert abs(estimate.value - answers["log_marginal_likelihood"]) < 3 * estimate.se < 1.5


@pytest.mark.long
def test_chib_takes_particles_and_no_other_method_does(fitted):
    few, many = (fitted.log_marginal_likelihood("chib", particles=n) for n in (20, 10_000))
    assert few.se > 1.5 * many.se
    with pytest.raises(sv.InputError, match="Only method='chib'"):
        fitted.log_marginal_likelihood(particles=100)
    with pytest.raises(sv.InputError, match="particles must be"):
        fitted.log_marginal_likelihood("chib", particles=0)


@pytest.mark.long
@pytest.mark.before_release
def test_the_reported_error_matches_the_spread_over_seeds(returns):
    estimates = [sv.fit(returns, "svml", seed=seed).log_marginal_likelihood() for seed in range(20)]
    assert np.std(estimates, ddof=1) == pytest.approx(np.mean([e.se for e in estimates]), rel=0.45)


@pytest.mark.long
def test_one_free_parameter_with_a_truncated_prior_matches_quadrature(returns):
    fit = sv.fit(returns, "svml", priors=TRUTH | {"rho": sv.priors.Normal(-1.2, 0.5)})
    grid = np.linspace(-0.95, 0.3, 126)
    likelihood = np.array([sv.log_likelihood(returns, "svml", TRUTH | {"rho": r}) for r in grid])
    joint = likelihood + stats.truncnorm.logpdf(grid, 0.4, 4.4, -1.2, 0.5)
    evidence, weights = special.logsumexp(joint) + np.log(0.01), special.softmax(joint)
    for method in ("auto", "chib"):
        estimate = fit.log_marginal_likelihood(method)
        assert abs(estimate - evidence) < 4 * estimate.se < 0.5
    at_mean = np.interp(weights @ grid, grid, likelihood)
    assert fit.dic() == pytest.approx(
        2 * at_mean - 4 * weights @ likelihood, abs=4 * fit.dic().se + 0.02
    )


@pytest.mark.long
def test_with_every_parameter_fixed_the_evidence_is_the_likelihood(returns):
    fit = sv.fit(returns, "svml", priors=TRUTH)
    exact = float(sv.log_likelihood(returns, "svml", TRUTH))
    assert fit.log_marginal_likelihood() == pytest.approx(exact, abs=0.05)
    assert fit.dic() == pytest.approx(-2 * exact)
    assert fit.bpic() == pytest.approx(-2 * exact)


@pytest.mark.long
def test_penalties_count_the_parameters(fitted):
    dic, bpic, conditional = fitted.dic(), fitted.bpic(), fitted.dic(conditional=True)
    assert 3 < dic.penalty < 6
    assert 6 < bpic.penalty < 12
    assert bpic - bpic.penalty == pytest.approx(dic - dic.penalty)
    assert conditional.penalty > 20
    assert conditional < dic
    assert fitted.dic(conditional="scales") == conditional  # normal errors have none
    with pytest.raises(sv.InputError, match="scales"):
        fitted.dic(conditional="path")


@pytest.mark.long
@pytest.mark.parametrize("errors", ["t", "contaminated"])
def test_the_dic_given_the_error_scales_matches_their_conjugate_distributions(errors):
    rng, draws = np.random.default_rng(0), 5
    y, h = rng.standard_t(4, 100), rng.normal(0, 0.4, (draws, 1, 100)).astype(np.float32)
    own = {"t": [5.0], "contaminated": [0.2, 0.1]}[errors]
    values = np.tile([0.0, 0.9, 0.3, *own], (draws, 1))
    posterior = make_problem(y, sv.Model(errors=errors), "default", False).padded(100)
    squares = y**2 * np.exp(-h[:, 0].astype(float))
    if errors == "t":
        precision, log = 6 / (5 + squares), special.digamma(3) - np.log((5 + squares) / 2)
    else:
        chance = special.expit(np.log(0.25 * 0.1**0.5) + 0.45 * squares)
        precision, log = 1 - 0.9 * chance, chance * np.log(0.1)
    mean = (np.log(2 * np.pi) + h[:, 0] - log + precision * squares).sum(1).mean()
    sd = np.exp(h.mean((0, 1)) / 2) / precision.mean(0) ** 0.5
    penalty = mean + 2 * stats.norm.logpdf(y, 0, sd).sum()
    found = conditional_dic(posterior, values, h, scales=True)
    assert [found, found.penalty] == pytest.approx([mean + penalty, penalty], abs=0.05)


@pytest.mark.long
def test_bpic_without_derivatives_is_near_the_exact_one(returns):
    priors = TRUTH | {"beta": sv.priors.Normal(0, 1), "mu": sv.priors.Normal(0, 3)}
    exact = (fit := sv.fit(returns, "svml", priors=priors)).bpic()
    found = large_sample_bpic(*fit._filtered_draws, fit._log_likelihoods[0])
    assert found.penalty != exact.penalty
    assert found == pytest.approx(exact, abs=0.2 * exact.penalty)


def test_residuals_are_standard_normal(fitted, returns):
    residuals = fitted.residuals()
    assert residuals.index.equals(returns.index)
    assert stats.kstest(residuals, "norm").pvalue > 0.01
    assert np.corrcoef(residuals, returns)[0, 1] > 0.8


def test_bridge_between_two_normals():
    lower, upper = np.random.default_rng(0).normal([[0], [2]], 1, (2, 20_000))
    assert bridge(2 * lower + 5, 2 * upper + 5)[0] == pytest.approx(5 + 2, abs=0.04)


def test_an_estimate_is_a_float_that_keeps_its_error():
    copy = pickle.loads(pickle.dumps(Criterion(1.5, 0.1, 3)))
    assert (copy + 1, copy.value, copy.se, copy.penalty) == (2.5, 1.5, 0.1, 3)


@pytest.mark.long
def test_compare_refuses_other_data_and_says_how_to_align(fitted, returns):
    with pytest.raises(sv.InputError, match="different data"):
        sv.compare({"a": fitted, "b": sv.fit(100 * returns, "svml")})
    with pytest.raises(sv.InputError, match="dictionary of fits"):
        sv.compare([fitted])
    lagged = sv.fit(returns, sv.Model(ar=2))
    with pytest.raises(
        sv.InputError, match=r"different observations.*Refit 'a' without the first 2"
    ):
        sv.compare({"a": fitted, "b": lagged})
    assert len(sv.compare({"a": sv.fit(returns[2:], "svml"), "b": lagged})) == 2


@pytest.mark.long
def test_arviz_ranks_fits_by_their_one_day_densities(returns):
    import arviz

    y = returns.mask(np.arange(len(returns)) == 7)
    data = {name: sv.fit(y, name).to_arviz(log_likelihood=True) for name in ("sv", "svml")}
    scores, draws = data["svml"].log_likelihood["y_given_past"], data["svml"].posterior
    assert scores.shape == (4, 125, 249)
    params = {name: float(draws[name][2, 5]) for name in draws.data_vars}
    right = sv.filter(y, "svml", params).log_predictive.dropna()
    np.testing.assert_allclose(scores[2, 5], right, atol=1e-9)
    assert set(arviz.compare(data).index) == set(data)
