"""The approximate sampler against a grid filter of the model that it does target."""

import numpy as np
import pytest
from scipy import special, stats

import jaxsv as sv
from jaxsv.analysis.diagnostics.statistics import mcse
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.mixture.tables import generalized_table
from jaxsv.runner.chains.chunk import Record
from jaxsv.runner.chains.run import Run
from tests.families.returns.test_reference import fit_case

TRUTH = {"mu": 0.0, "phi": 0.8, "sigma": 0.7, "rho": -0.5, "beta": 0.9}
H = np.linspace(-7, 7, 71)
FREE = {
    "mu": (sv.priors.Normal(0, 0.7), stats.norm(0, 0.7)),
    "sigma": (sv.priors.Uniform(0.3, 1.1), stats.uniform(0.3, 0.8)),
    "rho": (sv.priors.Uniform(-0.9, 0.3), stats.uniform(-0.9, 1.2)),
}


def mixture_day(y, beta):
    """By component and h, the density of log y² and the shock, as in the paper's section 5."""
    log_weight, mean, variance = map(np.asarray, generalized_table(np.array([beta]), np.ones(1)))
    gap = np.log(y**2) - H - mean
    shock = np.sign(y) * np.exp(mean / 2 + variance / 8) * (1 + gap / 2) - beta
    return np.exp(log_weight) * stats.norm.pdf(gap, 0, variance**0.5), shock


def exact_day(y, beta):
    shock = y * np.exp(-H / 2) - beta
    return (stats.norm.pdf(shock) * np.exp(-H / 2))[None], shock[None]


def filtered(days, mu, phi, sigma, rho, beta):
    """The log likelihood up to a constant, and the mean of the last h."""
    mass, sd = stats.norm.pdf(H, mu, sigma / (1 - phi**2) ** 0.5), sigma * (1 - rho**2) ** 0.5
    for density, shock in days[:-1]:
        mean = mu + phi * (H - mu) + rho * sigma * shock
        mass = np.tensordot(mass * density, np.exp(-(((H - mean[..., None]) / sd) ** 2) / 2)) / sd
    mass = mass * days[-1][0].sum(0)
    return np.log(mass.sum()), mass @ H / mass.sum()


def right_means(y, day, name):
    """The posterior means of the free parameter, of its square and of the last h."""
    values, days = FREE[name][1].ppf((np.arange(30) + 0.5) / 30), [day(x, TRUTH["beta"]) for x in y]
    logs, last = np.transpose([filtered(days, **TRUTH | {name: value}) for value in values])
    return np.array([values, values**2, last]) @ special.softmax(logs)


@pytest.mark.parametrize("name", FREE)
def test_it_samples_the_mixture_model_and_its_weights_give_the_exact_one(name):
    y = sv.simulate("svml", TRUTH, 16, seed=2).y
    y[-1] = -0.8  # a fall, whose sign says much of the last h
    options = {"priors": TRUTH | {name: FREE[name][0]}, "method": "gms", "check": False}
    with pytest.warns(sv.DataWarning, match="16"):
        fit = sv.fit(y, "svml", draws=4000, **options)
    draws, log_weight = fit.draws[name], fit.sample_stats["log_weight"]
    found = np.array([draws, draws**2, fit._run.records.origin.state[..., 0]])

    def largest_z(day, weights=1.0):
        gaps = weights * (found - right_means(y, day, name)[:, None, None])
        return max(abs(gap.mean()) / mcse(gap) for gap in gaps)

    weights = np.exp(log_weight - log_weight.max())
    assert largest_z(mixture_day) < 4 < 8 < largest_z(exact_day)
    assert largest_z(exact_day, weights) < 4 < 8 < largest_z(mixture_day, weights)


@pytest.mark.parametrize(
    ("model", "priors", "offered"),
    [
        ("svl", {}, True),
        ("svlsp", {}, True),
        ("svm", {"beta": 0.5}, True),
        ("svm", {}, False),
        ("svt", {"nu": 8}, False),
        ("svj", {}, False),
    ],
)
def test_weights_are_offered_only_where_they_are_valid(model, priors, offered, returns):
    run = Run(Record({}, None, None, {"log_weight": 0.0}), None, None, {})
    kept = make_problem(returns, model, priors, False).finished(run).records.stats
    assert ("log_weight" in kept) == offered


def test_it_says_that_it_is_approximate_and_has_the_published_bias_and_efficiency():
    fit, answers = fit_case("sim_svm_07/svm", method="gms", draws=5000)
    assert "approximate" in repr(fit)
    assert "log_weight" not in fit.sample_stats
    table = fit.summary()
    bias = table["mean"]["beta"] - answers["parameters"]["beta"]["mean"]
    assert bias == pytest.approx(0.704 - 0.732, abs=0.01)
    assert (table["inefficiency"][["mu", "phi", "sigma"]] < 1.5 * np.array([5, 6, 9])).all()


def test_chib_by_the_algorithm_of_the_paper_is_exact_even_after_it():
    fit, answers = fit_case("sim_svm_07/svm", method="gms", draws=2000)
    estimate = fit.log_marginal_likelihood("chib")
    assert abs(estimate - answers["log_marginal_likelihood"]) < 3 * estimate.se < 1.5
