"""The command, run in this process."""

import copy
import csv
import functools
import io
import json
import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxsv as sv
from jaxsv.command.main import main
from jaxsv.command.outputs import write_csv
from jaxsv.errors import warn
from jaxsv.families.registry import make_problem
from jaxsv.inputs.units import noted_unit
from jaxsv.results.display import Report
from tests.samples import SAMPLES


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, returns):
    monkeypatch.chdir(tmp_path)
    returns.rename("=1+1").to_csv("returns.csv")
    (100 * np.exp(returns.cumsum() / 100)).rename("Close").to_csv("prices.csv")


@pytest.fixture
def run(capsys):
    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.fixture(scope="module")
def ready(fitted):
    """A copy of the shared fit that forecasts from few futures, and works nothing out twice."""
    ready = copy.copy(fitted)
    ready.summary, ready.residuals = map(functools.cache, (fitted.summary, fitted.residuals))
    ready.forecast = functools.cache(lambda steps, **_: fitted.forecast(steps, futures=1000))
    return ready


@pytest.fixture
def asked(monkeypatch, ready):
    """The series that the command asks to have fitted, without the cost of fitting them."""
    calls = []
    monkeypatch.setattr(sv, "fit", lambda y, *_, **__: calls.append(y) or ready)
    return calls


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_fit_save_and_forecast(run, fitted, tmp_path):
    status, out, err = run(
        "fit returns.csv --model svml --returns --seed 1 --json --out a.nc --plot a.png --csv a.csv"
    )
    result = strict(out)
    assert (status, result["series"], result["warnings"]) == (0, "=1+1", [])
    assert "Read '=1+1' of returns.csv" in err
    assert result["parameters"]["phi"]["mean"] == fitted.summary().loc["phi", "mean"]
    assert result["next"]["value_at_risk"] == fitted.forecast(1).value_at_risk(0.01).iloc[0]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    written = pd.read_csv("a.csv", index_col=0)
    assert_allclose(written["'=1+1"], fitted.y)
    assert_allclose(written["volatility_mean"], fitted.volatility()["mean"])

    line = "forecast a.nc --level 0.05 --futures 2000"
    steps = strict(run(f"{line} --steps 10 --json")[1])["steps"]
    risk = fitted.forecast(10, futures=2000).value_at_risk(0.05)
    assert {row["date"]: row["value_at_risk"] for row in steps} == dict(
        zip(risk.index.astype(str), risk, strict=True)
    )
    assert f"{risk.iloc[-1]:#.4g}" in run(line)[1]


@pytest.mark.long
def test_each_mornings_row_updates_the_saved_fit(run, fitted, returns, tmp_path):
    fitted.save("a.nc")
    days = pd.bdate_range(returns.index[0], periods=251)
    longer = pd.Series([*returns, -1.0], days)
    (100 * np.exp(longer.cumsum() / 100)).rename("Close")[-30:].to_csv("today.csv")
    flags = "--horizon 10 --side short --simple --json"
    result, updated = strict(run(f"update a.nc today.csv {flags}")[1]), sv.load("a.nc")
    assert_allclose(updated.y, longer)
    risk = updated.forecast(10).value_at_risk(cumulative=True, side="short", simple="percent")
    assert (result["added"], result["next"]["value_at_risk"]) == (1, risk.iloc[-1])
    assert result["loss"] == "percentage of the position"
    saved = (tmp_path / "a.nc").read_bytes()
    assert strict(run(f"update a.nc today.csv {flags}")[1]) == result | {"added": 0}
    assert "flags that the fit was made with" in run("update a.nc today.csv --scale 2")[2]
    assert "no return for the fit's last day" in run("update a.nc prices.csv")[2]
    assert (tmp_path / "a.nc").read_bytes() == saved


def test_a_backtest_of_several_days_gives_the_traffic_light(run):
    line = "backtest prices.csv --models svml --start -30 --horizon 5 --side short --draws 1000"
    result = strict(run(f"{line} --json")[1])
    assert (result["horizon"], result["side"], result["observations"]) == (5, "short", 26)
    assert result["models"][0]["traffic_light"] in ("green", "yellow")


def test_text_gives_the_value_at_risk(run, asked, ready, returns):
    status, out, err = run("fit prices.csv")
    assert (status, "log returns in percent" in err) == (0, True)
    assert_allclose(asked[0], returns[1:])
    assert f"Value at risk at 1%: {ready.forecast(1).value_at_risk().iloc[0]:.4g}" in out


def test_warnings_go_to_standard_error_and_json_has_no_nan(run):
    status, out, err = run("fit prices.csv --model svml --draws 1 --json")
    assert (status, strict(out)["parameters"]["mu"]["r_hat"]) == (0, None)
    assert re.search("Warning: .*--draws 1000", err)
    assert "--draws 1000" in strict(out)["warnings"][0]


def test_lognormal_jumps_put_every_model_in_decimals(run, asked, returns, monkeypatch):
    def ranked(fits):
        return pd.DataFrame({"probability": [0.7, 0.3]}, pd.Index(list(fits), name="model"))

    monkeypatch.setattr(sv, "compare", ranked)
    _, out, err = run("compare prices.csv --models sv,SVJ sv --json")
    assert "as decimals, since svj has lognormal jumps" in err
    assert [row["model"] for row in strict(out)["models"]] == ["sv", "svj"]
    assert strict(out)["unit"] == "decimal"
    run("fit returns.csv --returns --model svj --scale 0.01")
    assert_allclose([y[-249:] for y in asked], [returns[1:] / 100] * 3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required"),
        ("fit absent.csv", "absent.csv: The file cannot be opened"),
        ("fit prices.csv --model svlm", "Did you mean 'svml'"),
        ("fit prices.csv --column Open", "Nothing matches --column 'Open'"),
        ("fit prices.csv --returns", "Leave out --returns, or pass --no-check"),
        ("fit returns.csv", "returns already, pass --returns"),
        ("compare returns.csv --returns --models sv svj", "Pass --scale 0.01, or --no-check"),
        ("fit prices.csv --level 99", "pass 0.01"),
        ("fit prices.csv --scale nan", "--scale must be"),
        ("fit prices.csv --draws 0", "draws must be"),
        ("fit prices.csv --out absent/a.nc", "does not exist"),
        ("fit prices.csv --out .", "is a folder"),
        ("fit prices.csv --plot absent/a.png", "does not exist"),
        ("fit prices.csv --plot a.doc", "--plot must end in"),
        ("fit prices.csv --out ./prices.csv", "would overwrite the input"),
        ("fit prices.csv --out a.png --plot a.png", "would overwrite the file of --out"),
        ("fit prices.csv --measure range", "no column of each day's high"),
        ("fit prices.csv --measure rv", "Nothing matches --measure 'rv'"),
        ("fit prices.csv --measure-scale 100", "--measure-scale needs a measure"),
        ("fit prices.csv --measure range --measure-scale 0", "--measure-scale must be above"),
        ("backtest prices.csv --start 2030", "--start '2030' is not within"),
        ("fit prices.csv --seasonality time_of_day", "use --seasonality 'weekday'"),
        ("fit prices.csv --model svlud", "Pass --measure with"),
        ("fit prices.csv --horizon 0", "--horizon must be"),
        ("backtest prices.csv --refit-every 0", "--refit-every must be"),
        ("fit prices.csv --model ucsv --measure rv", "ucsv takes no --measure"),
        ("forecast prices.csv", "prices.csv"),
        ("forecast a.nc --steps 0", "--steps must be"),
    ],
)
def test_bad_input_exits_with_2_before_any_fit(run, line, message, monkeypatch):
    monkeypatch.setattr("jaxsv.inputs.problem.run_chains", None)
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert message in err
    assert sorted(os.listdir()) == ["prices.csv", "returns.csv"]


def test_each_message_of_the_reader_names_a_flag_that_settles_it(run, asked, tmp_path):
    rows = [f"01/0{m}/2020;02/0{m}/2020;{m}.000;{n}.000" for m, n in [(1, 1), (1, 2), (2, 4)]]
    (tmp_path / "a.csv").write_text("\n".join(["From;To;A;B", *rows]))
    line = "fit a.csv"
    for flag in ["--date-column 'From'", "--monthfirst", "--column 'A'", "--decimal ','"]:
        assert flag in run(line)[2]
        line += " " + flag.replace("'", "").replace("column A", "column B")
    assert "--duplicates 'last'" in run(line)[2]
    assert run(f"{line} --duplicates last")[0] == 0
    assert asked[0].to_dict() == {pd.Timestamp("2020-01-02"): pytest.approx(100 * np.log(2))}


def test_a_measure_in_decimals_is_refused_with_the_flag_that_mends_it(run, monkeypatch, ready):
    problems = []

    def prepare(y, model, *, measure, zeros, **_):
        problems.append(make_problem(y, model, measure=measure, zeros=zeros))
        return ready

    monkeypatch.setattr(sv, "fit", prepare)
    shutil.copy(SAMPLES / "decimal_rv.csv", "a.csv")
    assert "--measure-scale to multiply it by 10000," in run("fit a.csv --measure rv")[2]
    assert run("fit a.csv --measure rv --measure-scale 10000 --zeros keep")[0] == 0
    assert (problems[0].measure[0], problems[0].zeros) == (pytest.approx(1.69034), "keep")


@pytest.mark.long
def test_a_backtest_ranks_the_models(run, tmp_path):
    line = "backtest prices.csv --models svml sv --start 2020-11 --json --plot a.png"
    status, out, _ = run(line)
    result = strict(out)
    assert (status, result["first"], result["observations"]) == (0, "2020-11-02", 32)
    assert [row["difference"] < 0 for row in result["models"]] == [False, True]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    text = run("backtest prices.csv --models svml --start -5 --level 0.05")[1]
    assert re.search(r"Forecasts of 5 observations.*joint_loss_0.05", text, re.S)


@pytest.mark.parametrize(
    ("names", "flags"),
    [
        (["Close", "High", "Low", "52 Week High"], "range"),
        (["4. close", "2. high", "3. low", "5. volume"], "range"),
        (["B.Close", "B.High", "B.Low", "A.High"], "range"),
        (["Close", "top", "bottom", "other"], "range:top,bottom"),
        (["Close", "top", "bottom", "rv"], "rv"),
    ],
)
def test_the_measure_is_found(run, monkeypatch, ready, returns, names, flags):
    close, sizes, seen = 100 * np.exp(returns.cumsum() / 100), returns.abs() + 0.1, []
    high = close * np.exp(sizes / 100)
    table = pd.concat([close, high, close, sizes**2 / np.log(16)], axis=1, keys=names)
    table.to_csv("a.csv")
    monkeypatch.setattr(sv, "fit", lambda *_, measure, **__: seen.append(measure) or ready)
    assert run(f"fit a.csv --measure {flags} --scale 2")[0] == 0
    assert_allclose(seen[0], 4 * table[names[3]])


def test_skewed_residuals_name_the_model_to_try(run, asked, ready, monkeypatch):
    assert "svlu" not in run("fit prices.csv")[1]
    skewed = pd.Series(-np.random.default_rng(0).gamma(8, size=1000))
    monkeypatch.setattr(ready, "residuals", lambda: skewed)
    assert re.search(r"log return.\nThe residuals are skewed.*svlu", run("fit prices.csv")[1])


def test_rescaled_returns_have_no_known_unit(run, asked):
    run("fit prices.csv")
    run("fit prices.csv --scale 2")
    assert list(map(noted_unit, asked)) == ["percent", None]


def test_a_cache_folder_that_denies_writes_is_tried_once(monkeypatch, tmp_path):
    attempts = []

    def denied(path, *_, **__):
        attempts.append(path)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as windows:
        windows.setattr("tempfile.TemporaryFile", None)  # on Windows it would keep trying
        windows.setattr("pathlib.Path.open", denied)
        with pytest.raises(sv.InputError, match="cannot be written to: Access is denied"):
            sv.enable_cache(tmp_path)
    assert len(attempts) == 1


def test_a_locked_file_loses_neither_the_result_nor_other_files(asked, monkeypatch, capsys):
    replace, printed = os.replace, []

    def locked(source, target):
        printed.append(capsys.readouterr().out if not printed else "")
        if str(target).endswith("a.csv"):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    assert main(["fit", "prices.csv", "--out", "a.nc", "--csv", "a.csv", "--plot", "a.png"]) == 2
    assert "Value at risk" in printed[0]
    assert "Cannot write a.csv: Access is denied. Close any program" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["a.nc", "a.png", "prices.csv", "returns.csv"]


def test_a_fit_is_saved_though_its_forecast_fails(run, asked, ready, monkeypatch):
    def overflow(*_, **__):
        raise sv.InputError("The forecast overflowed.")

    monkeypatch.setattr(ready, "forecast", overflow)
    assert run("fit prices.csv --out a.nc")[0] == 2
    assert len(sv.load("a.nc").y) == 250


HOSTILE = "a\x1b[2J\x07\x9b\u202eb"


def assert_spelled_out(text):
    assert r"a\x1b[2J\x07\x9b\u202eb" in text
    assert text.replace("\n", "").isprintable()


def test_the_command_spells_out_control_characters(run, returns):
    with pytest.warns(sv.ConvergenceWarning):
        sv.fit(returns.rename(HOSTILE), "svml", draws=1).save("a.nc")
    sound = "forecast a.nc --steps 1 --futures 100"
    for line in (sound, f"forecast {HOSTILE}", f"{sound} {HOSTILE}"):
        assert_spelled_out("".join(run(line)[1:]))
    assert strict(run(f"{sound} --json")[1])["series"] == HOSTILE
    assert "Use jaxsv fit --draws 1000." in run(sound)[2]


def test_results_errors_and_warnings_spell_out_control_characters():
    table = pd.DataFrame({HOSTILE: [1.0]}, [HOSTILE]).rename_axis(columns=HOSTILE)
    assert_spelled_out(Report(HOSTILE, table, [HOSTILE]).text())
    with pytest.raises(sv.InputError) as error:
        sv.fit(pd.Series([np.inf], [HOSTILE]))
    assert_spelled_out(str(error.value))
    with pytest.warns(sv.DataWarning) as caught:
        warn(HOSTILE, sv.DataWarning)
    assert_spelled_out(str(caught[0].message))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text('x=+-@ ;,|"\t\r\n', max_size=6))
@example("x;=2+2")
@example("x\t=2+2")
@example("  @x")
def test_no_separator_makes_a_formula_of_text(tmp_path, text):
    write_csv("a.csv", pd.DataFrame({text: [1.5]}, pd.Index([text], name=text)))
    written = (tmp_path / "a.csv").read_text("utf-8-sig")
    for separator in ",;\t|":
        for row in csv.reader(io.StringIO(written), delimiter=separator):
            assert not [cell for cell in row if cell.lstrip().startswith(tuple("=+-@"))]
    assert pd.read_csv("a.csv", index_col=0).to_numpy().tolist() == [[1.5]]


FRESH_PROCESS = """
import os, runpy, sys, jax, platformdirs, jaxsv as sv
heavy = {"arviz", "h5py", "matplotlib", "openpyxl", "optax", "xarray"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
assert jax.config.jax_compilation_cache_dir is None
jax.jit(lambda x: x + 1)(1.0)
platformdirs.user_cache_dir = lambda name, **_: f"user/{name}"
assert sv.enable_cache() == os.path.abspath("user/jaxsv")
jax.jit(lambda x: x + 2)(1.0)
assert os.listdir("user/jaxsv")
jax.config.update("jax_compilation_cache_dir", None)
os.environ["JAX_COMPILATION_CACHE_DIR"] = "chosen"
sv.enable_cache()
sys.argv = ["jaxsv", "fit", "absent.csv"]
runpy.run_module("jaxsv", run_name="__main__")
"""


def test_a_fresh_process_imports_little_and_turns_on_the_cache_late():
    env = {name: value for name, value in os.environ.items() if "CACHE" not in name} | {
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "PYTHONPATH": os.path.dirname(sv.__path__[0]),
    }
    done = subprocess.run([sys.executable, "-c", FRESH_PROCESS], env=env, capture_output=True)
    assert (done.returncode, b"Traceback" in done.stderr) == (2, False), done.stderr
    assert os.path.isdir("chosen")


@pytest.mark.parametrize(
    ("dates", "prices", "message"),
    [
        (pd.bdate_range("2020-01-01", periods=40), 100, "monthly, quarterly or yearly"),
        (
            pd.date_range("2000-01-01", periods=44, freq="MS").delete([1, 3, 5, 7]),
            100,
            "dates of one spacing",
        ),
        (
            pd.date_range("2000-01-01", periods=40, freq="QS"),
            -3,
            "rates or returns already, pass --returns",
        ),
    ],
)
def test_a_yearly_rate_needs_a_regular_price_index(dates, prices, message, tmp_path, capsys):
    pd.Series(prices + np.arange(40.0) ** 1.1, dates, name="CPI").to_csv(file := tmp_path / "p.csv")
    assert main(["fit", str(file), "--model", "ucsv", "--annualize"]) == 2
    assert message in capsys.readouterr().err
