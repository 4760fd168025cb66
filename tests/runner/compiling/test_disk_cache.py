"""Programs on disk: they change no draw, are never stale, and fail only by costing time."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxsv as sv
from jaxsv import _source
from jaxsv.core import state
from jaxsv.core.priors.prior import Prior
from jaxsv.core.sampler import select
from jaxsv.families.declared.tracing import Traced
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.methods import METHODS
from jaxsv.inputs.settings import make_settings
from jaxsv.runner import sharding
from jaxsv.runner.compiling import disk_cache, programs
from jaxsv.runner.hardware import Hardware

posix = pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes or signals")
FIT = """
import jax, numpy as np, jaxsv as sv
before, y = dict(jax.config.values), np.random.default_rng(0).standard_t(5, 200)
with jax.log_compiles():
    fit = sv.fit(y, "sv", seed=1)
    print(fit.draws["phi"].tobytes().hex(), fit.forecast().value_at_risk().iloc[0])
assert jax.config.values == before
"""


TWICE = """
import os, shutil, jax
from jaxsv.core.sampler import select
from jaxsv.runner.compiling import programs
programs.cached_jit()(select)(True, 1.0, 2.0)
shutil.rmtree(os.environ["JAXSV_CACHE"])
jax.clear_caches()
programs._trace.cache_clear()
assert programs.cached_jit()(select)(True, 1.0, 2.0) == 1
"""


def trace_afresh(function, static, *args):
    """The program as a new process would find it."""
    programs._trace.cache_clear()
    return programs.trace(function, static, *args)


def compute_afresh():
    """A small program of the package, which gives 12."""
    part = {"phi": 0.5, "sigma": 3.0}
    return trace_afresh(state.stationary_variance, (), part).compile()(part)


def run_afresh(function, static, *args):
    """The result, and whether its program came from disk."""
    program = trace_afresh(function, static, *args)
    return program.compile()(*args), program._loaded is not None


def penalty(params):
    return -params["phi"]


def traced(function):
    return Traced("log_density", "a, b", function, (np.zeros(()),) * 2, False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSV_CACHE", str(tmp_path))
    return tmp_path / "programs"


@pytest.mark.long
def test_a_full_and_an_empty_cache_give_the_same_draws(folder):
    command = [sys.executable, "-c", FIT]
    empty, full = (subprocess.run(command, capture_output=True, check=True) for _ in range(2))
    assert empty.stdout == full.stdout
    assert (b"advance" in empty.stderr, b"advance" in full.stderr) == (True, False)


def test_nothing_is_written_when_the_cache_is_off(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "chosen", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXSV_CACHE", "off")
    assert compute_afresh() == 12
    assert not list(tmp_path.iterdir())


def test_a_users_function_is_stored_and_an_edit_gets_a_new_program(folder):
    def run(slope):
        return run_afresh(Traced.__call__, (traced(lambda a, b: slope * a + b),), 1.0, 2.0)

    assert [run(3), run(3), run(4)] == [(5, False), (5, True), (6, False)]


def test_a_joint_prior_is_stored_only_while_it_computes_what_it_did(folder, returns, x64):
    def make():
        priors = {"joint": lambda params: height + 0 * params["phi"]}
        return make_problem(returns, "sv", priors, False).posterior.prior

    def run(prior):
        return run_afresh(Prior.log_density, (), prior, prior.marginals.guess)

    height = 0.0
    early, height = make(), 1.0
    raised, _ = run(early)
    assert not list(folder.iterdir())
    height = 0.0
    level = pytest.approx(raised - 1)
    assert [run(make()), run(make())] == [(level, False), (level, True)]


def test_a_result_that_holds_a_users_function_is_not_stored(folder, returns, x64):
    prior = make_problem(returns, "sv", {"joint": penalty}, False).posterior.prior
    assert run_afresh(select, (), True, prior, prior)[0].joint == prior.joint
    assert not list(folder.iterdir())


def test_a_program_is_not_stored_if_the_source_changed_after_its_key(folder, monkeypatch):
    program = trace_afresh(select, (), True, 1.0, 2.0)
    monkeypatch.setattr(_source, "_STAMPS", [])
    assert program.compile()(True, 1.0, 2.0) == 1
    assert program._key is not None
    assert not list(folder.iterdir())


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:40] + b[:39:-1]])
def test_a_damaged_entry_is_replaced(folder, damage):
    right, (path,) = compute_afresh(), folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert disk_cache.read(path.stem) is None
    assert_array_equal(compute_afresh(), right)
    assert disk_cache.read(path.stem) is not None


def test_an_entry_that_loads_and_fails_to_run_is_replaced(folder, monkeypatch):
    def broken(*_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function add_divide_fusion")

    right, (path,) = compute_afresh(), folder.iterdir()
    os.link(path, old := folder.parent / "old")
    monkeypatch.setattr(programs.serialize_executable, "deserialize_and_load", lambda *_: broken)
    assert_array_equal(compute_afresh(), right)
    assert not path.samefile(old)


def test_a_program_from_the_cache_of_jax_is_not_stored(folder, tmp_path_factory):
    options = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path_factory.mktemp("jax")),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    subprocess.run([sys.executable, "-c", TWICE], env=os.environ | options, check=True)
    assert not list(folder.iterdir())


def test_a_sharded_program_is_stored_and_loaded(folder):
    def echo():
        programs._trace.cache_clear()
        stacked = sharding.Stacked(Hardware(vectorize=True), sharding._echo, (), row, (), 2)
        return stacked([row, row]), stacked._program._loaded is not None

    row = np.arange(2, dtype=np.uint32), np.arange(3, dtype=np.uint32)
    (first, was_loaded), (second, is_loaded) = echo(), echo()
    assert_array_equal([first, second], np.broadcast_to(row[1], (2, 2, 3)))
    assert (was_loaded, is_loaded) == (False, True)


@posix
@pytest.mark.filterwarnings("ignore:.*fork.*")
def test_a_forked_worker_is_refused_and_does_not_hang(returns):
    compute_afresh()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for call in (partial(sv.fit, returns.to_numpy()), compute_afresh):
            with pytest.raises(sv.InputError, match=r"forked.*spawn"):
                pool.apply_async(call).get(60)


def test_the_least_lately_used_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(disk_cache, "MOST_BYTES", 2500)
    for age, key in enumerate("ab"):
        disk_cache.write(key, bytes(1000))
        os.utime(folder / f"{key}{disk_cache.SUFFIX}", (age, age))
    (folder / "notes").write_bytes(bytes(9000))
    disk_cache.read("a")
    disk_cache.write("c", bytes(1000))
    assert sorted(path.stem for path in folder.iterdir()) == ["a", "c", "notes"]


def test_writers_at_once_leave_a_whole_entry(folder):
    def work(number):
        disk_cache.write("key", bytes([number]) * 10**5)
        return disk_cache.read("key")

    with ThreadPoolExecutor(8) as pool:
        entries = [entry for entry in pool.map(work, range(40)) if entry is not None]
    assert {(len(entry), len(set(entry))) for entry in entries} == {(10**5, 1)}
    assert len(list(folder.iterdir())) == 1


@posix
def test_nothing_is_loaded_from_where_others_can_write(folder, monkeypatch):
    disk_cache.write("key", b"code")
    for path, mode in ((folder, 0o777), (folder, 0o770), (next(folder.iterdir()), 0o666)):
        path.chmod(mode)
        assert disk_cache.read("key") is None
        path.chmod(0o700)
    assert disk_cache.read("key") == b"code"
    monkeypatch.setattr(os, "geteuid", lambda: 54321)
    assert disk_cache.read("key") is None


def test_a_home_that_cannot_be_written_to_costs_only_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("JAXSV_CACHE", str(tmp_path / "file" / "cache"))
    assert compute_afresh() == 12


def test_short_runs_share_programs_and_long_ones_are_not_padded(returns):
    def runnable(model, length, draws=1000):
        problem = make_problem(np.resize(returns, length), model, "default", False)
        posterior = problem.sized(make_settings(METHODS["hmc"], 4, draws, None, 0)).runnable
        return posterior.model, len(posterior.data.y)

    assert len({runnable(m, n) for m in ("sv", "svl", "svm", "svml") for n in (1100, 2000)}) == 1
    assert runnable("sv", 1100, draws=10**4) == (sv.Model(), 1312)


def test_the_type_of_a_key_comes_back_from_a_file_with_the_very_same_generator():
    dtype = jax.random.key(0).dtype
    assert pickle.loads(pickle.dumps(dtype))._impl is dtype._impl
