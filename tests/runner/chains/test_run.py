"""Seeds, compilation, progress, memory and Ctrl-C."""

import io
import signal
import subprocess
import sys
import types

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxsv as sv
from jaxsv.runner.chains import draw_store
from jaxsv.runner.progress import progress_bar


def test_draws_depend_on_the_seed_and_not_on_chunks_or_cores(fitted, returns, monkeypatch):
    monkeypatch.setattr("jaxsv.runner.chains.run.ROUND_SECONDS", 0.002)
    monkeypatch.setattr("jaxsv.runner.workers.core_count", lambda: 1)
    again = sv.fit(returns, "svml", seed=jax.random.key(1))
    assert_array_equal(again.draws["phi"], fitted.draws["phi"])
    assert again.volatility().equals(fitted.volatility())
    assert not np.isin(sv.fit(returns, "svml", seed=2).draws["phi"], fitted.draws["phi"]).any()


def test_chains_start_apart(fitted, returns):
    with pytest.warns(sv.ConvergenceWarning):
        starts = sv.fit(returns, "svml", chains=50, draws=1, warmup=0).draws["beta"]
    assert starts.std() > 1.4 * fitted.draws["beta"].std()


def test_a_second_series_and_other_priors_compile_nothing(fitted, returns, caplog):
    with jax.log_compiles():
        sv.fit(3 * returns.to_numpy()[::-1], "svml", priors="paper", draws=1200, seed=9)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1)
        assert "Compiling" in caplog.text


def test_importing_and_fitting_leave_jax_and_heavy_imports_alone(fitted):
    assert not jax.config.jax_enable_x64
    assert fitted.draws["mu"].dtype == np.float64
    code = """import sys, numpy, jaxsv
str(jaxsv.fit(numpy.random.default_rng(0).standard_t(5, 250), "svml"))
unwanted = {"arviz", "matplotlib", "optax", "blackjax"}
unwanted |= {"jaxsv.families.returns.mixture", "jaxsv.families.returns.classical"}
print(unwanted & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_progress_is_silent_in_a_pipe_unless_asked_for(fitted, returns, capsys):
    sv.fit(returns, "svml")
    assert capsys.readouterr() == ("", "")
    sv.fit(returns, "svml", progress=True)
    assert "Sampling" in capsys.readouterr().err


def test_progress_shows_in_a_terminal_and_in_a_notebook(monkeypatch, capsys):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    progress_bar(5, "Work", None).close()
    assert "Work" in terminal.getvalue()
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    progress_bar(5, "Work", None).close()
    assert "Work" in capsys.readouterr().out


def test_paths_stay_within_their_budget(fitted, returns, monkeypatch):
    budget = 40 * 250 * 4
    monkeypatch.setattr(draw_store, "PATH_BYTES", budget)
    fit = sv.fit(returns, "svml", seed=1)
    assert fit.to_arviz(paths=True).posterior["h"].nbytes <= budget
    assert "normal approximation" in fit.volatility().attrs["quantiles"]
    assert_array_equal(fit.volatility()["mean"], fitted.volatility()["mean"])
    assert_allclose(fit.volatility(), fitted.volatility(), rtol=0.2)


def interrupt_after(monkeypatch, draws, total):
    add = draw_store.DrawStore.add
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it

    def add_then_interrupt(store, chunks, count):
        add(store, chunks, count)
        if store._records.position.shape[1] == total and store.count >= draws:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(draw_store.DrawStore, "add", add_then_interrupt)


def test_ctrl_c_keeps_the_draws_so_far(fitted, returns, monkeypatch):
    interrupt_after(monkeypatch, 300, 10**4)
    with pytest.warns(sv.ConvergenceWarning, match="Interrupted: kept"):
        fit = sv.fit(returns, "svml", seed=1, draws=10**4)
    kept = fit.draws["phi"].shape[1]
    assert 300 <= kept < 600
    assert_array_equal(fit.draws["phi"], fitted.draws["phi"][:, :kept])
    assert_allclose(fit.volatility()["mean"], fitted.volatility()["mean"], rtol=0.05)


def test_ctrl_c_in_warm_up_has_nothing_to_keep(fitted, returns, monkeypatch):
    interrupt_after(monkeypatch, 1, 60)
    with pytest.raises(KeyboardInterrupt):
        sv.fit(returns, "svml")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"draws": 10**8}, r"at most draws=\d+"),
        ({"draws": 10**400}, r"at most draws=\d+"),
        ({"chains": 10**6, "draws": 1}, "Lower chains"),
        ({"warmup": 10**10}, "Lower warmup"),
    ],
)
def test_too_much_memory_is_refused_before_compiling(returns, monkeypatch, options, remedy):
    monkeypatch.setattr("jaxsv.runner.chains.run.Chains", None)
    with pytest.raises(sv.InputError, match=f"8 GiB.*{remedy}"):
        sv.fit(returns, "svml", **options)


def test_a_backtest_has_the_same_memory_limit(returns, monkeypatch):
    monkeypatch.setattr("jaxsv.runner.chains.run.Chains", None)
    with pytest.raises(sv.InputError, match="8 GiB"):
        sv.backtest(returns, "svml", start=200, draws=10**9)
