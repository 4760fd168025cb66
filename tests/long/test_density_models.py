"""A user's own models against the references, and through the calls that compile the most."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv as sv
from tests.custom_models import BASIC, COUNTS, LEVERAGE, TWO_PATHS, draw_normal, student
from tests.shared import assert_agrees, reference, series

PAPER = {name: sv.priors.PAPER[name] for name in ("mu", "phi", "sigma2")}
TIGHT = {
    "mu": sv.priors.Normal(0, 0.5),
    "phi": sv.priors.Beta(20, 3),
    "sigma": sv.priors.Gamma(8, 20),
}


def test_counts_match_the_reference():
    y = series("sim_counts")
    priors = {"mu": sv.priors.Normal(np.log(y.mean()), 3), "phi": sv.priors.Beta(20, 1.5)}
    table = sv.fit(y, COUNTS, priors=priors, draws=2000).summary()
    sds = np.array([0.117, 0.0075, 0.012])
    assert (abs(table["mean"] - [1.124, 0.9626, 0.1875]) < 0.06 * sds).all()
    assert_allclose(table["sd"], sds, rtol=0.07)


def test_leverage_by_hand_matches_the_reference():
    y, answers = reference("sim_svl/svl")
    fit = sv.fit(y, LEVERAGE, priors=PAPER | {"rho": sv.priors.PAPER["rho"]}, draws=4000)
    assert_agrees(fit, answers)
    right = answers["log_marginal_likelihood"]
    assert fit.log_marginal_likelihood().value == pytest.approx(right, abs=0.15)
    params = fit.summary()["mean"]
    exact = sv.log_likelihood(y, "svl", params)
    assert_allclose(sv.filter(y, LEVERAGE, params).log_likelihood, exact, atol=1e-4)
    assert_allclose(
        sv.filter(y, LEVERAGE, params, method="particle").log_likelihood, exact, atol=0.5
    )


def test_t_errors_by_hand_match_the_built_in_model():
    y = series("sim_svlt")
    built_in = sv.fit(y, "svt", priors="paper", draws=4000)
    model = sv.DensityModel(student, parameters={"nu": sv.priors.Uniform(2, 1e4)})
    own = sv.fit(y, model, priors=built_in.priors, draws=4000)
    ours, theirs = own.summary(), built_in.summary()
    assert (abs(ours["mean"] - theirs["mean"]) < 4 * np.hypot(ours["mcse"], theirs["mcse"])).all()
    assert_allclose(ours["sd"], theirs["sd"], rtol=0.15)
    assert sv.compare({"own": own, "built in": built_in})["log_bayes_factor"].min() > -0.15


@pytest.mark.before_release
def test_two_paths_with_regressors_make_a_whole_model(tmp_path):
    truth = {
        "mu_level": 5,
        "sigma_level": 0.2,
        "mu_noise": -1,
        "phi_noise": 0.9,
        "sigma_noise": 0.3,
    }
    X = pd.DataFrame({"rate": np.random.default_rng(0).normal(size=205)})
    y, h = sv.simulate(TWO_PATHS, truth | {"coef": [0.7]}, 205, X=X)
    fit = sv.fit(y[:200], TWO_PATHS, X=X[:200], vectorize=True, devices=jax.devices())
    assert fit.summary().loc["coef[rate]", "mean"] == pytest.approx(0.7, abs=0.2)
    level = fit.path("level")
    assert ((level["q2.5"] < h["level"][:200]) & (h["level"][:200] < level["q97.5"])).mean() > 0.85
    assert fit.to_arviz(paths=True).posterior["h"].dims[2:] == ("path", "time")
    assert len(fit.plot().axes) == 3
    fit.save(tmp_path / "fit.nc")
    fit = sv.load(tmp_path / "fit.nc", model=TWO_PATHS)
    ahead = fit.forecast(5, X[200:])
    centre = level["mean"].iloc[-1] + fit.draws["coef"].mean() * X["rate"][200:]
    assert_allclose(ahead.summary()["mean"], centre, atol=0.08)
    assert ahead.h["noise"].shape == (4000, 5)
    assert len(fit.update(y[200:201], X[200:201]).path("noise")) == 201
    assert fit.residuals().std() == pytest.approx(1, abs=0.15)


def test_a_backtest_by_hand_agrees_with_the_built_in(returns):
    own, built_in = (sv.backtest(returns, m, start=230, priors=TIGHT) for m in (BASIC, "sv"))
    for name in ("log_score", "pit"):
        assert_allclose(own.forecasts[name], built_in.forecasts[name], atol=0.06)
    assert_allclose(own.value_at_risk, built_in.value_at_risk, rtol=0.06)
    assert_allclose(own.expected_shortfall, built_in.expected_shortfall, rtol=0.06)


def test_calibration_shows_when_sample_and_log_density_disagree():
    sizes = {"priors": TIGHT, "n": 60, "datasets": 100, "draws": 300}
    assert "look uniform" in repr(sv.calibrate(BASIC, **sizes))
    wrong = replace(BASIC, sample=lambda *arguments: 1.4 * draw_normal(*arguments))
    assert "Check that sample draws y from the density" in repr(sv.calibrate(wrong, **sizes))
