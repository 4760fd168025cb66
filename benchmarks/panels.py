"""The models of several series: convergence, coverage and the cost of a sweep.

Run: python benchmarks/panels.py [currencies] [coverage] [cost]
"""

import resource
import sys
import warnings

import numpy as np
import pandas as pd
from common import returns, run_studies, show

import jaxsv as sv

LEADERS = ("USD", "PLN", "AUD", "MYR")


def made_up(series: int, factors: int, seed: int) -> dict:
    """Parameters of a factor model whose leaders are its first series."""
    rng = np.random.default_rng(seed)
    loadings = np.tril(rng.normal(0.5, 0.6, (series, factors)), -1) + np.eye(series, factors)
    paths = {"mu": [-1.0] * series + [0.0] * factors, "phi": 0.95, "sigma": 0.25}
    return paths | {"beta": rng.normal(0, 0.2, factors), "loadings": loadings}


def currencies() -> sv.PanelFit:
    """A default fit of four factors to 23 exchange rates."""
    fit = sv.fit(returns("exrates"), sv.FactorModel(4, leaders=LEADERS))
    table, sweeps = fit.summary(), fit._run.tuning.each_path.kernel.repeats
    groups = table.groupby(table.index.str.startswith("loadings"))
    worst = groups[["inefficiency", "r_hat"]].max().assign(ess=groups["ess_tail"].min())
    show(worst.rename({False: "volatility parameters", True: "loadings"}))
    print(table.nlargest(5, "inefficiency")[["mean", "sd", "inefficiency", "r_hat"]])
    print("Sweeps a draw of each path:", sweeps, "and of the loadings:", fit._run.tuning.repeats)
    print("Problems:", fit.problems, "Seconds:", fit.timings)
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MiB")
    return fit


def coverage(datasets: int = 40) -> None:
    """How often 95% intervals hold the truth, for 10 series, 2 factors and 1,000 days."""
    model, below, hits = sv.FactorModel(2), np.tril(np.ones((10, 10), bool), -1), []
    for seed in range(datasets):
        truth = made_up(10, 2, seed)
        Y, h = sv.simulate(model, truth, 1000, seed=seed)
        fit = sv.fit(Y, model, chains=2, draws=300, warmup=150, seed=seed)
        row = {}
        for name, free in (("loadings", below[:, :2]), ("beta", slice(None))):
            low, high = np.quantile(fit.draws[name], [0.025, 0.975], axis=(0, 1))
            row[name] = ((low < truth[name]) & (truth[name] < high))[free].mean()
        inside = []
        for day in range(49, 1000, 50):
            B, variances = truth["loadings"], np.exp(h[day])
            matrix = B * variances[10:] @ B.T + np.diag(variances[:10])
            right = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
            low, high = (fit.correlation(day, name).to_numpy() for name in ("q2.5", "q97.5"))
            inside.append(((low < right) & (right < high))[below])
        hits.append(row | {"correlations": np.mean(inside)})
    show(pd.DataFrame(hits).agg(["mean", "sem"]))


def cost() -> None:
    """Milliseconds for a draw of one chain with two factors, and the gradients that it takes."""
    rows = {}
    for series, days in ((10, 1000), (100, 1000), (10, 10_000)):
        Y = sv.simulate(sv.FactorModel(2), made_up(series, 2, 0), days).y
        fit = sv.fit(Y, sv.FactorModel(2), chains=1, draws=100, warmup=0)
        steps = fit.sample_stats["n_steps"].mean()
        rows[f"{series} series, {days:,} days"] = {"ms": 10 * fit.timings["sample"], "steps": steps}
    show(rows)


if __name__ == "__main__":
    if sys.argv[1:] != ["currencies"]:
        warnings.simplefilter("ignore", sv.ConvergenceWarning)  # the other runs are short
    run_studies(currencies, coverage, cost)
