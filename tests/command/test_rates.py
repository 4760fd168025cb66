"""From a price index to the rates that a trend model is given."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv as sv
from jaxsv.command.arguments import make_parser
from jaxsv.command.series import read_returns
from tests.samples import SAMPLES


def rates(path, *flags):
    args = make_parser().parse_args(["fit", str(path), *flags])
    return read_returns(args, [sv.TrendModel()]).y


@pytest.mark.parametrize(("step", "count"), [("MS", 12), ("ME", 12), ("QS", 4), ("YE", 1)])
@pytest.mark.parametrize("annualize", [True, False])
def test_no_rate_spans_an_absent_row(tmp_path, step, count, annualize, recwarn):
    dates = pd.date_range("1980-01-01", periods=30, freq=step, name="date")
    prices = pd.Series(np.exp(np.arange(30) / 100), dates, name="CPI")
    prices.drop(dates[[2, 20, 21]]).to_csv(path := tmp_path / "cpi.csv")
    y = rates(path, *["--annualize"] * annualize)
    assert list(y.index) == list(dates[1:])
    assert list(y.index[y.isna()]) == list(dates[[2, 3, 20, 21, 22]])
    assert_allclose(y.dropna(), count if annualize else 1)
    assert any("skip over a year" in str(x.message) for x in recwarn) == (step == "YE")


@pytest.mark.parametrize("flags", [[], ["--no-dates"]])
def test_no_rate_spans_a_missing_price(tmp_path, flags):
    days = pd.bdate_range("2020-01-01", periods=30, name="date")
    prices = pd.Series(np.exp(np.arange(30) / 100), days, name="CPI")
    prices.mask(days == days[10]).to_csv(path := tmp_path / "cpi.csv")
    y = rates(path, "--column", "CPI", *flags)
    assert_allclose(y, np.where(np.isin(range(1, 30), [10, 11]), np.nan, 1))


def test_a_years_mean_is_no_month():
    path = SAMPLES / "bls.txt"
    index = sv.read_series(path)
    assert list(index.index) == list(pd.date_range("2004-01-01", periods=36, freq="MS"))
    assert index["2004-12":"2005-01"].tolist() == [190.3, 190.7]
    assert rates(path, "--annualize")["2005-01-01"] == pytest.approx(1200 * np.log(190.7 / 190.3))
    means = sv.read_series(path, where={"period": "M13"})
    assert (len(means), means["2004-01-01"]) == (3, 188.883)
