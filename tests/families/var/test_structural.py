"""Responses and decompositions, against the recursion by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from jaxsv.families.var import structural
from jaxsv.families.var.dynamics import System
from jaxsv.families.var.responses import HistoricalDecomposition
from jaxsv.families.var.signs import Signs, draw_rotations
from tests.families.var import cases
from tests.shared import shared_file

SIGNS = {"policy": {"rate": 1, "output": "-"}, "demand": {"output": 1, "rate": 1, "prices": 1}}


def one_draw(fit, number):
    return {name: np.concatenate(x)[number] for name, x in fit.draws.items()}


def by_hand(p, impact, steps):
    return cases.recursion(p["ar"], np.zeros((2, 3)), [impact, *np.zeros((steps, 3))])


def test_responses_are_the_recursion_of_each_draw_from_its_cholesky_factor(fit):
    responses, p = fit.impulse_response(6), one_draw(fit, 1234)
    assert responses.draws.shape == (2000, 7, 3, 3)
    for shock, impact in enumerate(np.linalg.cholesky(cases.steady_covariance(p)).T):
        assert_allclose(responses.draws[1234, ..., shock], by_hand(p, impact, 6), atol=1e-12)
    assert_allclose(fit.impulse_response(6, shock="rate").draws, responses.draws[..., 2:])
    table = responses.cumulative().summary(quantiles=[0.5])
    assert table.loc["rate", "output", 6]["q50"] == pytest.approx(
        np.median(responses.draws[:, :, 0, 2].sum(1))
    )


@pytest.mark.parametrize("date", ["1990-04-01", "2024-10-01"])
def test_the_impact_at_a_date_has_that_dates_volatility(fit, date):
    impact = fit.impulse_response(0, date=date).draws[:, 0]
    assert_allclose(np.linalg.norm(impact, axis=2).mean(0), fit.volatility().loc[date], rtol=0.03)


def test_a_shock_to_uncertainty_moves_the_mean_as_it_fades(fit):
    p, responses = one_draw(fit, 7), fit.impulse_response(8, shock="uncertainty")
    pushes = np.outer(p["sigma_common"] * p["phi_common"] ** np.arange(9), p["beta"])
    assert_allclose(responses.draws[7, ..., 0], cases.recursion(p["ar"], np.zeros((2, 3)), pushes))
    assert responses.summary().loc["uncertainty", "output", 0]["q95"] < 0


def test_signed_shocks_meet_their_signs_and_are_orthogonal(fit):
    draws, p = fit.impulse_response(3, signs=SIGNS, sign_steps=2).draws, one_draw(fit, 5)
    assert (draws[:, :2, 2, 0] > 0).all()
    assert (draws[:, :2, 0, 0] < 0).all()
    assert (draws[:, :2, :, 1] > 0).all()
    impact = draws[5, 0]
    assert_allclose(
        impact.T @ np.linalg.solve(cases.steady_covariance(p), impact), np.eye(2), atol=1e-9
    )


def test_rotations_are_uniform_among_those_that_meet_the_signs():
    signs, root = (
        Signs(["a", "b"], np.array([[1, -1, 0], [0, 1, 1]]), 1),
        np.linalg.cholesky(cases.CORRELATION),
    )
    drawn = draw_rotations(np.random.default_rng(0), np.tile(root, (3000, 1, 1, 1)), signs)
    plain = stats.ortho_group.rvs(3, 60_000, random_state=1)[..., :2]
    kept = plain[(root @ plain * signs.table.T >= 0).all((1, 2))]
    for at in np.ndindex(3, 2):
        assert stats.ks_2samp(drawn[:, *at], kept[:, *at]).pvalue > 0.001


def test_draws_that_no_rotation_suits_are_counted_and_left_in_place():
    responses = np.tile(np.eye(2), (10, 2, 1, 1))
    responses[:3, 1] *= -1
    with pytest.warns(sv.ConvergenceWarning, match="3 of 10 draws"):
        drawn = draw_rotations(
            np.random.default_rng(0), responses, Signs(["a"], np.ones((1, 2)), 2)
        )
    assert_array_equal(np.isnan(drawn[:, 0, 0]), np.arange(10) < 3)


def test_variance_shares_are_those_of_the_squared_responses(fit):
    p, shares = one_draw(fit, 9), fit.variance_decomposition(5)
    impacts = np.linalg.cholesky(cases.steady_covariance(p)).T
    parts = [(by_hand(p, impact, 4) ** 2).sum(0) for impact in impacts]
    paths = zip([*p["phi"], p["phi_common"]], [*p["sigma"] / 3, p["sigma_common"]], strict=True)
    pushes = [np.outer(sigma * phi ** np.arange(5), p["beta"]) for phi, sigma in paths]
    parts.append(sum((cases.recursion(p["ar"], np.zeros((2, 3)), x) ** 2).sum(0) for x in pushes))
    assert_allclose(shares.draws[9, -1], (parts / np.sum(parts, 0)).T)
    signed = fit.variance_decomposition(5, signs=SIGNS)
    assert signed.shocks.tolist() == ["policy", "demand", "other shocks", "uncertainty"]
    assert_allclose(signed.draws[..., -1], shares.draws[..., -1])


@pytest.mark.parametrize("signs", [None, SIGNS])
def test_the_parts_of_history_sum_to_the_series(fit, signs):
    history, y = fit.historical_decomposition(signs=signs), fit.y.iloc[2:]
    for name in y:
        assert_allclose(history.table[name].sum(axis=1)[y[name].notna()], y[name].dropna())
    if signs is None:  # on the first date, a series has felt only the shocks before its own
        first = history.table.iloc[0].unstack().loc[cases.NAMES, cases.NAMES].to_numpy()
        assert np.abs(np.triu(first, 1)).max() == 0 < np.abs(np.diag(first)).min()


def test_a_draw_that_explodes_is_counted_and_leaves_the_parts_of_history_alone():
    def parts(roots):
        draws = {name: np.array([x] * len(roots)) for name, x in cases.STEADY.items()}
        system = System.of(draws | {"ar": np.multiply.outer(roots, np.eye(3)[None])})
        shocks = structural.identify(None, system, system.mu, pd.Index(cases.NAMES), None)
        ones = np.ones((200, len(roots), 3))
        history = structural.History(ones[0], np.zeros((200, 0)), 0 * ones, ones, 0 * ones)
        return structural.contributions(shocks, history, False)

    every, calm = parts([0.9, 1.001, 0.95, 1.05]), parts([0.9, 1.001, 0.95])
    assert_allclose(every.means, calm.means)
    shown = HistoricalDecomposition(every, cases.DATES, pd.Index(cases.NAMES))
    assert "1 of 4 draws explode" in repr(shown)
    assert not parts([1.01, 1.011, 1.012]).exploding.any()


@pytest.mark.long
def test_a_tightening_lowers_output_and_raises_unemployment_in_us_levels():
    us = pd.read_csv(shared_file("data/us_quarterly_large.csv"), index_col=0, parse_dates=True)
    y = pd.DataFrame({"output": 100 * np.log(us["GDPC1"]), "unemployment": us["UNRATE"]})
    y = y.assign(inflation=400 * np.log(us["PCECTPI"]).diff(), rate=us["FEDFUNDS"])[1:][:"2019"]
    fit = sv.fit(y, sv.VARModel(4))
    responses = fit.impulse_response(8, shock="rate").draws[..., 0]
    output, unemployment = np.median(responses[:, 8, :2] / responses[:, 0, 3:], 0)
    assert not fit.problems
    assert -0.5 < output < -0.1
    assert 0.1 < unemployment < 0.3
    assert re.search(r"2020-01-01 +99\d\.\d\d? ", repr(fit.forecast(2)))


@pytest.mark.filterwarnings("error")
def test_tables_can_be_sliced_in_any_order_of_names_and_beside_a_shock_called_uncertainty(fit):
    signs = {"uncertainty": SIGNS["policy"]}
    assert len(fit.variance_decomposition(4, signs=signs).summary().loc["uncertainty", "rate"]) == 4
    sources = fit.historical_decomposition(signs=signs).table["rate"].columns
    assert sources.tolist() == [
        "uncertainty",
        "other shocks",
        "uncertainty (model)",
        "X",
        "baseline",
    ]


def test_each_result_prints_and_draws(fit):
    shares, history = fit.variance_decomposition(4), fit.historical_decomposition()
    responses = fit.impulse_response(4)
    assert all("output" in repr(x) for x in (shares, history, responses))
    figures = (
        shares.plot(),
        history.plot("rate", start="2000"),
        responses.plot(["rate"]),
        fit.plot(),
    )
    assert [len(x.axes) for x in (*figures, fit.plot("uncertainty"))] == [3, 1, 3, 3, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signs": dict.fromkeys("abc", SIGNS["policy"])}, "No rotation meets the signs of 'a'"),
        ({"signs": {"a": {"rates": 1}}}, "Unknown series 'rates'"),
        ({"signs": {"a": {"rate": 0}}}, "Zero restrictions"),
        ({"signs": {"rate": 1}}, "signs must give each shock"),
        ({"shock": "oil"}, "Unknown shock 'oil'.* pass its signs"),
        ({"date": "1975-01-01"}, "first 2 rows"),
        ({"date": "2030"}, "matches 0"),
        ({"steps": 10**6}, "at most 5,555"),
    ],
)
def test_bad_options_are_refused(fit, options, message):
    with pytest.raises(sv.InputError, match=message):
        fit.impulse_response(**options)
