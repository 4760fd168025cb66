"""What the benchmark scripts share: the data beside the checkout, and how to print."""

import compileall
import json
import multiprocessing
import os
import platform
import sys
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxsv as sv
from jaxsv.analysis.diagnostics.statistics import ess_bulk, ess_tail

SHARED = Path(os.environ.get("JAXSV_SHARED", Path(__file__).resolve().parents[2] / "shared"))
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def shared_file(name: str) -> Path:
    """A file of the shared folder."""
    if not (SHARED / name).exists():
        raise SystemExit(f"{name} is not in {SHARED}. Set JAXSV_SHARED to the folder that has it.")
    return SHARED / name


def series(name: str) -> np.ndarray:
    """A reference series."""
    return pd.read_csv(shared_file(f"reference/{name}.csv"))["y"].to_numpy()


def answers() -> dict[str, Any]:
    """The reference posteriors, by "series/label"."""
    return json.loads(shared_file("reference/posteriors.json").read_text())


def returns(name: str) -> pd.DataFrame:
    """Log returns in percent of a file of prices."""
    return sv.log_returns(sv.read_table(shared_file(f"data/{name}.csv"), quiet=True))


def least_ess(draws: np.ndarray) -> float:
    """The lesser of the bulk and tail ESS of one scalar's draws, as (chain, draw)."""
    return min(ess_bulk(draws), ess_tail(draws))


def write_bytecode() -> None:
    """Give a checkout the bytecode that pip gives an installed copy."""
    compileall.compile_dir(Path(sv.__file__).parent, quiet=1)


def _settle(cores: Any) -> None:
    os.sched_setaffinity(0, [cores.get()])  # before JAX starts any threads
    warnings.simplefilter("ignore", sv.ConvergenceWarning)  # the tables show how draws mix


def spread(function: Callable, cases: Iterable[tuple]) -> dict:
    """The result of each case, from a process on each core that keeps to that core."""
    context, cases = multiprocessing.get_context("spawn"), list(cases)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # two threads would spin on the one core
    cores = context.Queue()
    for core in CORES:
        cores.put(core)
    with ProcessPoolExecutor(len(CORES), context, _settle, (cores,)) as pool:
        return dict(zip(cases, pool.map(function, *zip(*cases, strict=True)), strict=True))


def show(rows: Any) -> None:
    """Print a table under the versions that made it."""
    print(f"Python {platform.python_version()}, JAX {jax.__version__}")
    print(pd.DataFrame(rows).to_string(float_format="{:.5g}".format), flush=True)


def means(fit: sv.Fit) -> dict[str, str]:
    """Posterior means and sds, and the worst diagnostics."""
    table = fit.summary()
    cells = {name: f"{row['mean']:.4g} ({row['sd']:.2g})" for name, row in table.iterrows()}
    return cells | {name: f"{table[name].max():.3f}" for name in ("inefficiency", "r_hat")}


def run_studies(*studies: Callable) -> None:
    """Run those that the command line names, or else all."""
    known = {study.__name__: study for study in studies}
    for name in sys.argv[1:] or known:
        if name not in known:
            raise SystemExit(f"There is no study {name!r}. Choose from {', '.join(known)}.")
        known[name]()
