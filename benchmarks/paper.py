"""Hiraki, Chib and Omori (2025). docs/methods/papers.md sets our figures beside theirs.

Run: python benchmarks/paper.py [density] [proposal] [simulation] [applications]
"""

from functools import partial

import jax
import numpy as np
import pandas as pd
from common import run_studies, series, show, spread
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.diagnostics.statistics import ess_bulk
from jaxsv.core.tailored import ProposalSettings
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.mixture.sweep import CORRECTED, make_sampler
from jaxsv.families.returns.mixture.tables import generalized_table, sign_aware_table
from jaxsv.runner.chains import draw_store
from jaxsv.runner.chains.run import run_chains
from jaxsv.runner.seeds import as_seed

BETAS = (0.3, 0.5, 0.7)
DRAWS = {"gmh": 30_000, "gms": 15_000, "armh": 50_000, "block": 30_000}
DRAWS |= {"mixture": 8000, "hmc": 10_000}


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


def simulated(beta: float) -> np.ndarray:
    """The two reference series share their random numbers, and y is linear in `beta`."""
    low, high = series("sim_svm_03"), series("sim_svm_07")
    return low + (high - low) * (beta - 0.3) / 0.4


def _parzen(draws: np.ndarray, width: int = 100) -> float:
    """The inefficiency factor by a lag window, as is usual in this literature."""
    centred, z = draws - draws.mean(), np.arange(1, width + 1) / width
    lags = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, width + 1)])
    window = np.where(z < 0.5, 1 - 6 * z**2 + 6 * z**3, 2 * (1 - z) ** 3)
    return 1 + 2 * window @ lags / (centred @ centred)


def _proposal(tail: int, tolerance: float) -> dict[str, float]:
    variant = CORRECTED._replace(corrected=False, settings=ProposalSettings(tail, 1, tolerance))
    posterior = make_problem(simulated(0.7), "svm", "paper", False).posterior
    sizes = {"chains": 1, "draws": 25_000, "warmup": (sampler := make_sampler(variant)).warmup}
    records = run_chains(sampler, posterior, as_seed(0), progress=False, **sizes).records
    draws = {name: records.params[name] for name in ("mu", "phi", "sigma")}
    row = {name: x.size / ess_bulk(x) for name, x in draws.items()}
    row |= {f"{name}, Parzen": _parzen(x[0]) for name, x in draws.items()}
    row["acceptance"] = records.stats["parameter_acceptance_rate"].mean()
    return row | {"sd of mu": draws["mu"].std()}


def proposal() -> None:
    """Why "gms" has Student tails. With 1,000 degrees of freedom they are all but normal."""
    show(spread(_proposal, [(1000, 0.1), (1000, 1e-4), (4, 0.1)]))


def _simulation(method: str, beta: float) -> dict[str, float]:
    draw_store.MOST_PATHS, draw_store.PATH_BYTES = 10**6, 2**30  # keep every path
    options = {"priors": "paper", "method": method, "chains": 1, "draws": DRAWS[method]}
    fit = sv.fit(simulated(beta), "svm", **options)
    table, h = fit.summary(), fit._run.paths.kept[0, :, 0].astype(float)
    factors = [len(h) / ess_bulk(x[None]) for x in (*h[:, 99::100].T, h.mean(1), np.median(h, 1))]
    row = table["inefficiency"].to_dict() | {"least h": min(factors[:10])}
    row |= {"most h": max(factors[:10]), "mean h": factors[10], "median h": factors[11]}
    row |= {"mean of beta": table["mean"]["beta"], "s": 60_000 * fit.timings["sample"] / len(h)}
    return row | {name: x.mean() for name, x in fit.sample_stats.items() if "acceptance" in name}


def simulation() -> None:
    """Inefficiency factors of one chain, and its seconds for 60,000 iterations."""
    cases = [(m, beta) for m in DRAWS for beta in (BETAS if m in ("gms", "gmh", "armh") else [0.7])]
    show(pd.DataFrame(spread(_simulation, cases)).T.round(3))


def applications() -> None:
    """The posterior of `svml`, and the marginal likelihoods of four models."""
    for name in ("yield_tb", "yield_dgs", "sp500_2019_2023"):
        fit = partial(sv.fit, series(name), priors="paper", check=False)
        fits = {model: fit(model, draws=2500) for model in ("sv", "svl", "svm", "svml")}
        print(name, {model: repr(own.log_marginal_likelihood()) for model, own in fits.items()})
        show(fits["svml"].summary(prob_positive=True))
    # Savage and Dickey: the Bayes factor of beta = 0 is its posterior density over its prior's.
    beta = fits["svml"].draws["beta"]
    for whose, score in (("our", beta.mean() / beta.std()), ("their", stats.norm.ppf(0.97))):
        print(f"svl over svml, from {whose} posterior: {-(score**2) / 2 - np.log(beta.std()):.2f}")


if __name__ == "__main__":
    run_studies(density, proposal, simulation, applications)
