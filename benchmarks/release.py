"""This checkout beside the last release, which is taken from git into a temporary folder.

Run: python benchmarks/release.py [sampling] [slow_models] [many] [first_fit] [waiting]   (Linux)
"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from common import CORES, run_studies, series, shared_file, show, spread, write_bytecode

ROOT, RELEASE = Path(__file__).resolve().parents[1], "fb8e63c"
FIRST_RELEASE = "b514f8b"
WORK = tempfile.TemporaryDirectory()
DRAWS = {"svlcj": 150, "svlj": 500, "svlt": 1500, "svlu": 1500, "svml": 5000, "sv": 5000}
PRELUDE = """import json, sys, time, warnings, numpy as np, jaxsv as sv
warnings.simplefilter("ignore")
y = np.loadtxt("sp500.txt")
"""


@cache
def sides(release: str) -> dict[str, Path]:
    """Both trees, with the data beside them: 5,030 days of each series, so that programs recur."""
    (old := Path(WORK.name, release)).mkdir()
    archive = subprocess.run(["git", "archive", release], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "x"], cwd=old, input=archive.stdout, check=True)
    compileall.compile_dir(old / "jaxsv", quiet=1)
    write_bytecode()
    np.savetxt(Path(WORK.name, "sp500.txt"), series("sp500_1999_2018"))
    for name in ("spy", "aapl", "nikkei", "dax"):
        table = pd.read_csv(shared_file(f"data/ohlc/{name}.csv"))[-5031:]
        np.savetxt(Path(WORK.name, f"{name}.txt"), 100 * np.diff(np.log(table["close"])))
        table[-1501:].to_csv(Path(WORK.name, f"{name}.csv"), index=False)
    return {"release": old, "now": ROOT}


def run(
    side: str, home: str, cores: Iterable[int], *arguments: str, release: str = RELEASE
) -> tuple[float, str]:
    """The seconds and the output of a process. Each name of a `home` starts empty."""
    env = {k: v for k, v in os.environ.items() if "CACHE" not in k}
    env |= {"PYTHONPATH": str(sides(release)[side]), "HOME": f"{WORK.name}/{side} {home}"}
    Path(env["HOME"]).mkdir(exist_ok=True)
    command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, *arguments]
    began = time.perf_counter()
    done = subprocess.run(
        command, cwd=WORK.name, env=env, capture_output=True, text=True, check=True
    )
    return time.perf_counter() - began, done.stdout


def _beside(found: dict | pd.DataFrame) -> None:
    table = pd.DataFrame(found)
    show(table.assign(ratio=table["now"] / table["release"]))


def _rates(model: str) -> pd.DataFrame:
    code = f"""{PRELUDE}found = {{}}
for name in ("sp500", "spy", "aapl"):
    y = np.loadtxt(name + ".txt") / 100
    fit = sv.fit(y, {model!r}, chains=1, draws={DRAWS[model]}, check=False)
    found[name] = fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None) / fit.timings["sample"]
    found = {{phase: fit.timings[phase] for phase in ("compile", "warmup")}} | found
    found["gradients/s"] = fit.sample_stats["n_steps"].sum() / fit.timings["sample"]
print(json.dumps(found))"""
    cores = os.sched_getaffinity(0)
    return pd.DataFrame(
        {x: json.loads(run(x, model, cores, "-c", code)[1]) for x in sides(RELEASE)}
    )


def sampling() -> None:
    """The least ESS a second of one chain. Both sides of a model take the same core."""
    _beside(pd.concat(spread(_rates, zip(DRAWS))))


def _slow_rates(model: str, release: str, names: tuple[str, ...], draws: int) -> pd.DataFrame:
    code = f"""{PRELUDE}found = {{}}
for name in {names}:
    fit = sv.fit(np.loadtxt(name + ".txt") / 100, {model}, draws={draws}, check=False)
    found[name] = fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None) / fit.timings["sample"]
    found[name + " warm-up"] = fit.timings["warmup"]
    found.setdefault("compile", fit.timings["compile"])
print(json.dumps(found))"""
    call = "slow", os.sched_getaffinity(0), "-c", code
    return pd.DataFrame({x: json.loads(run(x, *call, release=release)[1]) for x in sides(release)})


def slow_models() -> None:
    """Four chains on one core: two components, and weak leverage beside the release best at it."""
    two = "sv.Model(leverage=True, errors='johnson', intercept=True, components=2)"
    cases = {
        "svlu2": (two, RELEASE, ("sp500", "spy"), 300),
        "svlu2 abroad": (two, RELEASE, ("nikkei", "dax"), 300),
        "svlt": ("'svlt'", FIRST_RELEASE, ("aapl",), 1000),
        "svljt": ("'svljt'", FIRST_RELEASE, ("aapl",), 500),
    }
    _beside(pd.concat(spread(_slow_rates, cases.values()).values(), keys=list(cases)))


def many() -> None:
    """Default fits of `svml` to 1,000 series of 1,000 days, on all cores."""
    code = f"""{PRELUDE}import resource
truth = {{"mu": 0, "phi": 0.97, "sigma": 0.3, "rho": -0.5, "beta": 0.3}}
Y = sv.simulate("svml", truth, 1000, size=1000).y
compile = sv.fit_many(Y[:1], "svml").timings["compile"]
began = time.perf_counter()
least = sv.fit_many(Y, "svml").summary()["ess_bulk"].groupby("series").min()
seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
found = {{"ESS/s": least.sum() / seconds, "s": seconds, "compile": compile, "MiB": peak / 1024}}
print(json.dumps(found))"""
    _beside({side: json.loads(run(side, "many", CORES, "-c", code)[1]) for side in sides(RELEASE)})


FIT = PRELUDE + "sv.fit(y[-int(sys.argv[1]):], 'svml').forecast(1).value_at_risk()"


def first_fit() -> None:
    """The seconds of a whole process on all cores, and of the same again: medians of three."""
    names = ("first", "again")
    _time([(name, f"home {i}", ["-c", FIT, "1300"]) for i in range(3) for name in names])


def waiting() -> None:
    """The seconds of longer work on all cores."""
    backtest = PRELUDE + "sv.backtest(y, 'svml', start=2010)"  # from 2007 to 2018
    jobs = [("ten", "ten", ["-c", FIT, str(n)]) for n in np.linspace(600, 4000, 10, dtype=int)]
    jobs += [("compare", "compare", ["-m", "jaxsv", "compare", "spy.csv"])]
    _time([*jobs, ("backtest", "backtest", ["-c", backtest])])


def _time(jobs: list[tuple]) -> None:
    rows = [
        {"work": name} | {side: run(side, home, CORES, *call)[0] for side in sides(RELEASE)}
        for name, home, call in jobs
    ]
    grouped = pd.DataFrame(rows).groupby("work", sort=False)
    table = grouped.median()
    table.loc[table.index == "ten"] = grouped.sum()
    _beside(table.to_dict())


if __name__ == "__main__":
    run_studies(sampling, slow_models, many, first_fit, waiting)
