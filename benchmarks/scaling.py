"""Peak memory of a default fit, and how the cost of a gradient grows with the length.

Run: python benchmarks/scaling.py   (Linux; prefix with `taskset -c 0` for one core)
"""

import resource
import warnings

import numpy as np
from common import series, show

import jaxsv as sv

PARAMS = {"mu": -0.2, "phi": 0.97, "sigma": 0.23, "rho": -0.77, "beta": 0.02}


def seconds_per_gradient(length: int, seed: int) -> float:
    """Sampling time over the gradients taken, by two chains."""
    y = sv.simulate("svml", PARAMS, length).y
    fit = sv.fit(y, "svml", chains=2, draws=250, warmup=50, seed=seed, progress=False)
    return fit.timings["sample"] / fit.sample_stats["n_steps"].sum()


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.ConvergenceWarning)  # the timed runs are short
    sv.fit(series("sp500_1999_2018"), "svml", progress=False).volatility()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    runs = [[seconds_per_gradient(length, seed) for length in (5030, 50_300)] for seed in range(3)]
    short, long = 1e6 * np.median(runs, axis=0)
    figures = {"peak MB at 5,030": peak, "µs at 5,030": short, "µs at 50,300": long}
    show({"svml": figures | {"ratio": long / short}})
