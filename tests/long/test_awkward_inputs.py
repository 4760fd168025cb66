"""Files with a fault in their data, from the prices to the next period's 1% value at risk."""

import json

import numpy as np
import pytest
from scipy import stats

import jaxsv as sv
from jaxsv.command.main import main
from tests.samples import SAMPLES


def read(name):
    return sv.read_table(SAMPLES / f"{name}.csv", quiet=True)


@pytest.mark.before_release
def test_a_halt_leaves_the_correlation_and_the_risk_of_a_spread(tmp_path):
    Y = sv.log_returns(read("halt_panel"))
    sv.fit(Y, sv.FactorModel(1)).save(tmp_path / "fit.nc")
    fit = sv.load(tmp_path / "fit.nc")
    forecast = fit.forecast(1)
    assert forecast.correlation().loc["A", "B"] == pytest.approx(0.9, abs=0.05)
    assert forecast.value_at_risk({"A": 1, "B": -1}).iloc[0] == pytest.approx(1.15, rel=0.1)
    assert "1 value(s) span a gap" in repr(fit)


def test_seasons_give_the_risk_of_the_opening_bar_and_carry_on(tmp_path):
    y = sv.log_returns(read("hourly_bars_with_nights")["Close"])
    opening, model = y.index.strftime("%H:%M") == "09:30", sv.Model(seasonality="time_of_day")
    sv.fit(y[:-2], model).save(tmp_path / "fit.nc")
    fit = sv.load(tmp_path / "fit.nc").update(y[-2:])
    risk = fit.forecast(2).value_at_risk()
    sample = stats.t.isf(0.01, opening.sum()) * np.sqrt((y[opening] ** 2).mean())
    assert risk["2024-01-29 09:30"] == pytest.approx(sample, rel=0.15)
    assert risk.iloc[1] < risk.iloc[0] / 2
    assert "season[open]" in repr(fit)
    sds = sv.backtest(y, model, start=-27, draws=1000).forecasts["sd"]
    assert sds[opening[-27:]].min() > 2 * sds[~opening[-27:]].max()
    at = {name: rows.mean((0, 1)) for name, rows in fit.draws.items()}
    evidence = sv.filter(y, model, at).log_likelihood
    assert evidence > sv.filter(y, model, at | {"season": 0 * at["season"]}).log_likelihood + 20


def run(name, flags, capsys):
    options = f"--model svlu --json --measure {flags}".split()
    assert main(["fit", str(SAMPLES / f"{name}.csv"), *options]) == 0
    result = json.loads(capsys.readouterr().out)
    return result["next"]["value_at_risk"], result["warnings"]


@pytest.mark.parametrize(
    ("name", "date"), [("bad_low", "2023-12-01"), ("zero_range_row", "2022-05-23")]
)
def test_one_bad_range_is_named_and_leaves_the_risk(name, date, capsys):
    risk, warnings = run(name, "range", capsys)
    assert risk == pytest.approx(3.4, rel=0.1)
    assert date in warnings[0]


def test_the_flag_for_a_measures_unit_gives_the_fit_in_percent(capsys):
    table = read("decimal_rv")
    fit = sv.fit(sv.log_returns(table["Close"]), "svlu", measure=1e4 * table["rv"])
    expected = fit.forecast(1).value_at_risk().iloc[0]
    assert run("decimal_rv", "rv --measure-scale 10000", capsys) == (pytest.approx(expected), [])
