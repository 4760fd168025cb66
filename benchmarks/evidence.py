"""Marginal likelihoods against the reference, with their errors and costs, and `update`'s cost.

Run: python benchmarks/evidence.py
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import answers, series, show

import jaxsv as sv

SEEDS = {"sim_svml/svml": 20, "sp500_1999_2018/svml": 20}


def timed(function: Callable, *args: Any, **options: Any) -> tuple[Any, float]:
    """The result of a call, and its seconds."""
    began = time.perf_counter()
    return function(*args, **options), time.perf_counter() - began


def study(case: str, seeds: int) -> dict[str, float]:
    """The first seed includes compilation; medians are over the others."""
    y, right, rows = series(case.split("/")[0]), answers()[case]["log_marginal_likelihood"], []
    for seed in range(seeds):
        fit, fitting = timed(sv.fit, y, "svml", priors="paper", seed=seed)
        estimate, estimating = timed(fit.log_marginal_likelihood)
        rows.append((estimate - right, estimate.se, fitting, estimating, timed(fit.update, 0.5)[1]))
    errors, ses, fitting, estimating, updating = np.array(rows).T
    chib, chib_seconds = timed(fit.log_marginal_likelihood, "chib")
    return {
        "largest error": np.abs(errors).max(),
        "spread over seeds": errors.std(ddof=1),
        "mean reported se": ses.mean(),
        "first cost over first fit": estimating[0] / fitting[0],
        "cost over fit": np.median(estimating[1:] / fitting[1:]),
        "fit seconds": np.median(fitting[1:]),
        "update seconds": np.median(updating[1:]),
        "chib error": chib - right,
        "chib se": chib.se,
        "chib seconds": chib_seconds,
    }


if __name__ == "__main__":
    show({case: study(case, seeds) for case, seeds in SEEDS.items()})
