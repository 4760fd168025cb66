"""Many series at once: calibration, and the time and memory of a large study.

Run: python benchmarks/many.py [calibration] [thousand]   (Linux)
"""

import resource
import time
import warnings

from common import run_studies, show

import jaxsv as sv

TRUTH = {"mu": 0, "phi": 0.97, "sigma": 0.3, "rho": -0.5, "beta": 0.3}


def calibration() -> None:
    """1,000 datasets of 300 days from the default priors, and then "gms" at a large beta."""
    for model in ("sv", "svml", "svlt"):
        began = time.perf_counter()
        print(sv.calibrate(model, n=300, datasets=1000, draws=300, warmup=150))
        print(f"{time.perf_counter() - began:.0f} seconds\n", flush=True)
    priors = {"beta": sv.priors.Normal(1, 0.2), "mu": sv.priors.Normal(0, 1)}
    priors |= {"phi": sv.priors.Beta(20, 1.5), "sigma": sv.priors.Gamma(9, 30)}
    for method in ("gms", "auto"):
        print(sv.calibrate("svm", priors=priors, method=method, datasets=100, chains=1, draws=500))


def thousand() -> None:
    """Default fits of `svml` to series of 1,000 days, beside a loop of compiled fits."""
    Y, rows = sv.simulate("svml", TRUTH, 1000, size=1000).y, {}
    sv.fit_many(Y[:2], "svml")
    for count in (100, 1000):
        began = time.perf_counter()
        table = sv.fit_many(Y[:count], "svml").summary()
        rows[count] = {
            "seconds a series": (time.perf_counter() - began) / count,
            "least ESS": table["ess_bulk"].min(),
            "series below 400": (table["ess_bulk"].groupby("series").min() < 400).sum(),
            "flagged": (~table["converged"].groupby("series").all()).sum(),
            "peak MiB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        }
    sv.fit(Y[0], "svml")
    began = time.perf_counter()
    for y in Y[:100]:
        sv.fit(y, "svml")
    show(rows | {"loop of fit": {"seconds a series": (time.perf_counter() - began) / 100}})


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.ConvergenceWarning)  # the tables count them
    run_studies(calibration, thousand)
