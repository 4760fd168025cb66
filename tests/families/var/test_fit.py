"""Fitting, updating, saving and backtesting a VAR, and the checks of its data and priors."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import jaxsv as sv
from jaxsv.command.main import main
from jaxsv.families.registry import make_problem
from tests.families.var import cases

NOISE = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)), cases.DATES, cases.NAMES)


def test_a_fit_finds_the_truth_and_the_missing_values(fit, complete):
    truth = cases.TRUTH | {"coef": cases.COEF}
    truth["intercept"] = truth["intercept"] - 50 * np.ravel(cases.COEF)
    for name, value in truth.items():
        draws = fit.draws[name]
        assert np.all(np.abs(draws.mean((0, 1)) - value) <= 4 * draws.std((0, 1))), name
    table = fit.missing_values()
    assert len(table) == 5
    hidden = np.array([complete.loc[at] for at in table.index])
    assert np.all(np.abs(table["mean"] - hidden) < 3 * table["sd"])


@pytest.mark.long
@pytest.mark.before_release
@pytest.mark.filterwarnings("ignore::jaxsv.ConvergenceWarning")  # so few draws cannot converge
def test_warm_up_leaves_thirty_series_with_long_steps():
    ar, model = np.zeros((4, 30, 30)), sv.VARModel(4)
    ar[0] = 0.6 * np.eye(30)
    params = {"ar": ar, "intercept": 0, "mu": [0] * 30, "correlation": 0.3 + 0.7 * np.eye(30)}
    y = sv.simulate(model, params | cases.PATHS, 260).y
    stats = sv.fit(y, model, draws=20).sample_stats
    assert stats["step_size"].max() > 0.15
    assert stats["acceptance_rate"].mean() > 0.7


def test_the_index_of_uncertainty_follows_the_true_one(fit):
    h = sv.simulate(cases.MODEL, cases.TRUTH | {"coef": cases.COEF}, 200, X=cases.X - 50, seed=4).h
    assert np.corrcoef(fit.uncertainty()["mean"][2:], h[2:].mean(1))[0, 1] > 0.8
    assert fit.volatility().iloc[:2].isna().all(axis=None)


def test_the_summary_counts_explosive_draws_by_their_companion_matrices(fit):
    first, second = np.concatenate(fit.draws["ar"])[2]
    companion = np.block([[first, second], [np.eye(3), np.zeros((3, 3))]])
    roots = fit.largest_roots()
    assert roots[1] == pytest.approx(np.abs(np.linalg.eigvals(companion)).max())
    assert f"{np.mean(roots > 1):.1%} of 1,000 evenly spaced draws are explosive" in repr(fit)


def test_a_saved_fit_comes_back_whole_and_has_named_axes(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sv.load(tmp_path / "fit.nc")
    assert (loaded.priors, repr(loaded)) == (fit.priors, repr(fit))
    assert_array_equal(loaded.forecast(1, X=[50]).y, fit.forecast(1, X=[50]).y)
    assert_frame_equal(loaded.missing_values(), fit.missing_values())
    ar = loaded.to_arviz(paths=True).posterior["ar"].sel(lag=2, equation="rate", regressor="output")
    assert_array_equal(ar, fit.draws["ar"][:, ::2, 1, 2, 0])


@pytest.mark.long
def test_an_update_fills_the_ragged_edge_and_an_outlier_is_named(fit, complete):
    new = pd.concat([complete[-1:], complete[-1:].shift(freq="QS") - [25, 0, 0]])
    new.iloc[1, 2] = np.nan
    updated = fit.update(new, X=[50.0])
    assert_frame_equal(updated.y[-2:], new.rename_axis(columns="series"), check_freq=False)
    assert updated.priors == fit.priors
    assert updated.outliers().idxmax() == new.index[1]
    assert "2025-01-01" in repr(updated)


def test_an_update_refuses_revised_or_mistyped_values(fit, complete):
    with pytest.raises(sv.InputError, match=r"changes 'prices' at position 199 \(2024-10-01\)"):
        fit.update(complete[-1:].add([0, 1, 0]))
    with pytest.raises(sv.InputError, match="nothing new"):
        fit.update(fit.y[-2:])
    with pytest.raises(sv.InputError, match=r"'output'.*mistyped"):
        fit.update(complete[-1:].add([1000, 0, 0]))


@pytest.mark.long
def test_a_backtest_scores_each_target_from_earlier_rows_and_ranks_models(complete):
    models = {
        "right": sv.VARModel(2, volatility="constant"),
        "no lags": sv.VARModel(0, volatility="constant"),
    }
    tests = {
        name: sv.backtest(complete, x, start="2020", horizon=2, refit_every=20)
        for name, x in models.items()
    }
    test, ahead = tests["right"], sv.fit(complete[:"2019"], models["right"]).forecast(2)
    assert test.forecasts["target"].tolist() == complete["2020-04":].index.tolist()
    first = test.by_series.iloc[0]
    assert_array_equal(first["y"], complete.loc["2020-04-01"])
    assert_allclose(first["sd"], ahead.y[:, 1].std(0), rtol=0.1)
    assert np.all(np.abs(first["mean"] - ahead.y[:, 1].mean(0)) < 0.08 * first["sd"])
    assert_allclose(
        test.summary()["rmse"], ((test.by_series["y"] - test.by_series["mean"]) ** 2).mean() ** 0.5
    )
    table = sv.compare(tests)
    assert table.index.tolist() == ["right", "no lags"]
    assert table["crps_rate"].is_monotonic_increasing
    assert len(test.plot().axes) == 3


@pytest.mark.long
def test_fixed_priors_hold_in_the_units_of_the_data(complete):
    ar = np.full((2, 3, 3), None)
    ar[:, 0, 1], ar[0, 2, 0] = 0.0, 0.1
    fixed = {"intercept": [1.0, 0.5, 0.2], "covariance": cases.steady_covariance(), "nu": 8.0}
    fit = sv.fit(complete, sv.VARModel(2, volatility="constant"), priors=fixed | {"ar": ar})
    for name in ("intercept", "mu", "correlation"):
        assert_allclose(fit.draws[name][1, 5], cases.STEADY[name], atol=1e-12)
    assert_allclose(fit.draws["ar"][..., 0, 2, 0], 0.1)
    assert fit.summary().loc["ar[2, output, prices]", ["mean", "sd"]].tolist() == [0, 0]


@given(st.lists(st.floats(-8, 8), min_size=3, max_size=3), st.floats(-100, 100))
def test_the_posterior_in_standard_units_is_free_of_the_units_of_the_data(powers, shift):
    y = cases.with_gaps(NOISE.cumsum())
    plain, moved = (
        make_problem(x, cases.MODEL).posterior for x in (y, (y + shift) * 10.0 ** np.array(powers))
    )
    pairs = zip(
        *(jax.tree.leaves((x.data, x.prior[1:4], x.prior.scale_root)) for x in (plain, moved)),
        strict=True,
    )
    for first, second in pairs:
        assert_allclose(first, second, rtol=1e-8, atol=1e-8)


def test_a_fits_priors_give_the_same_priors_on_other_data(fit):
    assert make_problem(3 * NOISE, cases.MODEL, fit.priors, X=cases.X * 2).priors == fit.priors


MONTHS = pd.date_range("2000-01-01", periods=200, freq="MS")


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (NOISE.assign(flat=2.0), "'flat' is constant"),
        (NOISE.assign(twin=1 - 3 * NOISE["rate"]), "'twin' duplicates 'rate'"),
        (
            NOISE.assign(real=NOISE["rate"] - NOISE["prices"]),
            "'prices', 'rate', 'real' are collinear",
        ),
        (
            NOISE.assign(change=NOISE["rate"].diff()),
            "'rate', 'change' are collinear with their lags",
        ),
        (NOISE.assign(trend=np.arange(200.0)), "'trend' are collinear with their lags"),
        (NOISE[:11], "11 rows, and a VAR with 2 lag.* at least 12"),
        (NOISE.assign(new=NOISE["rate"][-5:]), "'new' has 5 values"),
        (NOISE.set_axis(MONTHS).assign(rate=lambda y: y["rate"][::3]), "'rate' .* every 3 rows"),
        (
            NOISE.set_axis(MONTHS).assign(rate=lambda y: y["rate"][::3].reindex(MONTHS).ffill()),
            "'rate' changes only every 3 rows",
        ),
        (NOISE.set_axis(cases.DATES[:90].append(MONTHS[:110])), "mixes frequencies"),
        (NOISE[::-1], "newest first"),
        (NOISE.set_axis(cases.DATES.to_period().astype(str))[::-1], "newest first"),
        (NOISE.reset_index(), "set_index"),
        (pd.concat([NOISE, NOISE[-1:]]), "repeats a date at position 200"),
        (NOISE[["rate"]], "two series or more"),
        (NOISE.T, "at most 30 series, and this has 200.*Y.T"),
        (np.broadcast_to(1.0, (10**8, 30)), "100,000,000 rows.* at most 16,393"),
    ],
)
def test_bad_data_are_refused_with_the_column_or_the_count(y, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(y, cases.MODEL)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"rho": 0}, "Unknown parameter"),
        ("paper", "one series of returns"),
        ({"ar": sv.priors.Uniform(-1, 1)}, "must be an sv.priors.Normal"),
        ({"sigma": [0.1, 0.2]}, r"shape \(2,\)"),
        ({"phi": 1.0}, "strictly between"),
        ({"correlation": 2 * np.eye(3)}, "ones on its diagonal"),
        ({"covariance": np.eye(3), "mu": 0.0}, "both 'covariance' and 'mu'"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(NOISE, cases.MODEL, priors=priors)


def test_regressors_that_determine_a_series_are_refused():
    with pytest.raises(sv.InputError, match="X determines series 'rate'"):
        sv.fit(NOISE, cases.MODEL, X=cases.X.assign(copy=2 * NOISE["rate"] + cases.X["oil"]))


def test_bad_models_are_refused():
    with pytest.raises(sv.InputError, match="at most 13 lags, not 14"):
        sv.VARModel(14)
    with pytest.raises(sv.InputError, match="cannot move the mean"):
        sv.VARModel(in_mean=True, volatility="constant")


@pytest.mark.long
def test_the_command_fits_the_columns_of_a_file_and_forecasts_from_the_saved_fit(
    complete, tmp_path, capsys
):
    file, saved = str(tmp_path / "macro.csv"), str(tmp_path / "fit.nc")
    complete.assign(output=np.exp(complete["output"].cumsum() / 400), spare=1.0).to_csv(file)
    flags = ["--model", "var", "--lags", "2", "--volatility", "constant", "--series", *cases.NAMES]
    assert (
        main(["fit", file, *flags, "--growth", "output", "--out", saved, "--csv", file + "2"]) == 0
    )
    assert "draws are explosive" in capsys.readouterr().out
    assert_allclose(sv.load(saved).y, complete[1:], atol=1e-9)
    assert main(["forecast", saved, "--steps", "3", "--json"]) == 0
    last = json.loads(capsys.readouterr().out)["forecast"]["rate"][2]
    assert last["step"] == "2025-07-01"
    assert last["q50"] == np.median(sv.load(saved).forecast(3).y[:, 2, 2])


def test_the_command_refuses_the_flags_of_another_kind_of_model(tmp_path, capsys):
    NOISE.to_csv(file := str(tmp_path / "macro.csv"))
    for flags, message in [
        (["--lags", "2"], "--lags is for a VAR"),
        (["--model", "var", "--annualize"], "takes no --annualize"),
        (["--model", "var", "--lags", "20"], "Lower --lags"),
        (["--model", "var", "--series", "gdp", "rate"], "Nothing matches --series 'gdp'"),
        (["--model", "var", "--growth", "rate"], "'rate' is not always positive"),
    ]:
        assert main(["fit", file, *flags]) == 2
        assert message in capsys.readouterr().err
