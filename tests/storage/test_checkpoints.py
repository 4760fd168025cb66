"""A broken run resumes with the draws of an unbroken one, and harms no other file."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxsv as sv
from jaxsv.runner.chains.run import Chains
from jaxsv.storage import checkpoint as checkpointing


class Killed(Exception):
    pass


def fit_until(iteration, returns, path, monkeypatch):
    """Fit with no last words, as under SIGKILL. Gives the first iteration that was run."""
    chunk, seen = Chains._round, []

    def mortal(chains, *args):
        seen.append(chains._iteration)
        if chains._iteration >= iteration:
            raise Killed
        return chunk(chains, *args)

    with monkeypatch.context() as patch:
        patch.setattr(Chains, "_round", mortal)
        patch.setattr(checkpointing.Checkpoint, "__exit__", lambda *_: None)
        patch.setattr(checkpointing, "INTERVAL", 0)
        patch.setattr(checkpointing, "LARGEST_SHARE", np.inf)
        with pytest.raises(Killed):
            sv.fit(returns, "svml", seed=1, checkpoint=path)
    return seen[0]


@pytest.fixture(scope="module")
def finished(fitted, returns, tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run"
    sv.fit(returns, "svml", seed=1, checkpoint=path)
    return path


def assert_same_run(fit, fitted):
    runs = [each._run._replace(timings=None) for each in (fit, fitted)]
    jax.tree.map(lambda a, b: assert_array_equal(a, b, strict=True), *runs)


def test_a_run_killed_in_every_stage_ends_as_an_unbroken_one(
    fitted, returns, tmp_path, monkeypatch
):
    path, warmup = tmp_path / "run", fitted._settings.warmup
    kills = [0, 1, warmup // 5, warmup // 2, warmup, warmup + 500]
    for before, iteration in zip(kills, [*kills[1:], 0], strict=True):
        assert before <= fit_until(iteration, returns, path, monkeypatch) < before + 256
    assert_same_run(sv.fit(returns, "svml", seed=1, checkpoint=path), fitted)
    assert list(tmp_path.iterdir()) == [path]


def test_a_finished_run_is_not_run_again(fitted, finished, returns, monkeypatch):
    monkeypatch.setattr(Chains, "_round", None)
    assert_same_run(sv.fit(returns, "svml", seed=1, checkpoint=finished), fitted)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.sin(np.arange(1, 251) ** 2)}, "series"),
        ({"model": "svl"}, "model"),
        ({"priors": {"rho": -0.5}}, "set of priors"),
        ({"X": np.sin(np.arange(250))}, "set of regressors"),
        ({"method": "gms"}, "method"),
        ({"chains": 2}, "number of chains"),
        ({"draws": 2000}, "number of draws"),
        ({"warmup": 77}, "length of warm-up"),
        ({"seed": 2}, "seed"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused(finished, returns, change, message):
    before = finished.read_bytes()
    with pytest.raises(sv.InputError, match=f"with another {message}"):
        sv.fit(**{"y": returns, "model": "svml", "seed": 1} | change, checkpoint=finished)
    assert finished.read_bytes() == before


@pytest.mark.parametrize(
    "name", ["jaxsv.storage.checkpoint.__version__", "jaxsv.runner.chains.packing.TUNING_VERSION"]
)
def test_the_checkpoint_of_another_release_is_refused(finished, returns, monkeypatch, name):
    monkeypatch.setattr(name, "0")
    with pytest.raises(sv.InputError, match="another release"):
        sv.fit(returns, "svml", seed=1, checkpoint=finished)


def test_other_files_and_bad_paths_are_refused_at_once(finished, returns, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxsv.inputs.problem.run_chains", None)
    for content in (b"date,close\n", finished.read_bytes()[:-100]):
        (path := tmp_path / "run").write_bytes(content)
        with pytest.raises(sv.InputError, match="not a checkpoint, or is damaged"):
            sv.fit(returns, "svml", seed=1, checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(sv.InputError, match="does not exist"):
        sv.fit(returns, "svml", checkpoint=tmp_path / "absent" / "run")


def test_a_file_that_appears_meanwhile_is_spared(fitted, returns, tmp_path, monkeypatch):
    path, start = tmp_path / "run", Chains.start
    monkeypatch.setattr(Chains, "start", lambda *a, **k: (path.write_text("mine"), start(*a, **k)))
    with pytest.warns(UserWarning, match="was not written"):
        assert_same_run(sv.fit(returns, "svml", seed=1, checkpoint=path), fitted)
    assert path.read_text() == "mine"
