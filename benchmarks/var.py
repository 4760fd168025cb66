"""The VAR on US data: its speed, waiting, convergence, growth with size, and forecasts.

Run: python benchmarks/var.py [speed] [waiting] [convergence] [sizes] [forecasts]   (Linux)

`speed` looks for bayesianVARs through Rscript.
"""

import os
import resource
import sys
import time
import warnings

import numpy as np
import pandas as pd
from common import CORES, least_ess, run_studies, shared_file, show, spread, write_bytecode
from peers import python
from rivals import in_r, installed

import jaxsv as sv

RATES = ("CUMFNS", "UNRATE", "FEDFUNDS", "GS5", "GS10", "BAA10YM", "CES0600000007")
SETS = {  # the file, the lags, and the periods in a year if it holds levels
    "seven": ("reference/us_seven.csv", 4, 0),
    "twenty": ("data/us_quarterly_large.csv", 4, 4),
    "monthly": ("data/us_monthly.csv", 12, 12),
}


def data(name: str) -> pd.DataFrame:
    """A set of series, with the rates in levels and the others as growth in percent a year."""
    file, _, periods = SETS[name]
    table = pd.read_csv(shared_file(file), index_col=0, parse_dates=True)
    if not periods:
        return table
    growing = table.columns.difference(RATES)
    return table.assign(**100 * periods * np.log(table[growing]).diff())[1:]


def _rate(side: str) -> dict[str, float]:
    if side != "jaxsv":
        peer = in_r("bayesianVARs", data("seven").to_numpy(), side, 20_000, 2000, 0)
        return {"ESS/s": peer.rate}
    fit = sv.fit(data("seven"), sv.VARModel(4), chains=1, draws=10_000, warmup=1000)
    columns = np.hstack([x.reshape(10_000, -1) for x in fit.draws.values()])
    ess = min(least_ess(x[None]) for x in columns.T if np.ptp(x))
    return {"ESS/s": ess / fit.timings["sample"], **fit.timings}


def speed() -> None:
    """The least ESS a second of one chain on one core. The peer has two forms of covariance."""
    os.environ["JAXSV_CACHE"] = "off"
    sides = ["jaxsv", *["cholesky", "factor"] * installed("bayesianVARs")]
    show(pd.DataFrame(spread(_rate, [(side,) for side in sides])).T)


def _default_fit(name: str, in_mean: bool) -> dict[str, float]:
    fit = sv.fit(data(name), sv.VARModel(SETS[name][1], in_mean=in_mean))
    repr(fit)
    table = fit._table
    return fit.timings | {
        "warnings": len(fit.problems),
        "least ESS": table[["ess_bulk", "ess_tail"]].min(axis=None),
        "R-hat": table["r_hat"].max(),
        "steps": fit.sample_stats["n_steps"].mean(),
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
    }


def waiting() -> None:
    """The seconds from the start of a process to a printed first fit, on all cores."""
    write_bytecode()
    for name in ("seven", "twenty"):
        began = time.perf_counter()
        code = f"import var; print(var._default_fit({name!r}, False))"
        python(CORES, "-c", code, cwd=sys.path[0])
        print(f"{name}: {time.perf_counter() - began:.0f} seconds", flush=True)


def convergence() -> None:
    """Default fits, each on one core."""
    cases = [(name, in_mean) for name in reversed(SETS) for in_mean in (True, False)]
    show(pd.DataFrame(spread(_default_fit, cases)).T)


def _cost(series: int, lags: int, rows: int) -> dict[str, float]:
    ar = np.zeros((lags, series, series))
    ar[0] = 0.6 * np.eye(series)
    params = {
        "ar": ar,
        "intercept": 0,
        "mu": [0] * series,
        "correlation": 0.3 + 0.7 * np.eye(series),
    }
    params |= {"phi": 0.9, "sigma": 0.2, "phi_common": 0.95, "sigma_common": 0.25, "nu": 10}
    y = sv.simulate(model := sv.VARModel(lags), params, rows).y
    fit = sv.fit(y, model, chains=1, draws=50, warmup=150)
    steps = fit.sample_stats["n_steps"]
    return {"ms a step": 1e3 * fit.timings["sample"] / steps.sum(), **fit.timings}


def sizes() -> None:
    """The cost of a step of the integrator, on simulated series."""
    cases = [(30, 13, 800), (30, 4, 260), (15, 4, 260), (7, 13, 260), (7, 4, 260), (7, 1, 260)]
    show(pd.DataFrame(spread(_cost, [*cases, (7, 4, 1040), (7, 4, 2600)])).T)


def forecasts() -> None:
    """Joint log scores of the next quarter, on the seven series from 1990 to 2019."""
    y, began = data("seven")[:"2019"], time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("always", sv.ConvergenceWarning)
        print(sv.backtest(y, sv.VARModel(4), start="1990"))
    print(f"{time.perf_counter() - began:.0f} seconds")


if __name__ == "__main__":
    run_studies(speed, waiting, convergence, sizes, forecasts)
