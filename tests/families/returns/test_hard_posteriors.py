"""Persistent series, stuck chains, and what a user is told when the sampler struggles."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jaxsv as sv
from jaxsv.analysis.diagnostics.convergence import find_problems
from jaxsv.core.autoregression import from_partial_autocorrelations, partial_autocorrelations
from jaxsv.core.sampler import Window
from jaxsv.core.transport import tuning
from jaxsv.families.registry import SHORT_NAMES, make_problem
from jaxsv.families.returns.causes import likely_cause
from jaxsv.families.returns.hmc.first_guess import has_weak_leverage
from jaxsv.runner import progress
from jaxsv.runner.chains import run
from tests.shared import shared_file

AR4 = sv.Model(intercept=True, ar=4)
PERSISTENT = {"mu": -2, "phi": 0.9, "sigma": 0.3, "intercept": 0.3, "ar": [1.5, -0.6, 0.2, -0.13]}


@given(st.lists(st.floats(-0.95, 0.95), min_size=1, max_size=5))
def test_partial_autocorrelations_give_a_stationary_model_and_their_jacobian(partial):
    with jax.enable_x64(True):
        found, log_slope = from_partial_autocorrelations(partial)
        steps = 1e-6 * np.eye(len(partial))
        slopes = [np.subtract(from_partial_autocorrelations(partial + d)[0], found) for d in steps]
    assert np.abs(np.roots([1, *(-np.array(found))])).max(initial=0) < 1
    assert_allclose(partial_autocorrelations(found), partial, atol=1e-7)
    assert float(log_slope) == pytest.approx(
        np.linalg.slogdet(np.array(slopes) / 1e-6)[1], abs=1e-4
    )


@pytest.mark.long
@pytest.mark.before_release
def test_a_persistent_autoregression_converges_near_the_truth():
    table = sv.fit(sv.simulate(AR4, PERSISTENT, 280, seed=1).y, AR4).summary().iloc[3:]
    assert (abs(table["mean"] - [0.3, *PERSISTENT["ar"]]) < 3.5 * table["sd"]).all()
    assert table["inefficiency"].max() < 3


@pytest.mark.long
@pytest.mark.before_release
def test_four_lags_of_inflation_converge_and_forecast_sensibly():
    y = sv.read_series(shared_file("data/inflation_quarterly.csv"), quiet=True).iloc[-280:]
    assert sv.fit(y, AR4).forecast(4).summary()["mean"].between(1.5, 4.5).all()


def test_a_stuck_chain_is_restarted_and_left_out_of_tuning(fitted, returns, monkeypatch):
    start = run.Chains.start

    def start_with_one_stuck(group, *args, **options):
        start(group, *args, **options)
        unbeatable = jax.numpy.asarray(1e9)  # no proposal can match this density
        group.states[2] = group.states[2]._replace(log_density=unbeatable, settled=np.True_)

    monkeypatch.setattr(run.Chains, "start", start_with_one_stuck)
    stats = [sv.fit(returns, "svml", seed=seed).sample_stats for seed in range(5)]
    assert min(own["acceptance_rate"].mean(1).min() for own in stats) > 0.7
    # One run's tuning varies with its seed, whether or not a chain was stuck.
    usual = np.median([own["n_steps"].mean() for own in stats])
    assert usual < 1.2 * fitted.sample_stats["n_steps"].mean()


@pytest.mark.parametrize(("acceptance", "gradients"), [(0.0, 7.0), (0.5, 2.0), (0.85, 1.0)])
def test_tuning_keeps_to_its_budget(fitted, acceptance, gradients):
    found, posterior = fitted._run.tuning, fitted._problem.runnable
    walk = np.random.default_rng(0).normal(size=(240, 5)).cumsum(0)
    for _ in range(8):
        stats = {"acceptance_rate": acceptance, "n_steps": gradients * tuning.cost(found)}
        window = Window(walk, {name: np.full(240, x) for name, x in stats.items()})
        found = tuning.adapt(found, window, posterior)
    assert 20 < gradients * tuning.cost(found) <= tuning.MOST_GRADIENTS + 1e-9


def test_a_long_run_is_announced_once_unless_progress_is_off(fitted, returns, monkeypatch, capsys):
    monkeypatch.setattr(progress, "LONG_SECONDS", 0.0)
    monkeypatch.setattr(progress, "MANY_GRADIENTS", 1)
    sv.fit(returns, "svml", seed=1, progress=False)
    assert capsys.readouterr().err == ""
    assert_array_equal(sv.fit(returns, "svml", seed=1).draws["phi"], fitted.draws["phi"])
    assert capsys.readouterr().err.count("sampling will take about") == 1


def test_a_long_run_is_announced_again_when_its_work_has_doubled(capsys):
    notice = progress.LongRunNotice(draws=1000)
    for gradients in (2, 5, 9, 30, 40):
        notice(gradients / 100, gradients)
    spans = [line.split("about ")[1].split(".")[0] for line in capsys.readouterr().err.splitlines()]
    assert spans == ["50 seconds", "5 minutes"]


def test_chains_that_do_not_mix_are_not_told_to_run_longer():
    def advice(ess, r_hat):
        table = pd.DataFrame({"r_hat": r_hat, "ess_bulk": ess, "ess_tail": ess}, ["mu"])
        moving = np.random.default_rng(0).normal(size=(4, 1000))
        return " ".join(find_problems(table, {}, moving, "hmc", lambda: "It is this."))

    assert "draws=4000" in advice(201, 1.02)
    assert "draws=" not in advice(5, 2.0)
    assert "Raise draws" not in advice(5, 2.0)
    assert advice(5, 2.0).startswith("The sampler has not converged. It is this.")
    assert advice(2000, 1.0) == ""


def test_the_likely_cause_is_named_only_where_the_data_show_it(returns):
    def cause(y, priors="default", measure=None, **means):
        posterior = make_problem(y, "svlu", priors, False, measure=measure).posterior
        draws = posterior.prior.by_name(posterior.prior.marginals.guess[None, None])
        return likely_cause(posterior, y, draws | {k: np.full((1, 1), x) for k, x in means.items()})

    y = returns.to_numpy()
    assert cause(y) == ""
    assert "intercept=True, ar=1)" in cause(np.convolve(y, [1, 1, 1], "same"))
    assert "no noise of its own" in cause(y, measure=y**2, measure_sd=0.05)
    assert "intercept near 50" in cause(y, {"intercept": sv.priors.Normal(50, 0.1)}, intercept=50)
    assert "put mu 10 standard" in cause(y, {"mu": sv.priors.Normal(-10, 1)}, mu=0)


@pytest.mark.parametrize(("rho", "weak"), [(-0.85, False), (-0.3, True)])
def test_weak_leverage_is_told_from_strong(rho, weak):
    y = sv.simulate("svl", {"mu": -9, "phi": 0.96, "sigma": 0.28, "rho": rho}, 4000).y
    assert has_weak_leverage(SHORT_NAMES["svljt"], y) == weak
    assert not has_weak_leverage(SHORT_NAMES["svlj"], y)
