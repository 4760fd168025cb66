"""Each morning's file never spoils a saved fit, and a corrected file mends one."""

import json
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsv as sv
from jaxsv.command.history import reconcile
from jaxsv.command.main import main
from tests.samples import SAMPLES

FAR = pd.Timestamp("2052-01-02")
MISTAKES = {
    "a typed price": lambda prices: prices * np.where(np.arange(250) == 249, 100, 1),
    "a split": lambda prices: prices / np.where(np.arange(250) >= 248, 2, 1),
    "a date": lambda prices: prices.rename({prices.index[-1]: FAR}),
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def prices(returns):
    return (100 * np.exp(returns.cumsum() / 100)).rename("Close")


def update(prices, *flags):
    prices.to_csv("today.csv")
    return main(["update", "fit.nc", "today.csv", *flags])


def test_a_doubtful_row_leaves_the_saved_fit_as_it_was(prices, capsys):
    sv.fit(sv.log_returns(prices[:-3]), "svml").save("fit.nc")
    good = Path("fit.nc").read_bytes()
    for mistake, spoil in MISTAKES.items():
        assert update(spoil(prices)) == 2, mistake
        assert "--no-check" in capsys.readouterr().err, mistake
    assert update(prices * np.where(np.arange(250) == 100, 100, 1)) == 2  # among the past rows
    assert update(prices[:-10]) == 2
    misdated = pd.concat(
        [prices[:-3], pd.Series([1.3 * prices.max()], [pd.Timestamp("2020-02-01")])]
    )
    assert update(misdated.rename("Close").sort_index()) == 2
    assert "wrong year" in capsys.readouterr().err
    assert Path("fit.nc").read_bytes() == good


@pytest.mark.filterwarnings("ignore::jaxsv.DataWarning", "ignore::jaxsv.ConvergenceWarning")
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_corrected_file_mends_a_spoiled_fit(prices, fitted, mistake, capsys):
    sv.fit(sv.log_returns(MISTAKES[mistake](prices)), "svml", draws=300).save("fit.nc")
    assert update(prices[-30:]) == 0
    assert "Sampling afresh, since the file corrects 1 row" in capsys.readouterr().err
    mended = sv.load("fit.nc")
    assert mended.y.index.equals(prices.index[1:])
    assert_allclose(mended.y, sv.log_returns(prices))
    assert_allclose(*(x.forecast().value_at_risk() for x in (mended, fitted)), rtol=0.04)


def test_the_report_from_a_saved_fit_with_a_mean_carries_no_drift(capsys):
    """The first factor of this fit gains 0.39 of its volatility a day."""
    Y = sv.load(SAMPLES / "format_4.nc").y
    np.exp(Y.cumsum() / 100).to_csv("p.csv")
    losses = []
    for weight in (1, -1):
        Path("w.csv").write_text(f"ticker,weight\na,{weight}\n")
        saved = ["--from", str(SAMPLES / "format_4.nc"), "--out", "new.nc"]
        assert main(["risk", "p.csv", "--weights", "w.csv", *saved, "--json"]) == 0
        losses.append(json.loads(capsys.readouterr().out)["horizons"][1]["value_at_risk"])
    long, short = -np.log1p(-losses[0] / 100), np.log1p(losses[1] / 100)
    assert long == pytest.approx(short, rel=0.02)
    assert sv.load("new.nc").model.in_mean


def test_a_small_revision_of_a_high_rate_is_a_correction():
    quarters = pd.date_range("1990", periods=80, freq="QS")
    old = pd.DataFrame({"rate": 8 + np.random.default_rng(0).normal(size=80)}, quarters)
    new = old.add(0.2 * (quarters >= "2009"), axis=0)
    history = reconcile(Namespace(file="p.csv", check=True), None, old, new)
    assert list(history.corrected) == list(quarters[-4:])


def test_a_panel_keeps_what_the_file_lacks_and_takes_a_late_price():
    days, rng = pd.bdate_range("2024-01-01", periods=40), np.random.default_rng(0)
    whole = pd.DataFrame(rng.normal(size=(40, 3)), days, list("abc"))
    old, args = whole[:38].copy(), Namespace(file="p.csv", check=True)
    old.iloc[30, 0] = np.nan  # which the user left out
    history = reconcile(args, None, old, whole[20:].assign(c=np.nan))
    assert (list(history.added), len(history.corrected)) == (list(days[38:]), 0)
    assert history.table[:38].equals(old)
    old.iloc[-1, 1] = np.nan
    assert list(reconcile(args, None, old, whole).corrected) == [days[37]]
    with pytest.raises(sv.InputError, match="Most past values of 'b'"):
        reconcile(args, None, old, whole.assign(b=whole["b"] / 100))
