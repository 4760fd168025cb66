"""Programs on disk: they change no draw, are never stale, and fail only by costing time."""

import gzip
import multiprocessing
import operator
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import jaxsv as sv
from jaxsv.core import state
from jaxsv.inputs.problem import make_problem
from jaxsv.inputs.settings import make_settings
from jaxsv.runner import sharding
from jaxsv.runner.compiling import disk_cache, fingerprint, programs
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


SIMULATE = """
import jaxsv as sv
{}
print(sv.simulate("sv", dict(mu=0, phi=0.5, sigma=0.5), 7).y.tolist())
"""


class Penalty(NamedTuple):
    weight: float

    def __call__(self, params):
        return -self.weight * params["phi"]


def simulate_elsewhere(first="", **environment):
    command, env = [sys.executable, "-c", SIMULATE.format(first)], os.environ | environment
    return subprocess.check_output(command, env=env, cwd=env["JAXSV_CACHE"])


def simulate_afresh():
    programs._trace.cache_clear()
    return sv.simulate("sv", {"mu": 0, "phi": 0.5, "sigma": 0.5}, 7).y


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXSV_CACHE", str(tmp_path))
    return tmp_path / "programs"


@pytest.mark.long
def test_a_full_an_empty_and_no_cache_give_the_same_draws(folder):
    def run(**changes):
        env = os.environ | changes
        return subprocess.run([sys.executable, "-c", FIT], env=env, capture_output=True, check=True)

    off = run(JAXSV_CACHE="off")
    assert not folder.exists()
    empty, full = run(), run()
    assert off.stdout == empty.stdout == full.stdout
    assert (b"advance" in empty.stderr, b"advance" in full.stderr) == (True, False)


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:40] + b[:39:-1]])
def test_a_damaged_entry_is_replaced(folder, damage):
    right, (path,) = simulate_afresh(), folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert disk_cache.read(path.stem) is None
    assert_array_equal(simulate_afresh(), right)
    assert disk_cache.read(path.stem) is not None


def test_an_entry_that_loads_and_fails_to_run_is_replaced(folder, monkeypatch):
    def broken(*_):
        raise jax.errors.JaxRuntimeError("NOT_FOUND: Function add_divide_fusion")

    right, (path,) = simulate_afresh(), folder.iterdir()
    os.link(path, old := folder.parent / "old")
    monkeypatch.setattr(programs.serialize_executable, "deserialize_and_load", lambda *_: broken)
    assert_array_equal(simulate_afresh(), right)
    assert not path.samefile(old)


def test_a_program_from_the_cache_of_jax_is_not_stored(folder, tmp_path):
    options = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    right = simulate_elsewhere(**options)
    shutil.rmtree(folder)
    assert simulate_elsewhere(**options) == right
    assert not list(folder.iterdir())


def test_the_key_is_of_the_running_code_wherever_it_came_from(folder, tmp_path):
    source = shutil.copytree(Path(sv.__file__).parent, tmp_path / "source" / "jaxsv")
    archive = shutil.make_archive(str(tmp_path / "package"), "zip", source.parent)
    patch = "import jaxsv.core.state as s; s.stationary_variance = lambda part: 0 * part['phi']"
    patched = simulate_elsewhere(patch)
    assert not list(folder.iterdir())
    assert (right := simulate_elsewhere(PYTHONPATH=archive)) != patched
    assert len(list(folder.iterdir())) == 1
    file = source / "models" / "state.py"
    file.write_text(file.read_text().replace('part["sigma"] ** 2 / (', 'part["sigma"] ** 3 / ('))
    if os.name != "nt":
        (source / ".#state.py").symlink_to("an editor's lock")
    assert simulate_elsewhere(PYTHONPATH=str(source.parent)) != right


def test_code_that_changed_in_this_process_has_no_key_even_once_restored(monkeypatch):
    monkeypatch.setattr(fingerprint, "_first_seen", {})
    key = partial(fingerprint.fingerprint, state.log_first, jax.devices()[0])
    assert key() is not None
    with monkeypatch.context() as patch:
        patch.setattr(state.stationary_variance, "__code__", state.leverage_slope.__code__)
        assert key() is None
    assert key() is None


def test_only_settings_that_change_no_program_are_left_out():
    assert fingerprint.HARMLESS.search("jax_log_compiles")
    assert not any(fingerprint.HARMLESS.search(x) for x in jax.config.values if "logistic" in x)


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
    simulate_afresh()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for call in (partial(sv.fit, returns.to_numpy()), simulate_afresh):
            with pytest.raises(sv.InputError, match=r"forked.*spawn"):
                pool.apply_async(call).get(60)


def test_the_key_covers_what_shapes_a_program_and_a_joint_prior_has_none(returns, monkeypatch):
    def key(model="sv", priors="default", length=250):
        posterior = make_problem(np.resize(returns, length), model, priors, False).posterior
        leaves, tree = jax.tree.flatten(posterior)
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves]
        return fingerprint.fingerprint((tree, shapes), jax.devices()[0])

    keys = [key(), key("svl"), key(length=600)]
    assert key(priors={"phi": 0.5}) == keys[0]
    for joint in (
        lambda p: -p["phi"],
        Penalty(2.0),
        eval("lambda p: -p['phi']", {}),
        jax.jit(lambda p: -p["phi"]),
        partial(Penalty.__call__, Penalty(2.0)),
        operator.itemgetter("phi"),
    ):
        assert key(priors={"joint": joint}) is None
    with jax.default_matmul_precision("highest"):
        keys.append(key())
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
    keys.append(key())
    monkeypatch.setattr(fingerprint, "_machine", fingerprint._machine.__wrapped__)
    for name, value in (("__version__", "9"), ("_processor", list), ("PACKAGES", ["jax"])):
        monkeypatch.setattr(fingerprint, name, value)
        keys.append(key())
    assert len(set(keys)) == len(keys)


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
        found = [entry for entry in pool.map(work, range(40)) if entry is not None]
    assert {(len(entry), len(set(entry))) for entry in found} == {(10**5, 1)}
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
    assert len(sv.simulate("sv", {"mu": 0, "phi": 0.5, "sigma": 0.5}, 9).y) == 9


def test_short_runs_share_programs_and_long_ones_are_not_padded(returns):
    def runnable(model, length, draws=1000):
        problem = make_problem(np.resize(returns, length), model, "default", False)
        posterior = problem.sized(make_settings("hmc", 4, draws, None, 0)).runnable
        return posterior.model, len(posterior.data.y)

    assert len({runnable(m, n) for m in ("sv", "svl", "svm", "svml") for n in (1100, 2000)}) == 1
    assert runnable("sv", 1100, draws=10**4) == (sv.Model(), 1312)


SLOW_COMPILER = """
import atexit, gc, gzip, signal, sys, threading, jax, numpy as np
notes = gzip.open("notes.gz", "wt")
notes.write("mine")
atexit.register(notes.close)
import jaxsv as sv
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
jax.stages.Lowered.compile = lambda *_: print(flush=True) or {}
y = np.random.default_rng(0).normal(size=200)
"""
UNTIL_EXIT = SLOW_COMPILER.format("threading.main_thread().join()")
FOR_EVER = SLOW_COMPILER.format("threading.Event().wait()")


def interrupt_compiler(code, folder):
    """The exit status after Ctrl-C."""
    options = {"stdout": subprocess.PIPE, "cwd": folder}
    env = os.environ | {"JAXSV_CACHE": "off"}
    with subprocess.Popen([sys.executable, "-c", code], env=env, **options) as process:
        try:
            process.stdout.readline()
            time.sleep(2)
            process.send_signal(signal.SIGINT)
            return process.wait(60)
        finally:
            process.kill()


@posix
def test_ctrl_c_in_compilation_runs_the_users_exit_handlers(tmp_path):
    assert interrupt_compiler(UNTIL_EXIT + "sv.fit(y)", tmp_path) == -signal.SIGINT
    assert gzip.decompress((tmp_path / "notes.gz").read_bytes()) == b"mine"


@posix
def test_the_command_does_not_wait_for_the_compiler(tmp_path):
    command = """
from jaxsv.command.main import main
np.savetxt("prices.csv", 100 * np.exp(y.cumsum() / 100), "%.4f", header="Close", comments="")
sys.exit(main(["fit", "prices.csv"]))
"""
    assert interrupt_compiler(FOR_EVER + command, tmp_path) == 130


@posix
def test_a_ctrl_c_in_a_garbage_collection_is_not_lost_and_other_errors_still_show(tmp_path):
    code = """
from jaxsv.runner.compiling.programs import trace
assert sys.unraisablehook is sys.__unraisablehook__  # until a program is first needed
trace(abs, (), y)
def once(*_):
    gc.callbacks.remove(once)
    signal.raise_signal(signal.SIGINT)
type("Faulty", (), {"__del__": lambda self: 1 / 0})()
gc.callbacks.append(once)
gc.collect()
sv.fit(y)
"""
    options = {"cwd": tmp_path, "env": os.environ | {"JAXSV_CACHE": "off"}, "timeout": 120}
    run = subprocess.run([sys.executable, "-c", UNTIL_EXIT + code], capture_output=True, **options)
    assert run.returncode == -signal.SIGINT
    assert b"ZeroDivisionError" in run.stderr


def test_the_type_of_a_key_comes_back_from_a_file_with_the_very_same_generator():
    dtype = jax.random.key(0).dtype
    assert pickle.loads(pickle.dumps(dtype))._impl is dtype._impl
