"""Input that has tripped up users of other packages. `test_input` and `test_fit` have more."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsv as sv
from jaxsv.families.returns.checks import check_series
from tests.conftest import TRUTH


def assert_finite(fit):
    assert np.isfinite(fit.summary()).all(axis=None)
    assert np.isfinite(fit.volatility()).all(axis=None)


def test_twenty_observations_warn_and_give_a_wide_posterior(fitted, returns):
    with pytest.warns(sv.DataWarning, match="only 20 observations"):
        fit = sv.fit(returns[20:40], "svml")
    assert_finite(fit)
    assert (fit.summary()["sd"] > fitted.summary()["sd"])[["phi", "rho", "beta"]].all()


@pytest.mark.filterwarnings("error::jaxsv.DataWarning")
def test_a_hundred_observations_need_no_warning(returns):
    table = sv.fit(returns[:100], "svml").summary()
    assert ((table["mean"] - pd.Series(TRUTH)).abs() < 3.5 * table["sd"]).all()


def test_thirty_percent_zeros_warn_and_stay_finite(returns):
    with pytest.warns(sv.DataWarning, match=r"no change on 3\d% of its days"):
        fit = sv.fit(returns.mask(np.arange(250) % 10 < 3, 0.0), "svml")
    assert_finite(fit)
    assert "read as days with no trade" in repr(fit)


@pytest.mark.parametrize("length", [250, 1000])
def test_a_run_of_twenty_zeros_may_be_holidays(length):
    y = np.random.default_rng(0).normal(size=length)
    y[100:120] = 0
    with pytest.warns(sv.DataWarning, match=r"still for 20 days from position 100.*holidays"):
        check_series(y, sv.Model())


def test_the_first_nan_of_pct_change_is_a_missing_day(fitted, returns):
    y = 100 * pd.Series(np.r_[1, np.cumprod(1 + returns / 100)]).pct_change()
    fit = sv.fit(y, "svml")
    assert "1 missing value" in repr(fit)
    assert_allclose(fit.volatility()["mean"][1:], fitted.volatility()["mean"], rtol=0.05)


def test_one_return_of_fifty_sds_warns_and_lifts_that_day(returns):
    y = returns.mask(np.arange(250) == 100, 50 * returns.std())
    with pytest.warns(sv.DataWarning, match=r"position 100 \(2020-05-20\)"):
        fit = sv.fit(y, "svml")
    assert_finite(fit)
    assert fit.volatility()["mean"].idxmax() == y.index[100]


def test_one_chain_agrees_with_four(fitted, returns):
    one, four = sv.fit(returns, "svml", chains=1).summary(), fitted.summary()
    assert ((one["mean"] - four["mean"]).abs() < 4 * np.hypot(one["mcse"], four["mcse"])).all()
    assert np.isfinite(one["r_hat"]).all()


def test_a_polars_series_gives_the_same_draws(fitted, returns):
    fit = sv.fit(pl.Series("r", returns.to_numpy()), "svml", seed=1)
    assert fit.y.name == "r"
    assert_array_equal(fit.draws["phi"], fitted.draws["phi"])


def test_prices_are_sent_to_log_returns(returns):
    with pytest.raises(sv.InputError, match=r"Pass sv\.log_returns\(y\)"):
        sv.fit(100 * np.exp(returns.cumsum() / 100))


@pytest.mark.parametrize(
    "y", [np.broadcast_to(1.0, 5_000_001), range(10**12)], ids=["array", "range"]
)
def test_an_overlong_series_is_refused_before_it_is_copied(y):
    calls = [
        lambda: sv.fit(y),
        lambda: sv.backtest(y, "sv", start=100, refit_every=10),
        lambda: sv.filter(y, "svml", TRUTH),
        lambda: sv.log_likelihood(y, "svml", TRUTH),
        lambda: sv.maximum_likelihood(y, "sv"),
        lambda: sv.log_density(y, "sv"),
        lambda: sv.log_returns(y),
    ]
    for call in calls:
        with pytest.raises(sv.InputError, match="the limit is 5,000,000"):
            call()


def test_an_update_cannot_pass_the_limit(fitted, monkeypatch):
    monkeypatch.setattr("jaxsv.inputs.arrays.LONGEST", 251)
    with pytest.raises(sv.InputError, match="y has 252 values"):
        fitted.update([0.1, 0.2])


def test_chains_start_well_at_a_large_beta():
    y = sv.simulate("svml", TRUTH | {"beta": 2.5}, 250, seed=3).y
    beta = sv.fit(y, "svml", check=False).summary().loc["beta"]
    assert abs(beta["mean"] - 2.5) < 4 * beta["sd"] < 1
