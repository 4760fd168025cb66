"""Least bulk ESS per second of sampling, one chain on one core, beside the sketch of the method.

Run: python benchmarks/speed.py   (Linux; it pins itself to one core)
"""

import os

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # before JAX starts its threads

import runpy
import time
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import series, shared_file, show

import jaxsv as sv
from jaxsv.analysis.diagnostics import ess_bulk

DRAWS, RUNS = 5000, 3


def sketch_runner(y: np.ndarray) -> Callable[[int, int], float]:
    """Tune the sketch, and return a function from (steps, seed) to its least ESS per second."""
    sketch = runpy.run_path(str(shared_file("sketches/transport_hmc.py")))
    names = sketch["FREE"]["svml"]
    level = float(np.log(y**2 + 1e-6 * np.mean(y**2)).mean() + 1.27)
    spec = sketch["Spec"](tuple(names), len(y), level)
    tuning = sketch["tune"](spec, jnp.asarray(y))
    start = jnp.append(jnp.zeros(len(names)), np.random.default_rng(1).normal(size=len(y)))
    sample = jax.jit(sketch["sample"], static_argnums=(0, 1, 2))

    def rate(steps: int, seed: int) -> float:
        arguments = (jax.random.key(seed), start, *tuning, jnp.asarray(y))
        compiled = sample.lower(spec, steps, DRAWS, *arguments).compile()
        began = time.perf_counter()
        positions, _ = jax.block_until_ready(compiled(*arguments))
        seconds = time.perf_counter() - began
        params = jax.vmap(lambda u: sketch["constrain"](spec, u)[0])(positions)
        return min(ess_bulk(np.asarray(params[name])[None]) for name in names) / seconds

    return rate


def compare(name: str) -> dict[str, float]:
    """Medians of alternating runs. The sketch is given its better step count."""
    y, rows = series(name), []
    sketch_rate = sketch_runner(y)
    for seed in range(RUNS):
        fit = sv.fit(y, "svml", priors="paper", chains=1, draws=DRAWS, seed=seed, progress=False)
        table = fit.summary()
        ours = {"ESS/s": table["ess_bulk"].min() / fit.timings["sample"]}
        theirs = {steps: sketch_rate(steps, seed) for steps in (2, 3)}
        rows.append(ours | {"inefficiency": table["inefficiency"].max()} | fit.timings | theirs)
    median = pd.DataFrame(rows).median()
    best = median[[2, 3]].max()
    extra = {"compile": rows[0]["compile"], "sketch ESS/s": best, "ratio": median["ESS/s"] / best}
    return median.drop([2, 3]).to_dict() | extra


if __name__ == "__main__":
    show({name: compare(name) for name in ("sim_svml", "sp500_1999_2018")})
