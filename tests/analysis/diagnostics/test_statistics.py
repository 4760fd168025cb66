"""Diagnostics against ArviZ, and the warnings built on them."""

import arviz as az
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from jaxsv.analysis.diagnostics import statistics
from jaxsv.analysis.diagnostics.convergence import find_problems
from jaxsv.analysis.diagnostics.summary import parameter_table


@given(st.integers(0, 1000), st.floats(-0.6, 0.9), st.integers(2, 4), st.integers(300, 500))
def test_diagnostics_match_arviz(seed, slope, chains, length):
    noise = np.random.default_rng(seed).standard_t(5, (chains, length))
    draws = signal.lfilter([1], [1, -slope], noise).round(2)
    data = az.convert_to_dataset({"x": draws})
    for ours, theirs in [
        (statistics.ess_bulk, az.ess(data, method="bulk")),
        (statistics.ess_tail, az.ess(data, method="tail", prob=(0.05, 0.95))),
        (statistics.mcse, az.mcse(data)),
        (statistics.r_hat, az.rhat(data)),
    ]:
        assert ours(draws) == pytest.approx(float(theirs["x"]), rel=1e-6)


def problems(draws, diverging=0):
    table = parameter_table({"phi": draws}, [], None, False)
    return " ".join(find_problems(table, {"diverging": np.array(diverging)}, draws, "hmc"))


def test_each_problem_is_named_with_a_remedy():
    good = np.random.default_rng(0).normal(size=(4, 1000))
    assert problems(good) == ""
    assert "R-hat is above 1.01 for phi" in problems(good + np.arange(4)[:, None])
    assert "Use about draws=" in problems(signal.lfilter([1], [1, -0.9], good))
    assert "3 of 4000 trajectories diverged" in problems(good, 3)
    assert "too few" in problems(good[:, :1])
    good[2, 100:400] = 0.1
    assert "stuck for 300 draws" in problems(good)
    assert "stuck for 1000 draws" in problems(0 * good)


def test_gewekes_statistic_is_standard_normal_at_rest_and_large_under_a_drift(fitted):
    noise = np.random.default_rng(0).normal(size=(300, 2, 2000))
    chains = scipy.signal.lfilter([1], [1, -0.5], noise)
    assert np.std([statistics.geweke(pair) for pair in chains]) == pytest.approx(1, abs=0.12)
    assert statistics.geweke(chains[0] + np.linspace(1, 0, 2000)) > 5
    assert fitted.summary(geweke=True)["geweke"].abs().between(0, 4).all()
