"""Hiraki, Chib and Omori (2025). docs/paper.md sets our figures beside theirs.

Run: python benchmarks/paper.py [density] [simulation] [applications]
"""

import warnings

import jax
import numpy as np
from common import run_studies, series, show
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.diagnostics import ess_bulk
from jaxsv.samplers.mixture_tables import generalized_table, sign_aware_table

BETAS = (0.3, 0.5, 0.7)
TRUTH = {"mu": 0, "phi": 0.97, "sigma": 0.3}
DRAWS = {"hmc": 10_000, "mixture": 10_000, "gms": 10_000, "gmh": 30_000, "block": 30_000}
DRAWS |= {"armh": 50_000, "single_move": 100_000}


def density() -> None:
    """The largest error of each mixture, as the density of u = log (beta + ε)²."""
    u, rows = np.linspace(-25, 5, 3001), {}
    for beta in BETAS:
        exact = (
            sum(stats.norm.pdf(sign * np.exp(u / 2) - beta) for sign in (-1, 1)) * np.exp(u / 2) / 2
        )
        rows[beta] = {"peak": exact.max()}
        for name, table, signs in (
            ("thirty", generalized_table, [1]),
            ("sign-aware", sign_aware_table, [-1, 1]),
        ):
            with jax.enable_x64(True):
                found = table(np.full(len(signs), beta), np.array(signs))
                log_weight, mean, variance = (
                    np.reshape(x, (-1, 1)) for x in map(np.asarray, found)
                )
            mixture = (np.exp(log_weight) * stats.norm.pdf(u, mean, np.sqrt(variance))).sum(0)
            rows[beta][name] = np.abs(mixture - exact).max()
    show(rows)


def simulation() -> None:
    """Inefficiency factors of one chain. The three series share their random numbers."""
    for beta in (0.0, *BETAS):
        y, rows = sv.simulate("svm", TRUTH | {"beta": beta}, 1000).y, {}
        for method in DRAWS.keys() - {"single_move"} if beta else ("hmc", "single_move"):
            options = {"priors": "paper", "method": method, "chains": 1, "draws": DRAWS[method]}
            fit = sv.fit(y, "svm" if beta else "sv", **options)
            table, last = fit.summary(), fit._run.records.origin.state[..., 0]
            rows[method] = table["inefficiency"].to_dict() | {"last h": last.size / ess_bulk(last)}
            rows[method] |= {f"mean {name}": x for name, x in table["mean"].items()}
            rows[method] |= {n: x.mean() for n, x in fit.sample_stats.items() if "acceptance" in n}
            rows[method]["ESS/s"] = table["ess_bulk"].min() / fit.timings["sample"]
        print(f"beta = {beta}")
        show({method: rows[method] for method in DRAWS if method in rows})


def applications() -> None:
    """The posterior of `svml`, and the marginal likelihoods of four models."""
    for name in ("yield_tb", "yield_dgs", "sp500_2019_2023"):
        fits = {
            m: sv.fit(series(name), m, priors="paper", check=False)
            for m in ("sv", "svl", "svm", "svml")
        }
        print(name, {model: repr(fit.log_marginal_likelihood()) for model, fit in fits.items()})
        show(fits["svml"].summary(prob_positive=True))
        corrected = sv.fit(
            series(name), "svml", priors="paper", check=False, method="gmh", draws=500
        )
        print("gmh:", {key: round(float(x.mean()), 3) for key, x in corrected.sample_stats.items()})


if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.ConvergenceWarning)  # slow mixing is what is measured
    run_studies(density, simulation, applications)
