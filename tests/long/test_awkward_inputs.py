"""Files with a fault in their data, from the prices to the next period's 1% value at risk."""

import json

import pandas as pd
import pytest

import jaxsv as sv
from jaxsv.command.main import main
from tests.samples import SAMPLES


def read(name):
    return sv.read_table(SAMPLES / f"{name}.csv", quiet=True)


def test_a_halt_leaves_the_correlation_and_the_risk_of_a_spread(tmp_path):
    Y = sv.log_returns(read("halt_panel"))
    sv.fit(Y, sv.FactorModel(1)).save(tmp_path / "fit.nc")
    fit = sv.load(tmp_path / "fit.nc")
    forecast = fit.forecast(1)
    assert forecast.correlation().loc["A", "B"] == pytest.approx(0.9, abs=0.05)
    assert forecast.value_at_risk({"A": 1, "B": -1}).iloc[0] == pytest.approx(1.15, rel=0.1)
    assert "1 value(s) span a gap" in repr(fit)


def test_the_advised_regressor_gives_the_risk_of_the_opening_bar():
    y = sv.log_returns(read("hourly_bars_with_nights")["Close"])
    fit = sv.fit(y, "svlu", Z=y.index.strftime("%H:%M").isin(["09:30"]))
    risk = fit.forecast(1, Z=[1]).value_at_risk()
    assert risk.to_dict() == {pd.Timestamp("2024-01-29 09:30"): pytest.approx(1.39, rel=0.2)}


@pytest.mark.parametrize(
    ("name", "flags", "date"),
    [
        ("bad_low", "range", "2023-12-01"),
        ("zero_range_row", "range", "2022-05-23"),
        ("decimal_rv", "rv --measure-scale 10000", ""),
    ],
)
def test_one_share_has_one_risk_whatever_befell_its_measure(name, flags, date, capsys):
    options = f"--model svlu --json --measure {flags}".split()
    assert main(["fit", str(SAMPLES / f"{name}.csv"), *options]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["next"]["value_at_risk"] == pytest.approx(3.4, rel=0.15)
    assert [date in text for text in result["warnings"]] == [True] * bool(date)
