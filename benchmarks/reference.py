"""The other samplers against the reference posteriors of the simulated series and the yields.

Run: python benchmarks/reference.py [METHOD ...]
"""

import sys

import numpy as np
import pandas as pd
from common import answers, series, show

import jaxsv as sv
from jaxsv.families.returns.methods import COVERAGE, METHODS

CLASSICAL = {"block": 10_000, "armh": 300_000, "single_move": 50_000}
"""On the yields, whose volatility leaps, the first two can stick for thousands of draws."""
DRAWS = {"hmc": 4000, "mixture": 5000, "gmh": 4000} | CLASSICAL
SLOW = 5  # times as many where "gmh" accepts about one path in ten


def check(method: str, case: str, answer: dict) -> dict[str, float]:
    """Means must be within 4 combined standard errors, and sds within 10% (15% for mu)."""
    y, model = series(case.split("/")[0]), sv.Model(**answer["model"])
    draws = DRAWS[method] * (SLOW if method == "gmh" and model.in_mean else 1)
    fit = sv.fit(y, model, priors="paper", method=method, draws=draws, check=False)
    ours, right = fit.summary(), pd.DataFrame(answer["parameters"]).T
    z = (ours["mean"] - right["mean"]).abs() / np.hypot(ours["mcse"], right["mean_se"])
    sd_error = (ours["sd"] / right["sd"] - 1).abs()
    return {
        "largest z": z.max(),
        "largest sd error": sd_error.max(),
        "inefficiency": ours["inefficiency"].max(),
        "acceptance": fit.sample_stats["acceptance_rate"].mean(),
        "seconds": fit.timings["sample"],
        "agrees": float(z.max() < 4 and sd_error["mu"] < 0.15 and sd_error.drop("mu").max() < 0.1),
    }


if __name__ == "__main__":
    cases = {
        case: answer
        for case, answer in answers().items()
        if case.startswith(("sim", "yield")) and case.endswith(("/sv", "/svl", "/svm", "/svml"))
    }
    rows = {
        (method, case): check(method, case, answer)
        for method in sys.argv[1:] or DRAWS.keys() - {"hmc"}
        for case, answer in cases.items()
        if COVERAGE[METHODS[method]](sv.Model(**answer["model"]))
        and (method not in CLASSICAL or case.startswith("sim"))
    }
    table = pd.DataFrame(rows).T
    show(table)
    raise SystemExit(int(not table["agrees"].all()))
