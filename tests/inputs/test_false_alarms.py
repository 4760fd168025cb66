"""The guesses about data, held to real series that have nothing wrong with them."""

import warnings

import pandas as pd
import pytest

import jaxsv as sv
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.checks import check_series
from jaxsv.inputs.checks import holding_data_warnings
from jaxsv.inputs.measure import find_outlying
from jaxsv.inputs.spacing import calendar_warnings, find_gaps
from tests.shared import shared_file

BARS = ["spy", "oil", "aapl", "bitcoin", "nikkei", "dax", "eurusd", "gold"]


def read(name):
    return pd.read_csv(shared_file(f"data/{name}"), index_col=0, parse_dates=True)


def doubts(y):
    with holding_data_warnings() as found:
        check_series(y, sv.Model("sd"))
    return " ".join(found)


@pytest.mark.long
def test_under_two_stocks_in_a_hundred_seem_to_split():
    stocks = read("stocks.csv.gz")
    assert sum("would match" in doubts(y) for _, y in stocks.items()) < 0.02 * stocks.shape[1]


@pytest.mark.parametrize("percent", [True, False])
@pytest.mark.parametrize(
    "name", ["exrates.csv", "intraday.csv.gz", "us_quarterly.csv", "us_cpi.csv", "sp500.csv"]
)
def test_other_series_have_no_split_gap_or_odd_spacing(name, percent):
    for _, y in sv.log_returns(read(name), percent).items():
        assert not any(text in doubts(y) for text in ("would match", "spacing", "last value"))
        assert not find_gaps(y).any()


@pytest.mark.parametrize("name", BARS)
def test_daily_bars_raise_no_doubt(name):
    table = read(f"ohlc/{name}.csv").query("low > 0")
    y, measure = sv.log_returns(table["close"]), sv.range_variance(table["high"], table["low"])
    assert (doubts(y), find_gaps(y).any()) == ("", False)
    assert not find_outlying(measure[1:].to_numpy(), y.to_numpy()).any()


def test_indexes_have_gaps_only_where_the_vendor_lost_weeks():
    table = read("realized.csv.gz")
    Y = table.pivot(columns="symbol", values="y")
    gaps = {name: list(Y.index[find_gaps(y)].astype(str)) for name, y in Y.items()}
    assert {name: days for name, days in gaps.items() if days} == {
        "bvsp": ["2001-10-22"],
        "hsi": ["2003-05-05"],
    }
    assert calendar_warnings(Y) == []
    for _, own in table.groupby("symbol"):
        assert not find_outlying(own["rv5"].to_numpy(), own["y"].to_numpy()).any()


def test_the_rebound_of_a_quarterly_growth_rate_is_no_split():
    levels = sv.read_table(shared_file("data/us_quarterly.csv"), quiet=True)["INDPRO"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", sv.DataWarning)
        make_problem(4 * sv.log_returns(levels), "masv", {}, True)
