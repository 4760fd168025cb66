"""Days with no change: rounded to a tick, or not traded."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.checks import check_series
from jaxsv.inputs.zero_returns import all_rounded, find_zero_returns
from tests.samples import SAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::jaxsv.DataWarning")
TRUTH = {"mu": 0.0, "phi": 0.95, "sigma": 0.3, "rho": -0.5, "beta": 0.0}


def read(name):
    return sv.read_series(SAMPLES / f"{name}.csv", quiet=True)


def risk(fit):
    return fit.forecast(1).value_at_risk().iloc[0]


def zeroed(y, share=0.25, seed=0):
    return np.where(np.random.default_rng(seed).random(y.shape) < share, 0, y)


def rounded(y, tick):
    """The tick is in percent of the median price."""
    prices = np.exp(np.r_[0, y].cumsum() / 100)
    return 100 * np.diff(np.log(np.round(100 * prices / np.median(prices) / tick)))


@pytest.fixture(scope="module")
def clean():
    return sv.fit(sv.simulate("svml", TRUTH, 1000, seed=1).y, "svml")


@pytest.mark.long
@pytest.mark.before_release
def test_a_thin_share_has_one_value_at_risk_however_its_zeros_are_written():
    y = sv.log_returns(read("thin_stock"))
    with pytest.warns(sv.DataWarning, match="27% of its days.*no trade"):
        fit = sv.fit(y, "svml")
    assert risk(fit) == pytest.approx(-y.quantile(0.01), rel=0.1)
    assert "137 zero(s): 102 are more than rounding explains" in repr(fit)
    assert fit.y.equals(y)
    noisy = y + np.random.default_rng(0).normal(0, 1e-4, len(y))
    for other in (sv.log_returns(read("thin_stock_one_rounding_error")), noisy):
        assert risk(sv.fit(other, "svml")) == pytest.approx(risk(fit), rel=0.02)
    with pytest.warns(sv.DataWarning, match="137 value.* equal to -0.06"):
        demeaned = sv.fit(y - y.mean(), "svml")
    assert risk(demeaned) - y.mean() == pytest.approx(risk(fit), rel=0.02)


@pytest.mark.parametrize("spoil", [zeroed, lambda y: rounded(y, 0.5)], ids=["no trade", "tick"])
def test_many_zeros_leave_about_the_clean_answer(clean, spoil):
    y = spoil(clean.y.to_numpy())
    assert (y == 0).mean() > 0.2
    fit, sigma = sv.fit(y, "svml"), clean.draws["sigma"]
    assert abs(fit.draws["sigma"].mean() - sigma.mean()) < sigma.std()
    assert risk(fit) == pytest.approx(risk(clean), rel=0.12)
    assert fit.volatility()["mean"].mean() == pytest.approx(clean.volatility()["mean"].mean(), 0.05)


def test_rounding_is_told_from_no_trade(clean):
    y = clean.y.to_numpy()
    coarse, idle = rounded(y, 0.5), zeroed(y)
    assert not find_zero_returns(coarse).unscored.any()
    assert find_zero_returns(idle).unscored[idle == 0].mean() > 0.95
    both = find_zero_returns(np.where(idle == 0, 0, coarse))
    assert both.unscored.mean() == pytest.approx(0.25, abs=0.05)
    coarse[400:430] = 0
    assert find_zero_returns(coarse).unscored[400:430].all()


def test_a_few_zeros_are_all_but_literal(clean):
    y = zeroed(clean.y.to_numpy(), 0.01)
    literal = np.where(y == 0, 1e-3 * np.arange(len(y)) / len(y), y)
    values = [float(sv.log_likelihood(series, "svml", TRUTH)) for series in (y, literal)]
    assert values[0] == pytest.approx(values[1], abs=0.02)
    assert not find_zero_returns(y).unscored.any()


@given(st.floats(0.05, 2), st.floats(-0.9, 0.98), st.integers(0, 1000))
def test_a_series_with_no_spike_is_left_alone(sigma, phi, seed):
    y = sv.simulate("sv", {"mu": 0, "phi": phi, "sigma": sigma}, 250, seed=seed).y
    assert not find_zero_returns(y).rounding_variance.any()


@given(st.floats(0.1, 0.7), st.floats(-0.1, 0.1), st.integers(-6, 6), st.integers(0, 1000))
def test_a_shift_a_unit_and_rounding_errors_change_no_verdict(share, shift, power, seed):
    rng = np.random.default_rng(seed)
    y = zeroed(rounded(rng.normal(size=400), 0.2), share, seed + 1)
    other = (y + shift + 1e-6 * rng.normal(size=400)) * 10.0**power
    assert_array_equal(find_zero_returns(other).unscored, find_zero_returns(y).unscored)


def test_filters_skip_days_with_no_trade_under_jit_too(returns, x64):
    y = zeroed(returns.to_numpy())
    unscored = find_zero_returns(y).unscored
    assert_array_equal(sv.filter(y, "svml", TRUTH).log_predictive.isna(), unscored)
    direct = sv.log_likelihood(y, "svml", TRUTH)
    assert_allclose(direct, sv.log_likelihood(np.where(unscored, np.nan, y), "svml", TRUTH), 1e-4)
    assert_allclose(jax.jit(lambda y: sv.log_likelihood(y, "svml", TRUTH))(y), direct, 1e-6)


def test_a_backtest_judges_each_day_without_later_ones(returns):
    y = zeroed(returns.to_numpy())
    tests = [sv.backtest(x, "svml", start=200, draws=1000) for x in (y, np.r_[y[:230], [0] * 20])]
    assert tests[0].forecasts[:30].equals(tests[1].forecasts[:30])
    assert tests[0].forecasts["log_score"][y[200:] == 0].isna().mean() > 0.8
    assert tests[0].value_at_risk[0.01].max() < 2 * np.abs(y).max()


@pytest.mark.long
def test_a_study_and_a_panel_follow_the_rule(returns):
    from tests.studies import study

    Y = np.column_stack([zeroed(returns.to_numpy()), returns.to_numpy()[::-1]])
    unscored = find_zero_returns(Y[:, 0]).unscored
    assert f"{unscored.sum()} are more than rounding explains" in repr(study(Y.T)[0])
    panel = make_problem(Y, sv.CommonVolatilityModel(), "default", True).posterior
    assert_array_equal(panel.data.observed[:, :250], [~unscored, np.ones(250)])


def test_a_saved_fit_keeps_its_rule(returns, tmp_path):
    """The file of format 1 has a quarter of zeros, which its release read as rounded."""
    old = sv.load(SAMPLES / "format_1_zeros.nc")
    assert find_zero_returns(old.y.to_numpy()).unscored.any()
    old.save(tmp_path / "old.nc")
    for fit in (old, sv.load(tmp_path / "old.nc")):
        assert_array_equal(fit._problem.zero_returns, all_rounded(old.y.to_numpy()))
        assert fit.residuals().notna().all()
    new = sv.fit(zeroed(returns.to_numpy()), "svml").update([0.5, 0.0, 0.0])
    new.save(tmp_path / "new.nc")
    assert_array_equal(
        sv.load(tmp_path / "new.nc")._problem.zero_returns, new._problem.zero_returns
    )
    assert new._problem.zero_returns.unscored[-2:].any()


@pytest.mark.parametrize(("mu", "contrast"), [(9.0, "largest move"), (-14.0, "latest moves")])
def test_a_fit_that_is_out_of_line_with_its_data_says_so(returns, mu, contrast):
    priors = {"mu": mu, "phi": 0.1, "sigma": 1e-3, "rho": 0.0}
    with pytest.warns(sv.ConvergenceWarning, match=f"out of line.*{contrast}"):
        sv.fit(returns, "svl", priors=priors)


@pytest.mark.parametrize("percent", [True, False])
def test_an_unadjusted_split_is_named_by_date(percent):
    with pytest.warns(sv.DataWarning, match=r"2022-11-30.*2-for-1 split"):
        check_series(sv.log_returns(read("unadjusted_split"), percent), sv.Model())


@pytest.mark.parametrize(
    ("factor", "name"), [(2 / 3, "3-for-2"), (1 / 4, "4-for-1"), (10, "1-for-10 reverse")]
)
def test_other_splits_in_log_and_plain_returns(returns, factor, name):
    prices = np.exp(returns.cumsum() / 100) * np.where(np.arange(250) < 100, 1, factor)
    for y in (sv.log_returns(prices), prices.pct_change()):
        with pytest.warns(sv.DataWarning, match=f"2020-05-20.*{name} split"):
            check_series(y, sv.Model())


@pytest.mark.filterwarnings("error::jaxsv.DataWarning")
def test_a_calm_currency_and_a_crash_are_no_splits(returns):
    y = sv.log_returns(read("calm_rate"))
    for same in (y, y.to_numpy(), y / 100):
        check_series(same, sv.Model())
    calmer = np.exp((y.where(y.abs() > 0.5, y * 0.55) / 100).cumsum())
    check_series(sv.log_returns(calmer), sv.Model())
    crash = 2 * returns
    crash.iloc[100] = 100 * np.log(2 / 3)
    crash.iloc[101:106] = [9, -7, 6, -8, 5]
    check_series(crash, sv.Model())


def test_percent_that_became_decimals_still_shows_a_split():
    with pytest.warns(sv.DataWarning, match="2-for-1 split.*may also be real"):
        check_series(sv.log_returns(read("unadjusted_split")) / 100, sv.Model())


def test_zeros_can_be_kept_as_exact(returns, x64):
    y, fixed = zeroed(returns.to_numpy()), {"mu": 0.0, "phi": 0.5, "sigma": 1e-4}
    with pytest.warns(sv.DataWarning, match="zeros='keep' these count as exact"):
        data = make_problem(y, "sv", "default", True, zeros="keep").posterior.data
    assert (data.observed.sum(), data.rounding_variance.any()) == (250, False)
    found = sv.log_likelihood(y, "svml", TRUTH | fixed | {"rho": 0.0}, zeros="keep")
    assert found == pytest.approx(stats.norm.logpdf(y).sum(), abs=0.01)
    panel = make_problem(np.c_[y, y[::-1]], sv.CommonVolatilityModel(), {}, False, zeros="keep")
    assert panel.posterior.data.observed.sum() == 500
    with pytest.raises(sv.InputError, match="Choose from 'auto', 'keep'"):
        sv.fit(y, zeros=False)


def test_kept_zeros_stay_so_through_saving_and_updates(returns, tmp_path):
    y = zeroed(returns.to_numpy(), 0.02)
    sv.fit(y, "svml", zeros="keep").save(tmp_path / "fit.nc")
    fit = sv.load(tmp_path / "fit.nc").update(0.0)
    assert f"{(y == 0).sum() + 1} zero(s) count as exact" in repr(fit)
    assert not fit._problem.zero_returns.rounding_variance.any()


def test_inflation_is_doubted_and_not_refused_where_the_model_has_a_mean():
    y = read("twelve_month_inflation")
    for options in ({"intercept": True}, {"ma": 1}, {"in_mean": "variance"}):
        with pytest.warns(sv.DataWarning, match="very persistent.*ar=1"):
            assert check_series(y, sv.Model(**options)).equals(y)
    with pytest.raises(sv.InputError, match="looks like log prices"):
        check_series(y, sv.Model())
    with pytest.raises(sv.InputError, match="looks like prices"):
        check_series(pd.Series(read("thin_stock")), sv.Model("sd"))
