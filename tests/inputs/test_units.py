"""The unit of returns is carried from the prices to the loss, and is never taken from a size."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsv as sv
from jaxsv.families.registry import make_problem
from jaxsv.inputs.risk.weights import as_weights, make_rule
from jaxsv.inputs.units import noted_unit
from tests.samples import SAMPLES

DAYS = pd.bdate_range("2020-01-01", periods=250)


def prices(*sds):
    moves = np.random.default_rng(0).normal(0, sds, (len(DAYS), len(sds)))
    return pd.DataFrame(np.exp(moves.cumsum(0)), DAYS, list("abcdef")[: len(sds)])


@given(st.lists(st.floats(-5, -1), min_size=1, max_size=6), st.booleans())
def test_the_unit_is_known_at_any_size_and_is_never_wrong_after_rescaling(log_sds, percent):
    Y = sv.log_returns(prices(*10 ** np.array(log_sds)), percent)
    unit = "percent" if percent else "decimal"
    assert noted_unit(Y) == noted_unit(Y[100:].rename(columns=str.upper)) == unit
    for part in (Y, Y["a"], Y.iloc[:, 1:]):
        assert noted_unit(part) in (unit, None)
        assert noted_unit(part / 100) is noted_unit(part * 100) is None


def test_a_panel_of_calm_series_in_percent_is_not_taken_for_decimals():
    Y = sv.log_returns(prices(1e-4, 2e-4, 3e-4, 1e-2))
    assert make_problem(Y, sv.FactorModel(), "default", True).unit == "percent"
    with pytest.raises(sv.InputError, match="simple='percent' or simple='decimal'"):
        sv.backtest(Y.to_numpy(), sv.FactorModel(), weights="equal", start=200, simple=True)


def test_a_fit_carries_the_unit_through_a_file_or_asks_for_it(fitted, returns, tmp_path):
    with pytest.raises(sv.InputError, match="simple='percent' or simple='decimal'"):
        fitted.forecast().value_at_risk(simple=True)
    sv.fit(sv.log_returns(np.exp(returns.cumsum() / 100)), "svml").save(tmp_path / "fit.nc")
    fit = sv.load(tmp_path / "fit.nc").update(0.3)
    ahead = fit.forecast()
    right = -100 * np.expm1(-ahead.value_at_risk().item() / 100)
    assert ahead.value_at_risk(simple=True).item() == pytest.approx(right)
    assert noted_unit(fit.y) == "percent"


def test_lognormal_jumps_refuse_a_calm_series_in_percent():
    with pytest.raises(sv.InputError, match="y is in percent"):
        make_problem(sv.log_returns(prices(1e-4)["a"]), "svj", "default", True)


@given(st.permutations("abc"))
def test_weights_in_a_table_go_by_their_labels(order):
    Y, right = prices(1, 1, 1, 1), {"a": 0.5, "b": -2.0, "c": 1.0}
    column = pd.DataFrame({"weight": right}).loc[order]
    for table in (column, column.T):
        assert as_weights(table, Y.columns).tolist() == [0.5, -2, 1, 0]
    assert make_rule(column, Y, 10)(20, None, None).tolist() == [0.5, -2, 1, 0]
    with pytest.raises(sv.InputError, match="Unknown series in weights 0"):
        as_weights(pd.DataFrame([0.25] * 4), Y.columns)
    with pytest.raises(sv.InputError, match="set_index"):
        as_weights(column.reset_index(), Y.columns)


def test_a_measure_that_changes_its_unit_is_refused_with_the_date_and_the_factor():
    table = sv.read_table(SAMPLES / "measure_changes_unit.csv", quiet=True)
    y, later = sv.log_returns(table["Close"]), table.index >= "2025-01-13"
    with pytest.raises(sv.InputError, match=r"\(2025-01-13\) on.*multiply them by 10000\."):
        make_problem(y, "svlu", "default", True, measure=table["rv"])
    mended = table["rv"] * np.where(later, 1e4, 1)
    assert make_problem(y, "svlu", "default", True, measure=mended).outlying == ()
    with pytest.raises(sv.InputError, match=r"\(2025-01-13\) on.*multiply them by 0.00396"):
        make_problem(y, "svlu", "default", True, measure=mended * np.where(later, 252, 1))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=30, freq="MS"),
        pd.date_range("2020", periods=30, freq="ME", tz="Asia/Tokyo"),
        pd.date_range("2000", periods=30, freq="QS").astype(str),
        pd.period_range("2020", periods=30, freq="M"),
    ],
)
@pytest.mark.parametrize("has_row", [True, False])
def test_no_change_spans_a_month_with_no_price(index, has_row):
    level = pd.Series(np.exp(np.arange(30) / 100), index).drop(index[20])
    level = level.reindex(index) if has_row else level
    for y in (sv.log_returns(level), sv.log_returns(level.to_frame("a").assign(b=1))["a"]):
        assert list(y.index) == list(index[1:])
        assert list(y.index[y.isna()]) == list(index[20:22])
        assert y.dropna().to_numpy() == pytest.approx(1)
