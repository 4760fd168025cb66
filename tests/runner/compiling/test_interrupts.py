"""Ctrl-C while a program compiles."""

import gzip
import os
import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")
SLOW_COMPILER = """
import atexit, gc, gzip, signal, sys, threading, jax, numpy as np
notes = gzip.open("notes.gz", "wt")
notes.write("mine")
atexit.register(notes.close)
import jaxsv as sv
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
jax.stages.Lowered.compile = lambda *_: print(flush=True) or {}
from jaxsv.runner.compiling.programs import trace
y = np.random.default_rng(0).normal(size=200)
def compile_something(*_, **__):  # as a fit does, without its seconds of tracing
    trace(abs, (), y).compile()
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
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            return process.wait(60)
        finally:
            process.kill()


def test_ctrl_c_in_compilation_runs_the_users_exit_handlers(tmp_path):
    assert interrupt_compiler(UNTIL_EXIT + "compile_something()", tmp_path) == -signal.SIGINT
    assert gzip.decompress((tmp_path / "notes.gz").read_bytes()) == b"mine"


def test_the_command_does_not_wait_for_the_compiler(tmp_path):
    command = """
sv.fit = compile_something
from jaxsv.command.main import main
np.savetxt("prices.csv", 100 * np.exp(y.cumsum() / 100), "%.4f", header="Close", comments="")
sys.exit(main(["fit", "prices.csv"]))
"""
    assert interrupt_compiler(FOR_EVER + command, tmp_path) == 130


def test_a_ctrl_c_in_a_garbage_collection_is_not_lost_and_other_errors_still_show(tmp_path):
    code = """
assert sys.unraisablehook is sys.__unraisablehook__  # until a program is first needed
trace(abs, (), y)
def once(*_):
    gc.callbacks.remove(once)
    signal.raise_signal(signal.SIGINT)
type("Faulty", (), {"__del__": lambda self: 1 / 0})()
gc.callbacks.append(once)
gc.collect()
compile_something()
"""
    options = {"cwd": tmp_path, "env": os.environ | {"JAXSV_CACHE": "off"}, "timeout": 120}
    run = subprocess.run([sys.executable, "-c", UNTIL_EXIT + code], capture_output=True, **options)
    assert run.returncode == -signal.SIGINT
    assert b"ZeroDivisionError" in run.stderr
