"""What every family must do, through the public calls alone. One of them is `toy.py`."""

import inspect
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import jaxsv as sv
from jaxsv.families.registry import FAMILIES, look_up
from jaxsv.runner.compiling.programs import trace
from jaxsv.runner.seeds import make_key
from tests.conftest import TRUTH
from tests.custom_models import BASIC
from tests.families import toy
from tests.families.var import cases as var

DAYS, NEW, DATES = 250, 5, pd.bdate_range("2020-01-01", periods=255)
PATH = {"mu": 0.0, "phi": 0.9, "sigma": 0.3}


class Case(NamedTuple):
    model: Any
    truth: dict
    priors: Any = "default"
    """Tight enough to draw from."""
    series: int | None = None
    lost: bool = False
    """Whether a saved fit lacks the model's code."""


TIGHT = {"mu": sv.priors.Normal(0, 0.5), "sigma": sv.priors.Uniform(0.1, 0.5)}
LOADINGS = np.array([[1.0], [0.8], [1.2], [0.6], [-0.7]])
CASES = {
    "toy": Case(toy.Arch(), {"omega": 0.8, "alpha": 0.4}),
    "returns": Case("svml", TRUTH, TIGHT),
    "density": Case(BASIC, PATH, TIGHT, lost=True),
    "state_space": Case("ucma", PATH | {"trend_sd": 0.2, "ma": 0.3}, TIGHT),
    "factor": Case(
        sv.FactorModel(1, leaders=True, errors="normal", common=False),
        PATH | {"mu": [-1.0] * 5 + [0.0], "loadings": LOADINGS},
        TIGHT,
        series=5,
    ),
    "var": Case(
        sv.VARModel(2),
        var.STEADY | var.PATHS | {"shrink_own": 0.3, "shrink_other": 0.15},
        {"ar": sv.priors.Normal(0, 0.15), "sigma": TIGHT["sigma"], "sigma_common": TIGHT["sigma"]},
        series=3,
    ),
}
QUICK = ("toy", "returns")


@pytest.fixture(scope="module", autouse=True)
def registered():
    FAMILIES.append(family := toy.Toy())
    yield
    FAMILIES.remove(family)


@pytest.fixture(
    scope="module",
    params=[pytest.param(x, marks=() if x in QUICK else pytest.mark.long) for x in CASES],
)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def y(case):
    values = sv.simulate(case.model, case.truth, DAYS + NEW, seed=3).y
    return (pd.DataFrame if case.series else pd.Series)(values, DATES)


@pytest.fixture(scope="module")
def fit(case, y):
    return sv.fit(y[:DAYS], case.model)


def holding(case):
    """The weights of a portfolio, as keywords."""
    return {"weights": np.full(case.series, 1 / case.series)} if case.series else {}


def ahead(fit, case, steps):
    forecast = fit.forecast(steps)
    return forecast.portfolio(**holding(case)) if case.series else forecast


def test_every_family_has_a_case_and_the_toy_is_short():
    assert {name: look_up(x.model)[0].name for name, x in CASES.items()} == {
        family.name: family.name for family in FAMILIES
    }
    assert len(inspect.getsource(toy).splitlines()) < 200


def test_a_simulation_follows_its_seed_and_keeps_its_first_series(case):
    few, more, other = (
        sv.simulate(case.model, case.truth, DAYS + NEW, size=size, seed=seed)
        for size, seed in ((None, 0), (2, 0), (2, 1))
    )
    assert_allclose(few.y, more.y[0], atol=1e-9)
    assert not np.allclose(more.y[0], more.y[1])
    assert not np.allclose(more.y, other.y)


def test_a_fit_finds_the_truth(fit, case, y):
    for name, draws in fit.draws.items():
        assert np.all(np.abs(draws.mean((0, 1)) - case.truth[name]) <= 4 * draws.std((0, 1))), name
    assert fit.problems == []
    assert fit.volatility().index.equals(y.index[:DAYS])
    assert "4 chains of 1,000 draws" in repr(fit)
    assert set(fit.to_arviz().posterior.data_vars) == set(fit.draws)
    assert fit.plot().axes


def test_the_filter_prefers_the_true_unit_of_the_data(case, y):
    right, wrong = (sv.filter(x, case.model, case.truth, particles=500) for x in (y, 3 * y))
    assert right.log_predictive.sum() == pytest.approx(right.log_likelihood)
    assert right.log_likelihood > wrong.log_likelihood + y.size * np.log(3) + 10
    assert right.volatility.index.equals(y.index)


def test_a_forecast_has_the_risk_that_its_scenarios_show(fit, case):
    forecast = ahead(fit, case, 3)
    assert forecast.index.equals(DATES[DAYS : DAYS + 3])
    losses = forecast.value_at_risk(0.1, cumulative=True).to_numpy()
    assert_allclose((-forecast.cumulative_y > losses).mean(0), 0.1, atol=0.02)


def test_an_update_forecasts_as_a_new_fit_does(fit, case, y, capsys):
    updated, afresh = fit.update(y[DAYS:]), sv.fit(y, case.model)
    assert "afresh" not in capsys.readouterr().err
    assert updated.y.equals(afresh.y)
    risks = [ahead(x, case, 1).value_at_risk(0.05).item() for x in (updated, afresh)]
    assert risks[0] == pytest.approx(risks[1], abs=0.06 * ahead(afresh, case, 1).y.std() * 1.64)
    with pytest.raises(sv.InputError, match="only the observations after"):
        updated.update(y[DAYS:])


def test_a_saved_fit_comes_back_whole(fit, case, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sv.load(tmp_path / "fit.nc", model=case.model if case.lost else None)
    assert type(loaded) is type(fit)
    assert loaded.priors == fit.priors
    assert_frame_equal(loaded.summary(), fit.summary())
    assert_array_equal(loaded.forecast(3).y, fit.forecast(3).y)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_backtest_starts_with_the_forecast_of_a_fit(fit, case, y, horizon):
    options = {"start": DAYS, "horizon": horizon, "draws": 1000, "levels": 0.01} | holding(case)
    test, forecast = sv.backtest(y, case.model, **options), ahead(fit, case, horizon)
    first, expected = test.forecasts.iloc[0], forecast.summary("cumulative_y").iloc[-1]
    assert first["y"] == pytest.approx(y[DAYS : DAYS + horizon].sum().mean())
    assert first["sd"] == pytest.approx(expected["sd"], rel=0.08)
    assert first["mean"] == pytest.approx(expected["mean"], abs=0.1 * expected["sd"])
    score = forecast.log_density(first["y"], cumulative=True).iloc[-1]
    assert first["log_score"] == pytest.approx(score, abs=0.15)
    assert test.forecasts["log_score"].count() == NEW - horizon + 1
    wide = test.forecasts[["mean", "sd"]] * [1, 3.5]
    assert sv.compare({"wide": wide, "ours": test}).index.tolist() == ["ours", "wide"]


def test_draws_from_the_prior_follow_it(case):
    priors = {name: sv.priors.Uniform(0.2, 0.4) for name in case.truth.keys() & {"sigma", "alpha"}}
    drawn = sv.sample_prior(case.model, 20, priors=priors, size=5000, series=case.series)
    (name,) = priors
    assert stats.kstest(drawn.params[name].ravel(), "uniform", (0.2, 0.2)).pvalue > 0.001
    assert drawn.y.shape[:2] == (5000, 20)


@pytest.mark.long
def test_posteriors_hold_the_truth_as_often_as_they_should(case):
    """Joint-distribution tests judge each sampler. This judges what `calibrate` feeds it."""
    sizes = {"n": DAYS, "datasets": 6 if case.series else 30, "draws": 200, "warmup": 100}
    with warnings.catch_warnings():  # these runs are too short for the checks of convergence
        warnings.simplefilter("ignore", sv.ConvergenceWarning)
        check = sv.calibrate(case.model, priors=case.priors, series=case.series, **sizes)
    assert len(check.batch) == len(check.ranks) == sizes["datasets"]
    assert check.coverage(0.9).mean() > 0.78
    assert 0.33 < check.coverage(0.5).mean() < 0.67


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
def test_an_executor_changes_no_draw_of_a_batch(case, y):
    options = {"chains": 2, "draws": 200, "warmup": 100}
    here = sv.fit_many([y[:DAYS], y[NEW:]], case.model, **options)
    with ThreadPoolExecutor(1) as executor:
        there = sv.fit_many([y[NEW:]], case.model, executor=executor, **options)
    for name, draws in there.draws.items():
        assert_array_equal(draws[0], here.draws[name][1])


def test_a_sampler_of_the_package_is_stored_and_one_from_outside_is_not(fit, case, x64):
    sampler, arguments = fit._settings.method.sampler, (make_key(()), fit._problem.runnable)
    if sampler.on_host:
        program = trace(sampler.init, (), *arguments, sampler.prepare(*arguments))
    else:
        program = trace(sampler.prepare, (), *arguments)
    assert (program._key is None) == isinstance(case.model, toy.Arch)


@pytest.mark.parametrize("model", [sv.CommonVolatilityModel(), sv.FactorModel(2, in_mean=True)])
@pytest.mark.long
def test_the_prior_of_a_panel_has_its_hierarchy(model):
    params = sv.sample_prior(model, 10, priors=TIGHT, size=400, series=5).params
    if "loadings" in params:
        standard = params["loadings"] / params["loading_sd"][:, None]
        assert not params["mu"][:, 5:].any()
    else:
        standard = params["beta"] / np.exp(params["mu"] / 2)
    assert stats.kstest(standard.ravel(), "norm").pvalue > 0.001


def test_a_panel_needs_its_count_of_series_and_one_series_takes_none():
    with pytest.raises(sv.InputError, match="series=5"):
        sv.sample_prior(sv.FactorModel(), 10)
    with pytest.raises(sv.InputError, match="Leave out series="):
        sv.calibrate("sv", series=3)
