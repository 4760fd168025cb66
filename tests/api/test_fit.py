"""`fit` and `Fit` as a user meets them."""

import arviz as az
import blackjax
import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from tests.conftest import TRUTH


def assert_same_posterior(fit, other, shift=0.0):
    a, b = fit.summary(), other.summary()
    b.loc["mu", "mean"] -= shift
    assert ((a["mean"] - b["mean"]).abs() < 4 * np.hypot(a["mcse"], b["mcse"])).all()
    assert_allclose(a["sd"], b["sd"], rtol=0.15)


def test_draws_summary_and_timings(fitted):
    assert {name: d.shape for name, d in fitted.draws.items()} == dict.fromkeys(TRUTH, (4, 1000))
    table = fitted.summary()
    assert list(table.index) == list(TRUTH)
    assert " ".join(table) == "mean sd q2.5 q50 q97.5 mcse ess_bulk ess_tail inefficiency r_hat"
    assert ((table["mean"] - pd.Series(TRUTH)).abs() < 3.5 * table["sd"]).all()
    assert table.loc["phi", "q50"] == np.median(fitted.draws["phi"])
    assert list(fitted.timings) == ["compile", "warmup", "sample"]
    assert fitted.method == "hmc"


def test_summary_options(fitted):
    row = fitted.summary(hdi=0.95, prob_positive=True).loc["phi"]
    phi = fitted.draws["phi"]
    assert np.mean((phi >= row["hdi_low"]) & (phi <= row["hdi_high"])) == pytest.approx(0.95, 0.01)
    assert row["hdi_high"] - row["hdi_low"] < row["q97.5"] - row["q2.5"]
    assert row["prob_positive"] == np.mean(phi > 0)


def test_volatility_keeps_the_index_and_covers_the_truth(fitted, returns):
    table, truth = fitted.volatility(), np.exp(sv.simulate("svml", TRUTH, 250, seed=3).h / 2)
    assert table.index.equals(returns.index)
    assert list(table) == ["mean", "q2.5", "q50", "q97.5"]
    assert np.mean((table["q2.5"] < truth) & (truth < table["q97.5"])) > 0.85
    kept = fitted.to_arviz(paths=True).posterior["h"].to_numpy()
    assert_allclose(table["mean"], np.exp(kept / 2).mean((0, 1)), rtol=0.05)


def test_arviz_gets_draws_statistics_and_data(fitted, returns):
    data = fitted.to_arviz()
    assert_array_equal(data.posterior["rho"], fitted.draws["rho"])
    assert {"diverging", "energy", "lp", "n_steps"} <= set(data.sample_stats.data_vars)
    assert_array_equal(data.observed_data["time"], returns.index)
    assert float(az.ess(data)["phi"]) == pytest.approx(fitted.summary().loc["phi", "ess_bulk"])


def test_text_and_html_forms_keep_a_name_as_text(returns):
    fit = sv.fit(returns.rename("<b>x</b>"), "svml")
    assert "svml fitted to 250 observations of <b>x</b>" in repr(fit)
    assert "&lt;b&gt;x&lt;/b&gt;" in fit._repr_html_()
    assert "<b>" not in fit._repr_html_()
    assert "sigma" in fit._repr_html_()


@pytest.mark.parametrize("factor", [100, 1e-3, 1e-60])
def test_default_priors_follow_the_unit(fitted, returns, factor):
    assert_same_posterior(fitted, sv.fit(factor * returns, "svml", seed=1), 2 * np.log(factor))


def test_missing_values_at_the_ends_change_nothing(fitted, returns):
    fit = sv.fit(np.r_[[np.nan] * 10, returns, [np.nan] * 10], "svml")
    assert_same_posterior(fitted, fit)
    assert np.isfinite(fit.volatility()).all(axis=None)
    assert "20 missing" in repr(fit)


def test_a_gap_widens_the_band(fitted, returns):
    gap = returns.mask(np.abs(np.arange(250) - 100) < 15)
    before, after = (fit.volatility().iloc[100] for fit in (fitted, sv.fit(gap, "svml")))
    assert after["q97.5"] / after["q2.5"] > 1.3 * before["q97.5"] / before["q2.5"]


def test_a_few_zeros_change_nothing_and_are_reported(fitted, returns):
    fit = sv.fit(returns.mask(returns.abs().rank() <= 3, 0.0), "svml")
    assert_same_posterior(fitted, fit)
    assert "3 zero(s): 3 are read as calm days" in repr(fit)
    assert (fit.y == 0).sum() == 3


def test_noise_with_no_clustering_converges():
    assert sv.fit(np.random.default_rng(0).normal(size=250), "svml").problems == []


def test_a_fixed_parameter_stays_put(returns):
    fit = sv.fit(returns, "svml", priors={"rho": -0.5, "sigma2": 0.09})
    assert_array_equal(fit.draws["rho"], -0.5)
    assert fit.summary().loc["sigma", ["mean", "sd"]].tolist() == [0.3, 0]
    assert "Fixed: sigma, rho" in repr(fit)


def test_every_parameter_fixed(returns):
    fit = sv.fit(returns, "svml", priors=TRUTH)
    assert fit.summary()["mean"].to_dict() == TRUTH
    assert (fit.volatility()["q97.5"] > 1.5 * fit.volatility()["q2.5"]).all()


@pytest.mark.long
def test_a_joint_term_multiplies_the_prior(returns):
    def term(p):
        return -(((p["beta"] - 0.5) / 0.05) ** 2) / 2

    joint = sv.fit(returns, "svml", priors={"beta": sv.priors.Uniform(-5, 5), "joint": term})
    assert_same_posterior(
        joint, sv.fit(returns, "svml", priors={"beta": sv.priors.Normal(0.5, 0.05)})
    )


@pytest.mark.parametrize("options", [{"draws": 1}, {"draws": 20, "chains": 1, "warmup": 0}])
def test_short_runs_work_and_warn(returns, options):
    with pytest.warns(sv.ConvergenceWarning, match="draws="):
        fit = sv.fit(returns, "svml", **options)
    assert "Warning" in repr(fit)
    assert np.isfinite(fit.summary()["mean"]).all()
    assert np.isfinite(fit.volatility()).all(axis=None)


@pytest.mark.long
def test_log_density_serves_a_blackjax_sampler(x64, fitted, returns):
    log_density, start, constrain = sv.log_density(returns, "svml")
    kernel = blackjax.hmc(log_density, 0.15, np.ones(len(start)), 10)

    def step(state, key):
        state = kernel.step(key, state)[0]
        return state, constrain(state.position)

    keys = jax.random.split(jax.random.key(0), 2100)
    draws = jax.jit(lambda: jax.lax.scan(step, kernel.init(start + 1), keys)[1])()
    assert draws["h"].shape == (2100, 250)
    for name in TRUTH:
        assert stats.ks_2samp(draws[name][100::4], fitted.draws[name][:, ::4].ravel()).pvalue > 1e-3
