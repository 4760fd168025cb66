"""Default fits of every short name to the S&P 500 of 1999 to 2018, and the cost of t errors.

Run: python benchmarks/family.py [NAME ...] [cost]
"""

import sys
import time

import numpy as np
from common import series, show

import jaxsv as sv
from jaxsv.families.returns.model import SHORT_NAMES


def converge(name: str) -> dict[str, float]:
    """The worst diagnostics of a default fit, in decimal returns."""
    fit = sv.fit(series("sp500_1999_2018") / 100, name)
    table = fit.summary()
    found = table[["r_hat", "inefficiency"]].max().to_dict() | {"problems": len(fit.problems)}
    found |= {"least ESS": table[["ess_bulk", "ess_tail"]].min(axis=None)}
    return found | {"steps": fit.sample_stats["n_steps"].mean()} | fit.timings


def seconds(name: str, seed: int) -> float:
    """A default fit of 3,000 observations."""
    began = time.perf_counter()
    sv.fit(series("sp500_1999_2018")[:3000], name, seed=seed)
    return time.perf_counter() - began


if __name__ == "__main__":
    for name in sys.argv[1:] or [*SHORT_NAMES, "cost"]:
        if name == "cost":
            ratios = [seconds("svt", seed) / seconds("sv", seed) for seed in range(4)]
            show({"svt over sv": {"with compilation": ratios[0], "without": np.median(ratios[1:])}})
        else:
            print(name, {key: round(float(x), 3) for key, x in converge(name).items()}, flush=True)
