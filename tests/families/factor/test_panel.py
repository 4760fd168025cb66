"""Fits of several series, as users meet them."""

from unittest import mock

import arviz
import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import jaxsv as sv
from jaxsv.command.main import main
from jaxsv.families.factor.modes import ForecastGap
from tests.samples import SAMPLES

NAMES = ["<b>x</b>", "=1+1", "$a_b$", "d", "e"]
B = np.array([[0.8, 1], [1, 0], [1.2, -1], [0.5, 1.2], [-0.8, 0.7]])
TRUTH = {"mu": [-2] * 5 + [0, 0], "phi": 0.9, "sigma": 0.3, "beta": [0.4, 0], "loadings": B}
PAPER = {"in_mean": True, "errors": "normal", "common": False}
MODEL = sv.FactorModel(2, leaders=["=1+1", "<b>x</b>"], **PAPER)


@pytest.fixture(scope="module")
def Y():
    y = sv.simulate(MODEL, TRUTH, 250).y
    y[20], y[100:110, 1], y[5, 3] = np.nan, np.nan, 0.0
    return pd.DataFrame(y, pd.bdate_range("2020-01-01", periods=250), NAMES)


@pytest.fixture(scope="module")
def fit(Y):
    return sv.fit(Y, MODEL)


def test_simulated_series_have_the_covariance_and_mean_of_the_model():
    y, h = sv.simulate(MODEL, TRUTH | {"sigma": 1e-6}, 20_000, size=2)
    assert (y.shape, h.shape) == ((2, 20_000, 5), (2, 20_000, 7))
    assert_allclose(np.cov(np.vstack(y).T), B @ B.T + np.exp(-2) * np.eye(5), atol=0.06)
    assert_allclose(y.mean((0, 1)), 0.4 * B[:, 0], atol=0.03)


@pytest.mark.long
def test_results_are_labelled_and_near_the_truth(fit, Y):
    assert fit.draws["loadings"].shape == (4, 1000, 5, 2)
    assert (np.abs(fit.loadings() - B) <= 4 * fit.loadings("sd")).all(axis=None)
    assert_array_equal(fit.loadings().loc["=1+1"], [1, 0])
    table = fit.summary()
    assert {"mu[d]", "phi[factor 2]", "beta[factor 1]", "loadings[e, factor 2]"} < set(table.index)
    assert len(table) == 3 * 7 + 2 + 7
    assert fit.factors()["factor 1"].corr(Y["=1+1"]) > 0.9
    assert fit.factors("sd").iloc[20].min() > 2 * fit.factors("sd").iloc[21].max()
    assert "led by =1+1, <b>x</b>" in repr(fit)
    assert "<b>" not in fit._repr_html_()


@pytest.mark.long
def test_covariances_of_any_date(fit, Y):
    day = fit.covariance("2020-03-02")
    assert_frame_equal(day, fit.covariance(Y.index.get_loc("2020-03-02")))
    assert_frame_equal(fit.covariance(), fit.covariance(Y.index[-1].date()))
    assert_allclose(
        np.diag(fit.covariance("2020-03-02", "q50")) ** 0.5,
        fit.volatility("q50").loc["2020-03-02"],
        rtol=1e-4,
    )
    own, loadings = fit.volatility("q50", paths=True).loc["2020-03-02"] ** 2, fit.loadings()
    rough = loadings * own[loadings.columns] @ loadings.T + np.diag(own[NAMES])
    assert_allclose(np.diag(day), np.diag(rough), rtol=0.25)
    assert (fit.correlation(7, "q2.5") <= fit.correlation(7, "q97.5")).all(axis=None)
    for date in ("2020-03", "2020-03-01", 250, [1]):
        with pytest.raises(sv.InputError, match="Pass one label"):
            fit.correlation(date)


@pytest.mark.long
def test_forecasts_and_the_risk_of_a_portfolio(fit):
    ahead, weights = fit.forecast(3), np.array([0, 0.5, 0, 0, -1.5])
    assert_allclose(ahead.covariance(3), np.cov(ahead.y[:, 2].T), rtol=0.15, atol=0.12)
    assert_allclose(ahead.correlation(), fit.correlation(), atol=0.12)
    loss = ahead.value_at_risk({"e": -1.5, "=1+1": 0.5}, 0.05)
    assert loss.equals(ahead.value_at_risk(weights, 0.05))
    outcomes = ahead.y[:, 1] @ weights
    assert (outcomes < -loss.iloc[1]).mean() == pytest.approx(0.05, abs=0.012)
    tail = -outcomes[outcomes < -loss.iloc[1]].mean()
    assert ahead.expected_shortfall(weights, 0.05).iloc[1] == pytest.approx(tail, rel=0.08)
    assert str(ahead.index[0].date()) in repr(ahead)
    for wrong in ([1, 2], {"z": 1}, np.zeros(5), [np.nan] * 5):
        with pytest.raises(sv.InputError, match="weights"):
            ahead.portfolio(wrong)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "options", "panels"),
    [
        ("volatility", {}, 5),
        ("volatility", {"series": "$a_b$"}, 1),
        ("factors", {}, 2),
        ("loadings", {}, 2),
        ("correlation", {"date": 3}, 2),
        ("correlation", {"between": ["$a_b$", "d"]}, 1),
    ],
)
def test_plots_draw_and_keep_names_as_text(fit, kind, options, panels):
    figure = fit.plot(kind, **options)
    figure.canvas.draw()
    assert len(figure.axes) == panels
    assert not [text for text in figure.findobj(mpl.text.Text) if "$a_b$" in text.get_text()]
    plt.close(figure)


@pytest.mark.long
def test_a_saved_fit_is_whole_and_opens_in_arviz(fit, tmp_path, capsys):
    fit.save(path := tmp_path / "fit.nc")
    back = sv.load(path)
    assert (back.model, back.priors, repr(back)) == (fit.model, fit.priors, repr(fit))
    assert_frame_equal(back.y, fit.y)
    assert_frame_equal(back.covariance(9), fit.covariance(9))
    assert_array_equal(back.forecast(2).y, fit.forecast(2).y)
    for data in (arviz.from_netcdf(path), fit.to_arviz(paths=True)):
        assert list(data.posterior["loadings"]["series"].values) == NAMES
    assert main(["forecast", str(path)]) == 2
    assert "several series" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["factor", "common"])
def test_files_of_format_1_still_open(kind):
    fit = sv.load(SAMPLES / f"format_1_{kind}.nc")
    assert list(fit.y.columns) == ["a", "b", "c"]
    assert fit.summary().loc["mu[b]", "mean"] == pytest.approx(fit.draws["mu"][..., 1].mean())
    assert (np.linalg.eigvalsh(fit.covariance(0)) > 0).all()
    assert fit.forecast(1).value_at_risk([1, 1, 1]).item() > 0


def test_the_default_model_has_no_drift_and_saved_fits_keep_their_own():
    assert sv.FactorModel(2) == sv.FactorModel(2, False, False, False, "t", True)
    first = sv.load(SAMPLES / "format_1_factor.nc").model
    assert {name: getattr(first, name) for name in PAPER} == PAPER
    fit = sv.load(SAMPLES / "format_4.nc")
    assert fit.model == sv.FactorModel(in_mean=True)
    assert fit.draws["beta"].mean() == pytest.approx(0.3870, abs=1e-4)
    with pytest.raises(sv.InputError, match="simple='percent'"):
        fit.forecast().value_at_risk([1, 1, 1], simple=True)


@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
@pytest.mark.long
def test_a_warning_of_another_mode_outlasts_a_checkpoint_and_a_save(Y, tmp_path, monkeypatch):
    windows = []

    def largest_gap(abandoned, kept):
        windows.append(abandoned.origin.state)
        return ForecastGap(3, 4, 1.5)

    monkeypatch.setattr("jaxsv.families.factor.problem.largest_gap", largest_gap)
    for _ in range(2):
        fit = sv.fit(Y, MODEL, draws=20, checkpoint=tmp_path / "run")
    assert windows[0].shape == (3, 60, 7)
    assert windows[0].std(1).all()
    assert_array_equal(*windows)
    fit.save(tmp_path / "fit.nc")
    assert "'d' hedged with 'e' at 1.50" in sv.load(tmp_path / "fit.nc").problems[-1]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")  # the runs are short
def test_the_score_prefers_the_true_number_of_factors(Y):
    """The larger model shares the programs of `fit`."""
    table = sv.choose_factors(Y, MODEL, chains=2, draws=200)
    assert list(table.index) == [2, 1]
    assert table.loc[1, "difference"] < -3 * table.loc[1, "se"] < 0


def test_a_smaller_model_keeps_the_first_of_the_leaders(Y, monkeypatch):
    fit = mock.Mock(side_effect=StopIteration)
    monkeypatch.setattr("jaxsv.families.factor.choose_factors.fit", fit)
    with pytest.raises(StopIteration):
        sv.choose_factors(Y, MODEL)
    assert fit.call_args.args[1] == sv.FactorModel(1, leaders=["=1+1"], **PAPER)


@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")
@pytest.mark.long
def test_a_weak_leader_is_named_and_a_checkpoint_resumes(fit, Y, tmp_path):
    weak = Y.assign(d=np.random.default_rng(0).normal(size=250))
    options = {
        "model": sv.FactorModel(2, leaders=["d", "e"], **PAPER),
        "draws": 50,
        "checkpoint": tmp_path / "run",
    }
    with pytest.warns(sv.DataWarning, match="'d' leads factor 1.*leaders="):
        first, second = sv.fit(weak, **options), sv.fit(weak, **options)
    assert_array_equal(first.draws["loadings"], second.draws["loadings"])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda Y: Y, {"model": sv.FactorModel(3)}, "at most 2 factor"),
        (lambda Y: Y.assign(d=1.5), {}, "In series 'd'.*constant"),
        (lambda Y: Y.assign(d=-2 * Y["e"]), {}, "'e' duplicates 'd'"),
        (lambda Y: Y.assign(d=Y["e"] - Y["=1+1"]), {}, "exact combinations"),
        (lambda Y: Y.T, {}, "transposed"),
        (lambda Y: Y.to_numpy().T.tolist(), {}, "transposed"),
        (lambda Y: Y["d"], {}, r"array \(time, series\)"),
        (lambda Y: Y[::-1], {}, "newest first"),
        (lambda Y: 100 + Y.cumsum(), {}, "looks like prices"),
        (lambda Y: Y.assign(d="x"), {}, "not numeric"),
        (lambda Y: Y.rename(columns={"d": "e"}), {}, "two series named 'e'"),
        (lambda Y: Y.rename(columns={"d": "factor 1"}), {}, "share a name"),
        (lambda Y: Y, {"model": sv.FactorModel(2, leaders=["d", 3])}, "series of its own"),
        (lambda Y: Y, {"model": sv.FactorModel(leaders="D")}, "Did you mean 'd'"),
        (lambda Y: Y, {"method": "mixture"}, "method='hmc'"),
        (lambda Y: Y, {"Z": np.ones(250)}, "takes no Z"),
        (lambda Y: Y, {"priors": {"phi": [0.9, 0.9]}}, r"shape \(7,\)"),
        (lambda Y: Y, {"priors": {"loadings": sv.priors.Gamma(1, 1)}}, "Normal"),
        (lambda Y: Y, {"priors": {"nu": 5}}, "Unknown parameter"),
    ],
)
def test_bad_input_is_refused_before_compiling(Y, monkeypatch, change, options, message):
    monkeypatch.setattr("jaxsv.runner.chains.run.Chains", None)
    with pytest.raises(sv.InputError, match=message):
        sv.fit(change(Y), **{"model": MODEL} | options)
