"""State-space models through every public call, and through the command."""

import json
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jaxsv as sv
from jaxsv.command.main import main
from jaxsv.core.transport.hmc import HMC
from jaxsv.runner.chains.chunk import advance, no_sums
from tests.shared import shared_file
from tests.state_space_models import LOCAL_LEVEL, REGRESSION, local_level

QUARTERS = pd.date_range("1970-01-01", periods=204, freq="QS")
TRUTH = {"mu": 0, "phi": 0.9, "sigma": 0.4}
IN_MEAN = TRUTH | {"feedback": 0.0, "omega": [[0.01, 0], [0, 0.1]], "beta": 0.3, "trend": 2}


def test_a_drifting_regression_with_a_vague_start_is_a_whole_model(tmp_path):
    X = pd.DataFrame({"$Rate$": np.random.default_rng(0).normal(size=204)}, QUARTERS)
    drawn = sv.simulate(
        REGRESSION, TRUTH | {"step_sd": [0.1, 0.1], "level": 5, "coef": 1}, 204, X=X
    )
    y = pd.Series(drawn.y, QUARTERS).mask(np.arange(204) % 50 == 1)
    fit = sv.fit(y[:200], REGRESSION, X=X[:200], vectorize=True, devices=jax.devices())
    coef, truth = fit.state("coef[$Rate$]"), drawn.states["coef"][0, :200]
    assert ((coef["q2.5"] < truth) & (truth < coef["q97.5"])).mean() > 0.85
    assert_frame_equal(fit.state("$Rate$"), coef)
    known = fit.state("coef", filtered=True)
    assert_allclose(known.iloc[-1, :2], coef.iloc[-1, :2], atol=0.06)
    assert known["sd"].iloc[0] > 1e6 > 10 > known["sd"].iloc[5]
    assert fit.to_arviz(paths=True).posterior["coef"].dims[2:] == ("coef_entry", "time")
    with pytest.raises(sv.InputError, match="Name one"):
        fit.state()

    fit.save(tmp_path / "fit.nc")
    bare = sv.load(tmp_path / "fit.nc")
    bare.save(tmp_path / "again.nc")
    assert_frame_equal(bare.state("coef"), coef)
    figure = bare.plot()
    assert len(figure.axes) == 4
    figure.canvas.draw()
    for call in (lambda: bare.forecast(4, X[200:]), lambda: bare.state("level", filtered=True)):
        with pytest.raises(sv.InputError, match="model=model"):
            call()
    other = replace(REGRESSION, matrices=lambda *x: REGRESSION.matrices(*x) | {"obs_cov": 1.0})
    with pytest.raises(sv.InputError, match="does not give the densities"):
        sv.load(tmp_path / "again.nc", model=other)
    whole = sv.load(tmp_path / "again.nc", model=REGRESSION)
    assert_allclose(whole.forecast(4, X[200:]).y, fit.forecast(4, X[200:]).y)
    assert whole.update(y[200:], X[200:]).state("level").index.equals(QUARTERS)


@pytest.mark.before_release
def test_a_trend_model_is_whole_and_follows_the_unit_of_its_data(tmp_path):
    y = pd.Series(sv.simulate("tvpsvm", IN_MEAN, 204, seed=1).y, QUARTERS, name="inflation")
    y.iloc[100] = np.nan
    fit, small = sv.fit(y, "tvpsvm"), sv.fit(y / 1000, sv.TrendModel(in_mean=True, feedback=True))
    assert fit.model == small.model
    for name, unit in {"trend": 1000, "beta": 1 / 1000}.items():
        table = fit.state(name)
        assert (abs(unit * small.state(name)["mean"] - table["mean"]) < 0.2 * table["sd"]).all()
    evidence = [x.log_marginal_likelihood().value for x in (fit, small)]
    assert evidence[1] - evidence[0] == pytest.approx(203 * np.log(1000), abs=0.5)
    assert "gives no feedback" in repr(fit)
    titles = [ax.get_title().partition(":")[0] for ax in fit.plot().axes]
    assert titles == ["Trend", "volatility", "beta"]
    assert [len(fit.plot(kind, parameters="omega").axes) for kind in ("prior", "trace")] == [3, 3]
    assert fit.residuals().std() == pytest.approx(1, abs=0.12)

    strong = sv.fit(y, "tvpsvm", priors={"feedback": sv.priors.Normal(0.05, 0.002)}).forecast(30)
    assert "keeps h from exploding" in repr(strong)
    assert np.isfinite(strong.summary()).all(axis=None)

    fit.save(tmp_path / "fit.nc")
    loaded = sv.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.priors) == (fit.model, fit.priors)
    assert_allclose(loaded.state_draws("beta"), fit.state_draws("beta"))
    assert_frame_equal(loaded.forecast(4).summary(), fit.forecast(4).summary())

    with jax.enable_x64(True):
        posterior, key = replace(fit._problem.posterior, parallel=True), jax.random.key(0)

        def chain(key):
            tuning = HMC.prepare(key, posterior)
            start = HMC.init(key, posterior, tuning), no_sums(posterior)
            return advance(HMC, key, *start, posterior, tuning, 0, 2)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(type(posterior), "fusable", False)
            lowered = jax.jit(chain).trace(key).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()


def test_calibration_draws_the_first_state_from_its_prior():
    priors = {"mu": sv.priors.Normal(0, 0.5), "phi": sv.priors.Beta(20, 3)}
    priors |= {"sigma": sv.priors.Gamma(8, 20), "level": sv.priors.Normal(30, 0.1)}
    model = replace(LOCAL_LEVEL, matrices=lambda *x: local_level(*x) | {"transition": 0.9})
    study = sv.calibrate(model, priors=priors, n=40, datasets=60, chains=1, draws=600, warmup=100)
    assert (study.summary()["p_value"] > 0.001).all()
    assert abs(study.batch[0].y[0] - 30) < 5


@pytest.mark.parametrize("model", ["ucsv", "ucma", "tvpsvm"])
@pytest.mark.before_release
def test_default_fits_converge_on_growth_through_2020(model):
    levels = pd.read_csv(shared_file("data/us_quarterly.csv"), index_col=0, parse_dates=True)
    for name in ("INDPRO" if model == "ucma" else "GDPC1", "CPIAUCSL"):
        assert not sv.fit(400 * np.log(levels[name][:"2020"]).diff()[1:], model).problems


def test_the_command_fits_updates_and_forecasts_a_price_index(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rates = pd.Series(sv.simulate("tvpsvm", IN_MEAN, 204, seed=1).y, QUARTERS)
    index = 100 * np.exp(rates.cumsum() / 400).rename("CPI").rename_axis("date")
    index.iloc[50] = np.nan
    index[:200].to_csv("old.csv")
    index.to_csv("new.csv")

    def run(line):
        assert main([*line.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    found = run(
        "fit old.csv --model tvpsvm --annualize --horizon 4 --out f.nc --csv t.csv --plot p.png"
    )
    table = pd.read_csv("t.csv", index_col=0)
    assert_allclose(
        table["CPI"], rates[1:200].mask(np.isin(np.arange(1, 200), [50, 51])), 1e-5, 1e-6
    )
    assert found["unit"] == "percent a year"
    assert found["trend"]["mean"] == pytest.approx(table["trend_mean"].iloc[-1], 1e-5)
    ahead = run("forecast f.nc --steps 4 --cumulative")["steps"][-1]
    assert (ahead["mean"] / 4, ahead["date"]) == (
        pytest.approx(found["next"]["mean"]),
        "2020-10-01",
    )
    assert run("update f.nc new.csv --annualize")["added"] == 4
    (row,) = run("backtest new.csv --models tvpsvm --annualize --start -4 --draws 1000")["models"]
    assert set(row) == {"model", "log_score", "difference", "se", "rmse"}
