"""The factor model: speed, convergence, updates, and forecasts beside its rivals.

Run: python benchmarks/panels.py [speed] [currencies] [waiting] [updates] [forecasts] [coverage]

The first three take the release from git, and `speed` looks for factorstochvol through Rscript.
`forecasts` looks for the package multiarch.
"""

import json
import os
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import release
from common import CORES, run_studies, shared_file, show, spread
from rivals import in_r, installed

import jaxsv as sv
from jaxsv.api._walk import Schedule, Walk
from jaxsv.core.predictive import as_correlation
from jaxsv.families.factor.family import Factor
from jaxsv.families.registry import make_problem
from jaxsv.inputs.settings import make_settings

DAYS, FACTORS = 1260, {20: 6, 50: 8, 100: 10, 300: 10}
LEADERS = ("PRU", "SNPS", "EXR")
"""An insurer, a software firm and a property trust. The first three columns would be weak leaders,
which give the posterior several modes: a run's ESS then tells only whether it left the first."""
PLAIN = "errors='normal', common=False"
FIT = """import json, resource, sys, time, warnings, pandas as pd, jaxsv as sv
warnings.simplefilter("ignore")
Y, began = pd.read_csv({file!r}, index_col=0, parse_dates=True), time.perf_counter()
Y = {series}
fit = sv.fit(Y, sv.FactorModel({model}), progress=False, {options})
row = fit.timings | {{"seconds": time.perf_counter() - began}}
ess = fit._table[["ess_bulk", "ess_tail"]].min(axis=1)
row |= {{"ESS": ess.min(), "ESS/s": ess.min() / row["sample"], "slowest": ess.idxmin()}}
row |= {{"median ESS": ess.median(), "R-hat": fit._table["r_hat"].max()}}
row |= {{"divergences": int(fit.sample_stats["diverging"].sum()), "problems": len(fit.problems)}}
row["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(json.dumps(row | {{"correlation": fit.correlation().to_numpy().tolist()}}))"""


def stocks(count: int) -> pd.DataFrame:
    return pd.read_csv(shared_file("data/stocks.csv.gz"), index_col=0, parse_dates=True).iloc[
        :, :count
    ]


def for_stocks(count: int) -> sv.FactorModel:
    """The model that the manual recommends."""
    return sv.FactorModel(FACTORS[count])


def in_new_process(side: str, cores: list[int], file: str, **parts: str) -> dict:
    """A fit by this checkout or by the release, with nothing compiled beforehand."""
    code = FIT.format(file=str(shared_file(f"data/{file}")), **parts)
    return json.loads(release.run(side, str(time.time_ns()), cores, "-c", code)[1])


def _speed_of(count: int, core: int) -> dict:
    os.sched_setaffinity(0, [core])  # of this thread, and of the R that it starts
    names = list(dict.fromkeys([*LEADERS, *stocks(count).columns]))
    parts = {
        "series": f"Y.iloc[-{DAYS}:][{names}]",
        "model": f"3, False, leaders={LEADERS}, {PLAIN}",
    }
    rows = {
        side: in_new_process(side, [core], "stocks.csv.gz", **parts, options="chains=1, draws=2000")
        for side in ("now", "release")
    }
    if installed("factorstochvol"):
        peer = in_r("factorstochvol", stocks(count)[-DAYS:][names], "3", 6000, 1500, 0)
        rows["factorstochvol"] = {
            "ESS/s": peer.rate,
            "sample": peer.seconds,
            "correlation": peer.extra,
        }
    ours, pairs = np.array(rows["now"]["correlation"]), np.triu_indices(count, 1)
    for row in rows.values():
        gaps = np.abs(row.pop("correlation") - ours)[pairs]
        row |= {
            "ratio": rows["now"]["ESS/s"] / row["ESS/s"],
            "mean gap": gaps.mean(),
            "largest gap": gaps.max(),
        }
    return {(count, side): row for side, row in rows.items()}


def speed() -> None:
    """The least ESS a second of one chain with three factors. All sides of a case share a core.

    The gaps are those between the last day's correlations and ours.
    """
    release.sides()
    with ThreadPoolExecutor(len(CORES)) as pool:
        for rows in pool.map(_speed_of, (30, 50), 2 * CORES):
            show(rows)


def currencies() -> None:
    """Four factors for 23 exchange rates, some of them nearly pegged. Each side has one core."""
    parts = {
        "series": "sv.log_returns(Y)",
        "model": f"4, True, leaders=('USD', 'PLN', 'AUD', 'MYR'), {PLAIN}",
    }
    release.sides()

    def one(side: str, core: int) -> tuple[str, dict]:
        return side, in_new_process(
            side, [core], "exrates.csv", **parts, options="chains=1, draws=600"
        )

    with ThreadPoolExecutor(len(CORES)) as pool:
        show(pd.DataFrame(dict(pool.map(one, ("now", "release"), 2 * CORES))).drop("correlation"))


def waiting() -> None:
    """Default fits of the recommended model on all cores, with their compilation.

    The least ESS of a run is noisy, so the smaller panel has several seeds.
    """
    for count, seeds in {50: 3, 300: 1}.items():
        model = f"{FACTORS[count]}, in_mean=False, leaders=False, errors='t', common=True"
        parts = {"series": f"Y.iloc[-{DAYS}:, :{count}]", "model": model}
        rows = {
            (side, seed): in_new_process(side, CORES, "stocks.csv.gz", **parts, options=f"{seed=}")
            for seed in range(seeds)
            for side in ("now", "release")
        }
        show(table := pd.DataFrame(rows).drop("correlation"))
        rates = table.loc["ESS/s"].groupby(level=0).mean()
        print(f"{count} stocks: {rates['now'] / rates['release']:.3g} times the release's ESS/s")


def _updated(count: int, days: int, seed: int) -> tuple[pd.DataFrame, float, float]:
    """The next day's covariance and value at risk, and the seconds to load and update."""
    Y, options = stocks(count), {"chains": 1, "seed": seed, "progress": False}
    fit = sv.fit(Y[: len(Y) - days][-DAYS:], for_stocks(count), **options)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(file := Path(folder, "fit.nc"), paths=False)
        began = time.perf_counter()
        fit = sv.load(file).update(Y[-days:], refit=False) if days else fit
    seconds, ahead = time.perf_counter() - began, fit.forecast()
    return ahead.covariance(), ahead.value_at_risk(np.full(count, 1 / count)).item(), seconds


def updates(count: int = 20) -> None:
    """Updates by so many days beside a fresh fit. With no days, only the seed differs."""
    found, rows = spread(_updated, [(count, 0, 0), *[(count, n, 1) for n in (0, 20, 250)]]), {}
    fresh, loss, _ = found.pop((count, 0, 0))
    for (_, days, _), (matrix, own_loss, seconds) in found.items():
        gaps = np.abs(as_correlation(matrix.to_numpy()) - as_correlation(fresh.to_numpy()))
        rows[days] = {
            "mean gap in sd, %": 100 * np.abs(np.sqrt(np.diag(matrix / fresh)) - 1).mean(),
            "mean gap in correlation": gaps[np.triu_indices(count, 1)].mean(),
            "gap in value at risk, %": 100 * (own_loss / loss - 1),
            "seconds": seconds,
        }
    show(rows)


def _covariances(count: int, first: int) -> np.ndarray:
    """The forecasts of `sv.backtest` for the year from a day, after a short run."""
    warnings.simplefilter("ignore", sv.DataWarning)
    problem = make_problem(
        Y := stocks(count)[first - DAYS : first + 252], for_stocks(count), "default", False
    )
    walk = Walk(sv.PanelFit, problem, "default", Schedule(Y.index, DAYS, 252, DAYS), 1)
    settings = make_settings(Factor().methods(problem.model)[0], 1, 300, 150, 0)
    return np.array([outlook.covariance() for outlook in walk.run(settings)])


def forecasts() -> None:
    """One-day covariances of the last 2,016 days, and the portfolio of least variance."""
    from covariance_rivals import RIVALS, scores, walk

    for count in (50, 100):
        firsts = range(len(Y := stocks(count)) - 2016, len(Y), 252)
        ours = np.concatenate(list(spread(_covariances, [(count, day) for day in firsts]).values()))
        found = {"jaxsv": scores(Y[firsts[0] :], ours)} | {n: walk(Y, x) for n, x in RIVALS.items()}
        days = pd.concat(found, names=["model", "date"])
        days["over forecast"] = days["return"] ** 2 / days["forecast"]
        table = days.groupby("model", sort=False)[["log score", "over forecast", "turnover"]].mean()
        behind = {n: found["jaxsv"]["log score"] - x["log score"] for n, x in found.items()}
        table["se of our lead"] = pd.DataFrame(behind).resample("QE").mean().sem()
        show(table.assign(sd=days.groupby("model")["return"].std() * 252**0.5))
        yearly = days.groupby([days.index.get_level_values("date").year, "model"], sort=False)
        show((yearly["return"].std() * 252**0.5).unstack())
        show(yearly["turnover"].mean().unstack())


def made_up(series: int, factors: int, seed: int) -> dict:
    """Parameters of a factor model whose leaders are its first series."""
    rng = np.random.default_rng(seed)
    loadings = np.tril(rng.normal(0.5, 0.6, (series, factors)), -1) + np.eye(series, factors)
    paths = {"mu": [-1.0] * series + [0.0] * factors, "phi": 0.95, "sigma": 0.25}
    return paths | {"beta": rng.normal(0, 0.2, factors), "loadings": loadings}


def coverage(datasets: int = 40) -> None:
    """How often 95% intervals hold the truth, for 10 series, 2 factors and 1,000 days."""
    model, below, hits = (
        sv.FactorModel(2, True, leaders=True, errors="normal", common=False),
        np.tril(np.ones((10, 10), bool), -1),
        [],
    )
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.ConvergenceWarning)  # the tables show how draws mix
    warnings.simplefilter("ignore", sv.DataWarning)
    run_studies(speed, currencies, waiting, updates, forecasts, coverage)
