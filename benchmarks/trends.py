"""Trend models: speed beside the sketch, waiting, and Chan's forecast exercise.

Run: python benchmarks/trends.py [speed | waiting | length | forecasts | options]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings

import jax
import numpy as np
import pandas as pd
from common import CORES, least_ess, run_studies, shared_file, show, spread, write_bytecode

import jaxsv as sv

SEEDS, SKETCH_DRAWS = range(5), 60_000
SKETCH_SETTINGS = [(3, 1.7), (6, 1.7), (12, 2.2)]
"""The steps and the turn of a trajectory that the sketch itself tries."""
SKETCH_PRIORS = {
    "tvpsvm": "paper",
    "ucsv": dict.fromkeys(["mu_noise", "mu_trend"], sv.priors.Normal(0, 10**0.5))
    | dict.fromkeys(["sigma_noise", "sigma_trend"], sv.priors.HalfNormal(0.3))
    | {"trend": sv.priors.Normal(0, 10)},
}
MODELS = ("ucsv", "ucma", "tvpsvm")


def inflation(name: str = "chan2017") -> pd.Series:
    return pd.read_csv(shared_file(f"data/inflation_{name}.csv"), index_col=0, parse_dates=True)[
        "inflation"
    ]


def sketch_rates(model: str) -> dict[str, float]:
    """Its best setting, by the median over seeds. The first levels of ucsv count as parameters."""
    sys.dont_write_bytecode = True
    sys.path.append(str(shared_file("sketches")))
    import any_likelihood_hmc as hmc
    import any_likelihood_models as models

    sketch = (models.ucsv if model == "ucsv" else models.tvp_svm)(inflation().to_numpy())
    began = time.perf_counter()
    mean, root, sites = hmc.tune(sketch)

    def keep(params: dict, h: jax.Array) -> jax.Array:
        return jax.numpy.hstack([*params.values(), *[h[0]] * (model == "ucsv")])

    advance = jax.jit(lambda *x: hmc.sample(sketch, keep, SKETCH_DRAWS // 4, *x, mean, root, sites))
    point = np.append(0 * mean, np.random.default_rng(1).normal(size=sites["centre"].size))
    point = advance(jax.random.key(99), 6, 1.7, point)[0].block_until_ready()
    waited, rates = time.perf_counter() - began, np.zeros((len(SKETCH_SETTINGS), len(SEEDS)))
    for row, seed in np.ndindex(rates.shape):
        began, chains = time.perf_counter(), []
        for key in jax.random.split(jax.random.key(seed), 4):
            point, draws, _ = advance(key, *SKETCH_SETTINGS[row], point)
            chains.append(np.asarray(draws))
        seconds, scalars = time.perf_counter() - began, np.moveaxis(np.array(chains), -1, 0)
        rates[row, seed] = min(map(least_ess, scalars)) / seconds
    return {"sketch": np.median(rates, 1).max(), "sketch's start": waited}


def speed_of(model: str) -> dict[str, float]:
    options = {"priors": SKETCH_PRIORS[model], "draws": 2500, "progress": False}
    fits = [sv.fit(inflation(), model, seed=seed, **options) for seed in SEEDS]
    columns = ["ess_bulk", "ess_tail"]
    rates = [fit.summary()[columns].min(axis=None) / fit.timings["sample"] for fit in fits]
    row = {"jaxsv": np.median(rates), "slowest": min(rates), "fastest": max(rates)}
    row |= {"compile": fits[0].timings["compile"], "warmup": fits[0].timings["warmup"]}
    row |= sketch_rates(model)
    return row | {"ratio": row["jaxsv"] / row["sketch"]}


def speed() -> None:
    """The least ESS a second of sampling. Each model and its sketch share one core."""
    with tempfile.TemporaryDirectory() as os.environ["JAXSV_CACHE"]:
        show({model: row for (model,), row in spread(speed_of, zip(SKETCH_PRIORS)).items()})
    del os.environ["JAXSV_CACHE"]


WAITING = """
import json, os, sys, time
os.sched_setaffinity(0, [int(sys.argv[1])])
import jaxsv as sv
y, seconds = sv.read_series(sys.argv[2], quiet=True), []
for seed in range(2):
    began = time.perf_counter()
    sv.fit(y, sys.argv[3], seed=seed, progress=False)
    seconds.append(time.perf_counter() - began)
print(json.dumps(seconds))
"""


def waiting() -> None:
    """The seconds of a default fit on one core: the first, a repeat, and one in a new process."""
    write_bytecode()
    rows = {}
    for model in MODELS:
        file = shared_file("data/inflation_chan2017.csv")
        call = [sys.executable, "-c", WAITING, str(CORES[0]), str(file), model]
        with tempfile.TemporaryDirectory() as cache:
            options: dict = {"env": os.environ | {"JAXSV_CACHE": cache}, "text": True}
            cold, warm = (json.loads(subprocess.check_output(call, **options)) for _ in range(2))
        rows[model] = {"first": cold[0], "repeat": cold[1], "new process": warm[0]}
    show(rows)


def gradient_cost(model: str, copies: int) -> float:
    y = np.tile(np.append(inflation(), inflation()[::-1]), copies)
    fit = sv.fit(y, model, priors="paper", chains=1, draws=300, warmup=0, progress=False)
    return 1e9 * fit.timings["sample"] / fit.sample_stats["n_steps"].sum() / len(y)


def length() -> None:
    """The nanoseconds that a gradient takes for each date."""
    found = pd.Series(spread(gradient_cost, [(m, n) for m in MODELS for n in (1, 4, 16)]))
    show(found.unstack().rename(columns=lambda copies: 2 * copies * len(inflation())))


def exercise(model: str | sv.TrendModel, first: int, last: int, every: int = 1) -> dict:
    """Forecasts of the mean of four quarters, from the end of `first` - 1."""
    y, began = inflation("quarterly")[: f"{last}-07-01"], time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        options: dict = {"horizon": 4, "refit_every": every, "priors": "paper", "progress": False}
        table = sv.backtest(y, model, start=str(first), **options).forecasts.dropna()
    return {
        "origins": len(table),
        "rmse": (((table["y"] - table["mean"]) / 4) ** 2).mean() ** 0.5,
        "log score": (table["log_score"] + np.log(4)).sum(),
        "seconds": time.perf_counter() - began,
        "doubtful fits": sum(int(str(x.message).split()[1]) for x in caught),
    }


def forecasts() -> None:
    """Chan's 100 origins, on all cores."""
    show({model: exercise(model, 2000, 2025) for model in ("ucma", "ucsv")})


CANDIDATES = [
    *[sv.TrendModel(ma=ma, outliers=outliers) for ma in (1, 3) for outliers in (False, True)],
    sv.TrendModel(ma=2),
    *[sv.TrendModel("random_walk", True, ma, outliers=not ma) for ma in (0, 1, 3)],
]


def options() -> None:
    """Candidates are ranked on the 100 origins whose outcomes end before 2000, with a fit every
    three years. The best by each measure then take Chan's exercise."""
    found = spread(exercise, [(model, 1974, 1999, 12) for model in CANDIDATES])
    table = pd.DataFrame({case[0]: row for case, row in found.items()}).T
    show(table.rename(index=lambda model: getattr(model, "label", model)))
    chosen = dict.fromkeys([table["rmse"].idxmin(), table["log score"].idxmax()])
    show({model.label: exercise(model, 2000, 2025) for model in chosen})


if __name__ == "__main__":
    run_studies(speed, waiting, length, forecasts, options)
