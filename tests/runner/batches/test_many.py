"""Many series in one call, and calibration."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.diagnostics.ranks import uniformity
from jaxsv.results.sampled import Sampled
from jaxsv.runner.batches import jobs
from tests.studies import SIZES, quietly, some_series, study


def test_simulated_parameters_may_differ_by_dataset():
    h = sv.simulate("sv", {"mu": [-3, 0, 3], "phi": 0.5, "sigma": 0.1}, 250, size=3).h
    assert_allclose(h.mean(1), [-3, 0, 3], atol=0.05)
    with pytest.raises(sv.InputError, match="For series 1: phi"):
        sv.simulate("sv", {"mu": 0, "phi": [0.5, 1.5], "sigma": 0.1}, 10, size=2)


def test_a_series_in_a_batch_has_the_posterior_of_its_own_fit(batch, tmp_path):
    assert batch.draws["phi"].shape == (6, 2, 200)
    own, alone = batch[5], sv.fit(some_series()[5])
    first, second = own.summary(), alone.summary()
    assert (
        (first["mean"] - second["mean"]).abs() < 4 * np.hypot(first["mcse"], second["mcse"])
    ).all()
    assert_allclose(own.volatility()["mean"], alone.volatility()["mean"], rtol=0.12)
    own.save(tmp_path / "fit.nc")
    assert_array_equal(sv.load(tmp_path / "fit.nc").forecast(2).y, own.forecast(2).y)


def test_draws_depend_on_neither_chunks_nor_neighbours(batch, caplog):
    series = some_series()
    with jax.log_compiles():
        other = study({"b": series[4], "new": series[0][::-1], "a": series[1]}, chunk_size=2)
    assert "Compiling" not in caplog.text
    assert_array_equal(other["a"].draws["phi"], batch.draws["phi"][1])
    assert_array_equal(other["b"].draws["phi"], batch.draws["phi"][4])


@pytest.mark.long
def test_vmap_gives_the_same_draws(batch):
    found = study(some_series()[:3], vectorize=True, chunk_size=2)
    assert_allclose(found.draws["mu"], batch.draws["mu"][:3], atol=1e-4)


def test_a_bad_series_is_flagged_and_spoils_no_other(batch):
    Y = pd.DataFrame({"flat": 1.0, "<b>x</b>": some_series()[0], "empty": np.nan})
    with pytest.warns(sv.ConvergenceWarning, match="flat: y is constant"):
        found = sv.fit_many(Y, **SIZES)
    assert_array_equal(found.draws["phi"][1], batch.draws["phi"][0])
    assert np.isnan(found.draws["phi"][[0, 2]]).all()
    assert not found.summary().loc[["flat", "empty"], "converged"].any()
    assert "<b>" not in found._repr_html_()
    with pytest.raises(sv.InputError, match="constant"):
        found["flat"]


def test_a_killed_study_resumes_from_its_finished_chunks(batch, tmp_path, monkeypatch):
    run, fitted = jobs._run, []

    def die(fit):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Sampled, "problems", property(die))  # while the first chunk is diagnosed
        with pytest.raises(KeyboardInterrupt, match="4 of 6 fits are in"):
            study(checkpoint=tmp_path, chunk_size=4)
    monkeypatch.setattr(jobs, "_run", lambda *args: fitted.extend(args[2]) or run(*args))
    resumed = study(checkpoint=tmp_path, chunk_size=3)
    assert len(fitted) == 2
    assert_array_equal(resumed.draws["sigma"], batch.draws["sigma"])
    assert resumed[0].volatility().equals(batch[0].volatility())
    max(tmp_path.iterdir(), key=lambda path: path.stat().st_size).write_bytes(b"PK")
    with pytest.warns(UserWarning, match="damaged"):
        assert_array_equal(study(checkpoint=tmp_path).draws["mu"], batch.draws["mu"])


def test_progress_counts_the_series(batch, capsys):
    study(progress=True)
    assert "Fitting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("Y", "options", "message"),
    [
        (np.ones(50), {}, "For one series, use sv.fit"),
        (np.arange(600.0).reshape(200, 3), {}, r"must be \(series, time\)"),
        (None, {"memory": 1000}, "Raise memory"),
        (None, {"executor": 3}, "concurrent.futures"),
        (None, {"devices": ["gpu"]}, "JAX devices"),
        (None, {"dtype": "float16"}, "float32"),
        (None, {"draws": 10**9}, "Lower draws"),
    ],
)
def test_bad_arguments(Y, options, message):
    with pytest.raises(sv.InputError, match=message):
        study(Y, **options)


@pytest.mark.long
def test_the_default_sampler_is_calibrated():
    found = quietly(sv.calibrate, "sv", n=250, datasets=300, seed=1)
    table = found.summary()
    assert (table["p_value"] > 0.003).all()
    assert table["coverage"].between(0.82, 0.97).all()
    assert len(found.plot().axes) == 3


@pytest.mark.long
def test_calibration_detects_the_bias_of_the_approximate_sampler():
    priors = {"beta": sv.priors.Normal(1.5, 0.3), "mu": 0, "phi": 0.9, "sigma": 0.3}
    options = {"priors": priors, "n": 100, "datasets": 30, "method": "gms", "warmup": 40}
    found = quietly(sv.calibrate, "svm", **options, chains=1, draws=100)
    assert found.summary().loc["beta", "p_value"] < 1e-3
    assert "not uniform for beta" in repr(found)
    assert "approximate" in repr(found.batch[0])
    assert "log_weight" not in found.batch[0].sample_stats  # since beta is free


def test_a_study_at_fixed_parameters_gives_bias_rmse_and_coverage():
    truth = {"mu": -1, "phi": 0.9, "sigma": 0.5}
    found = quietly(sv.calibrate, "sv", params=truth, n=250, datasets=20)
    errors, row = found.batch.draws["mu"].mean((1, 2)) + 1, found.summary().loc["mu"]
    assert_allclose(row[["bias", "rmse"]], [errors.mean(), np.sqrt((errors**2).mean())])
    assert abs(row["bias"]) < 4 * row["bias_se"]
    assert row["coverage"] >= 0.7
    assert len(found.plot().axes) == 3


def test_the_test_of_uniformity_has_its_level_and_some_power():
    rng = np.random.default_rng(0)
    values = np.array([uniformity(rng.integers(0, 100, 200)) for _ in range(400)])
    assert 0.02 < (values < 0.05).mean() < 0.09
    assert uniformity((100 * stats.norm.cdf(rng.normal(0.4, 1, 200))).astype(int)) < 0.01
