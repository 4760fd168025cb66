"""Simulations, forecasts, scenarios, the filter and the scores, against the equations by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.forecast.scoring import crps
from jaxsv.families.var.dynamics import Particles, System
from jaxsv.families.var.forecast import Setting, VARForecast
from jaxsv.families.var.outlook import VAROutlook
from tests.families.var import cases

STEADY = sv.VARModel(2, volatility="constant", errors="normal")
FIRST = np.array([[2.0, 1.0, 3.0], [4.0, -1.0, 2.5]])
AHEAD = pd.date_range("2025-01-01", periods=4, freq="QS")
NO_X = np.zeros((4, 0))


def particles(count, *kinds):
    """So many draws of each of some sets of parameters, at the last rows `FIRST`."""
    shapes = cases.MODEL.shapes(3)
    params = {
        name: np.repeat([np.broadcast_to(x[name], shapes[name]) for x in kinds], count, 0)
        for name in kinds[0]
    }
    total = count * len(kinds)
    return Particles(
        System.of(params), np.zeros((total, 4)), np.tile(FIRST[::-1].ravel(), (total, 1))
    )


def forecast(start):
    past = pd.DataFrame(FIRST, pd.to_datetime(["2024-07-01", "2024-10-01"]), cases.NAMES)
    return VARForecast(Setting((0,), start, NO_X, AHEAD, past))


def steady_normal(steps, params=cases.STEADY):
    covariances = [cases.steady_covariance(params)] * steps
    return cases.dense_normal(cases.AR, FIRST, [params["intercept"]] * steps, covariances)


def assert_normal(draws, mean, covariance):
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    assert np.abs(white.mean(1)).max() < 4 / np.sqrt(len(draws))
    assert_allclose(np.cov(white), np.eye(len(mean)), atol=6 / np.sqrt(len(draws)))


def test_a_simulation_follows_the_equations():
    X = np.cos(np.arange(4000.0))[:, None]
    y, h = sv.simulate(cases.MODEL, cases.TRUTH | {"coef": cases.COEF, "start": FIRST}, 4000, X=X)
    assert_array_equal(y[:2], FIRST)
    moves = h - cases.TRUTH["mu"]
    mean = (
        cases.TRUTH["intercept"]
        + X @ np.transpose(cases.COEF)
        + np.outer(moves.mean(1), cases.TRUTH["beta"])
    )
    mean = mean[2:] + y[1:-1] @ np.transpose(cases.AR[0]) + y[:-2] @ np.transpose(cases.AR[1])
    errors = (y[2:] - mean) * np.exp(-h[2:] / 2)
    squares = (errors @ np.linalg.inv(cases.CORRELATION) * errors).sum(1)
    assert stats.kstest(squares / 3, stats.f(3, 8).cdf).pvalue > 0.001
    assert np.var(moves[:, 0] - moves[:, 1]) == pytest.approx(2 * 0.25**2 / 0.36, rel=0.2)
    assert np.cov(moves.T)[0, 1] == pytest.approx(0.35**2 / 0.19, rel=0.25)


def test_a_forecast_is_the_recursion_from_each_draw(fit):
    """With two lags, a regressor, the uncertainty in the mean and a missing last value."""
    X, p = np.array([[50.0], [53.0], [48.0]]), {k: np.concatenate(x) for k, x in fit.draws.items()}
    ahead, last = fit.forecast(3, X=X), np.concatenate(fit._run.records.origin.memory)[:, -1]
    assert ahead.index.equals(AHEAD[:3])
    squares = []
    for draw, (y, h) in enumerate(zip(ahead.y, ahead.h, strict=True)):
        rows = np.vstack([np.nan_to_num(fit.y.to_numpy()[-2:], nan=last[draw]), y])
        for t in range(3):
            mean = (
                p["intercept"][draw]
                + p["coef"][draw] @ X[t]
                + p["beta"][draw] * (h[t] - p["mu"][draw]).mean()
            )
            errors = (y[t] - cases.recursion(p["ar"][draw], rows[t : t + 2], [mean])[0]) / np.exp(
                h[t] / 2
            )
            squares.append(errors @ np.linalg.solve(p["correlation"][draw], errors) / 3)
    assert stats.kstest(stats.f.cdf(squares, 3, p["nu"].repeat(3)), "uniform").pvalue > 0.001

    h, common = np.split(np.concatenate(fit._run.records.origin.state), [3], 1)
    expected = p["mu"] + p["phi"] * (h - p["mu"] - common) + p["phi_common"][:, None] * common
    steps = (ahead.h[:, 0] - expected) / np.hypot(p["sigma"], p["sigma_common"][:, None])
    assert stats.kstest(steps[:, 0], "norm").pvalue > 0.001


def test_a_steady_forecast_and_its_scenario_are_the_normals_of_dense_algebra():
    ahead = forecast(particles(10_000, cases.STEADY))
    assert_normal(ahead.y.reshape(10_000, -1), *steady_normal(4))
    scenario = pd.DataFrame({"rate": [np.nan, 4.0, 5.0], "output": [np.nan, np.nan, 1.0]})
    values = scenario.reindex(index=range(4), columns=cases.NAMES).to_numpy().ravel()
    draws = ahead.given(scenario).y.reshape(10_000, -1)
    assert_array_equal(draws[0, np.isfinite(values)], values[np.isfinite(values)])
    assert_normal(draws[:, np.isnan(values)], *cases.conditional(*steady_normal(4), values))


def test_a_weighted_sum_under_a_scenario_has_the_moments_of_dense_algebra():
    values, weights = np.full(12, np.nan), np.array([0.0, -1.0, 1.0])
    values[[0, 9]] = 5.0, -1.0
    given = forecast(particles(50, cases.STEADY)).given({"output": [5.0, np.nan, np.nan, -1.0]})
    mean, covariance = cases.conditional(*steady_normal(4), values)
    summed = np.r_[weights, weights, weights, 0 * weights][np.isnan(values)]
    row = given.portfolio({"rate": 1, "prices": -1}).summary("cumulative_y").iloc[2]
    assert_allclose(row[["mean", "sd"]], [summed @ mean, np.sqrt(summed @ covariance @ summed)])


def test_a_scenario_reweights_the_parameters_by_its_likelihood():
    kinds = cases.STEADY, cases.STEADY | {"mu": [0.5, -1.0, -1.0], "intercept": [1.0, 0.5, -0.3]}
    given = forecast(particles(4000, *kinds)).given({"rate": {AHEAD[1]: 3.0}})
    odds = [
        stats.norm(m[5], np.sqrt(c[5, 5])).pdf(3.0) for m, c in (steady_normal(2, x) for x in kinds)
    ]
    assert abs(odds[0] / sum(odds) - 0.5) > 0.1
    assert np.mean(given.h[:, 0, 2] == -2) == pytest.approx(odds[0] / sum(odds), abs=0.03)


def test_a_scenario_reweights_the_volatilities_as_keeping_the_draws_near_it_does():
    kinds = cases.TRUTH, cases.TRUTH | {"nu": 3.0, "sigma_common": 0.7}
    free = forecast(particles(150_000, *kinds))
    near = np.abs(free.y[:, 1, 0] + 3) < 0.25
    given = forecast(particles(4000, *kinds)).given({"output": [np.nan, -3.0]})
    assert free.h[near, 1, 0].mean() - free.h[:, 1, 0].mean() > 0.5
    for kept, drawn in ((free.h[near], given.h), (free.y[near], given.y)):
        for at in [(0, 0), (1, 1), (3, 2)]:
            assert stats.ks_2samp(kept[:, *at], drawn[::4, *at]).pvalue > 0.001


def test_scenarios_take_dates_steps_or_no_labels_and_add_up():
    ahead = forecast(particles(300, cases.STEADY))
    by_place = ahead.given({"rate": [np.nan, 3.0], "prices": [0.0]})
    for label in (2, "2025Q2", pd.Period("2025Q2"), AHEAD[1]):
        assert_array_equal(ahead.given({"rate": {label: 3.0}}).given({"prices": 0.0}).y, by_place.y)
    table = by_place.summary(quantiles=[0.1, 0.333])
    assert list(table) == ["mean", "sd", "q10", "q33.3"]
    assert table.loc["output", "q10"].iloc[2] == np.quantile(by_place.y[:, 2, 0], 0.1)
    assert len(by_place.plot(["rate", "output"], quantiles=[0.25, 0.75]).axes) == 2


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"rates": [1.0]}, "Unknown series 'rates'. Did you mean 'rate'"),
        ({"rate": {"2024-10-01": 1.0}}, "2024-10-01 is a past date"),
        ({"rate": {"2025-02-15": 1.0}}, "2025-02-15 is not in the forecast"),
        ({"rate": [1.0] * 5}, "row 5 is not in the forecast.*runs for 4 steps"),
        ({"rate": [np.nan]}, "fixes no value"),
        ({"rate": ["high"]}, "not numeric"),
        ({"rate": [400.0]}, "too far from anything"),
        ([1.0, 2.0], "A scenario is a DataFrame"),
    ],
)
def test_a_bad_scenario_is_refused_by_name(scenario, message):
    kinds = [cases.STEADY | {"mu": [0.5, -1.0, x]} for x in np.linspace(-2, -1, 200)]
    with pytest.raises(sv.InputError, match=message):
        forecast(particles(1, *kinds)).given(scenario)


def test_the_filter_gives_the_normal_likelihood_through_missing_values():
    mean, covariance = steady_normal(8)
    values = np.random.default_rng(0).multivariate_normal(mean, covariance)
    values[[1, 3, 4, 5, 12, 23]] = np.nan
    seen, y = np.isfinite(values), np.vstack([FIRST, values.reshape(8, 3)])
    right = stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(values[seen])
    filtered = sv.filter(y, STEADY, cases.STEADY, particles=5000)
    assert filtered.log_likelihood == pytest.approx(right, abs=0.15)
    assert filtered.log_predictive.isna().tolist() == [True, True, False, True] + [False] * 6


def test_the_filter_gives_the_likelihood_that_whole_simulated_paths_do():
    y = sv.simulate(cases.MODEL, cases.TRUTH | {"start": FIRST}, 5, seed=1).y
    moves = sv.simulate(cases.MODEL, cases.TRUTH, 5, size=100_000).h[:, 2:] - cases.TRUTH["mu"]
    rest = y[2:] - y[1:-1] @ np.transpose(cases.AR[0]) - y[:-2] @ np.transpose(cases.AR[1])
    errors = rest - cases.TRUTH["intercept"] - moves.mean(2, keepdims=True) * cases.TRUTH["beta"]
    sds = np.exp((moves + cases.TRUTH["mu"]) / 2)
    densities = stats.multivariate_t(shape=cases.CORRELATION, df=8).pdf(errors / sds) / sds.prod(2)
    filtered = sv.filter(y, cases.MODEL, cases.TRUTH, particles=5000)
    assert filtered.log_likelihood == pytest.approx(np.log(densities.prod(1).mean()), abs=0.06)


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_scores_are_those_of_the_normal_forecast(horizon):
    outlook = VAROutlook(np.random.default_rng(0), particles(2000, cases.STEADY), NO_X[:horizon])
    mean, covariance = steady_normal(horizon)
    y = mean[-3:] + np.array([1.0, np.nan, -0.5])
    scores, sds = outlook.joint(y), np.sqrt(np.diag(covariance)[-3:])
    right = stats.multivariate_normal(mean[[-3, -1]], covariance[[-3, -1]][:, [-3, -1]])
    assert scores.log_score == pytest.approx(right.logpdf(y[[0, 2]]))
    z = (y - mean[-3:]) / sds
    assert_allclose(scores.by_series["log_score"], stats.norm(mean[-3:], sds).logpdf(y))
    assert_allclose(scores.by_series["pit"], stats.norm.cdf(z))
    closed_form = sds * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert_allclose(scores.by_series["crps"], closed_form, rtol=0.05)
    weights = np.tile([1.0, -2.0, 0.5], horizon)
    moments = weights @ mean, np.sqrt(weights @ covariance @ weights)
    assert_allclose(outlook.total(weights[:3]).moments(), moments)


def test_the_score_of_one_step_integrates_the_error_scale_out():
    params = cases.STEADY | {"nu": 4.0}
    outlook = VAROutlook(np.random.default_rng(0), particles(2000, params), NO_X[:1])
    mean, shape = steady_normal(1)
    assert outlook.joint(y := mean + 50).log_score == pytest.approx(
        stats.multivariate_t(mean, shape, 4).logpdf(y)
    )


def test_the_crps_of_a_point_is_its_distance():
    assert_allclose(crps(np.ones((5, 2)), np.array([3.0, 0.5])), [2, 0.5])
