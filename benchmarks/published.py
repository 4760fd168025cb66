"""The studies of three papers, under their priors. docs/published.md sets ours beside theirs.

Run: python benchmarks/published.py [ibovespa] [outliers] [moving_average] [sp500] [holidays]
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from common import run_studies, series, shared_file, show

import jaxsv as sv
from jaxsv.inputs.problem import make_problem
from jaxsv.inputs.settings import make_settings
from jaxsv.inputs.stillness import all_rounded
from jaxsv.priors import Beta, Gamma, InverseGamma, LogNormal, Normal, Uniform
from jaxsv.results.fit import run_fit

# Abanto-Valle, Migon and Lachos. A wide prior on mu stands in for theirs on mu (1 - phi).
AML = {"mu": Normal(0, 10), "intercept": Normal(0, 10), "ar": Normal(0.1, 10)}
AML |= {"phi": Normal(0.95, 10), "beta": Normal(-0.1, 10), "sigma2": InverseGamma(2.5, 0.025)}
AML_TAILS: dict[str, dict] = {
    "normal": {},
    "t": {"nu": Gamma(12, 0.8)},
    "slash": {"nu": Gamma(2, 0.25)},
    "contaminated": {"outlier_prob": Beta(2, 2), "outlier_precision": Beta(2, 4)},
}

# Dimitrakopoulos and Kolossiatis.
DK = {"intercept": Normal(0, 10**0.5), "mu": Normal(0, 10**0.5), "phi": Normal(0.97, 0.1)}
DK |= {"ma": Normal(0, 10), "sigma2": InverseGamma(5, 0.16)}
DK_STUDIES = {
    "masvm": ({"beta": 0.7, "ma": [0.4], "mu": 0.2, "phi": 0.98}, {"beta": Normal(0, 10)}),
    "masvl": ({"rho": -0.5, "ma": [0.6], "mu": -2, "phi": 0.94}, {"rho": Normal(0, 1)}),
}

# Nakajima and Omori.
NO = {"mu": Normal(-10, 1), "phi": Beta(20, 1.5), "sigma2": InverseGamma(2.5, 0.025)}
RHO, NU, TAU = {"rho": Uniform(-1, 1)}, {"nu": Gamma(16, 0.8)}, {"tau2": Gamma(1, 1)}
JUMP = {"jump_prob": Beta(2, 100), "jump_sd": LogNormal(-2.5, 0.15**0.5)}
FREE = {"jump_prob": Beta(2, 100), "jump_mean": Normal(0, 1), "jump_sd2": InverseGamma(2.5, 0.025)}
LIFT = {"vol_jump_mean": InverseGamma(1, 0.2), "jump_slope": Normal(0, 1)}
SECOND = {"phi": [Beta(20, 1.5), Beta(10, 10)], "rho": [Uniform(-1, 1), Beta(10, 10)]}
NO_MODELS = {
    "sv": ("sv", {}),
    "svt": ("svt", NU),
    "svj": ("svj", JUMP),
    "svl": ("svl", RHO),
    "svlt": ("svlt", RHO | NU),
    "svlg": ("svlg", RHO | TAU),
    "svlj": ("svlj", RHO | JUMP),
    "svljt": ("svljt", RHO | NU | JUMP),
    "svlcj": ("svlcj", RHO | FREE | LIFT),
    "svlsp": ("svlsp", SECOND),
    "t, jumps": (sv.Model(errors="t", jumps="lognormal"), NU | JUMP),
    "svlg, jumps": (sv.Model(None, True, "lognormal", "lognormal"), RHO | TAU | JUMP),
    "svlj, free mean": ("svlj", RHO | FREE),
    "svljt, free mean": ("svljt", RHO | NU | FREE),
}


def means(fit: sv.Fit) -> dict[str, str]:
    """Posterior means and sds, and the worst diagnostics."""
    table = fit.summary()
    cells = {name: f"{row['mean']:.4g} ({row['sd']:.2g})" for name, row in table.iterrows()}
    return cells | {name: f"{table[name].max():.3f}" for name in ("inefficiency", "r_hat")}


def fit_ibovespa(y: np.ndarray, errors: str, draws: int) -> sv.Fit:
    """The model of Abanto-Valle, Migon and Lachos."""
    model = sv.Model(in_mean="variance", intercept=True, ar=1, errors=errors)
    return sv.fit(y, model, priors=AML | AML_TAILS[errors], draws=draws, check=False)


def ibovespa() -> None:
    """IBOVESPA under four error laws."""
    columns = {}
    for errors in AML_TAILS:
        fit = fit_ibovespa(series("ibovespa"), errors, 1000)
        scores = {
            "conditional DIC": fit.dic(conditional=True),
            "DIC": fit.dic(),
            "BPIC": fit.bpic(),
        }
        columns[errors] = means(fit) | {name: repr(score) for name, score in scores.items()}
    show(columns)


def outliers() -> None:
    """How far means move, in posterior sds, when three returns of about 3% are multiplied."""
    y, columns = series("ibovespa"), {}
    days = np.isin(
        np.arange(len(y)),
        [np.abs(part - 3).argmin() + 640 * i for i, part in enumerate(y[:1920].reshape(3, -1))],
    )
    for errors in AML_TAILS:
        tables = {
            factor: fit_ibovespa(np.where(days, factor * y, y), errors, 500).summary()
            for factor in (1, -6, -3, 3, 6)
        }
        base = tables.pop(1).loc[["mu", "phi", "sigma", "beta", "intercept", "ar[0]"]]
        shifts = {f: (t["mean"] - base["mean"]).abs() / base["sd"] for f, t in tables.items()}
        columns[errors] = pd.DataFrame(shifts).max()
    show(columns)


def moving_average() -> None:
    """The two simulations with MA errors."""
    columns = {}
    for model, (truth, priors) in DK_STUDIES.items():
        y = sv.simulate(model, truth | {"intercept": 0.2, "sigma": 0.1}, 800).y
        columns[model] = means(sv.fit(y, model, priors=DK | priors, check=False))
    show(columns)


def fit_literally(y: np.ndarray, model: sv.Model | str, priors: dict) -> sv.Fit:
    """Take every zero for a calm day, as the paper does. `sv.fit` would see holidays in them."""
    problem = replace(make_problem(y, model, priors, False), stillness=all_rounded(y))
    return run_fit(problem, make_settings("hmc", 2, 400, 150, 0), progress=False)


def rank(y: np.ndarray, names: list[str]) -> None:
    """Fit models of Nakajima and Omori, and set each beside the first."""
    base = None
    for name in names:
        model, priors = NO_MODELS[name]
        fit = fit_literally(y, model, NO | priors)
        evidence = fit.log_marginal_likelihood()
        base = base or evidence
        gain = f"log ML less sv: {evidence - base:.2f} ± {evidence.se:.2f}"
        print(name, gain, means(fit), flush=True)


def sp500() -> None:
    """The S&P 500 of 1970 to 2003, in decimal returns."""
    rank(series("sp500_1970_2003") / 100, list(NO_MODELS))


def holidays() -> None:
    """The same index on every weekday, with a return of zero on holidays: 8,869 days."""
    prices = sv.read_series(shared_file("data/sp500.csv"), quiet=True)
    weekdays = prices.reindex(pd.bdate_range("1970-01-01", "2003-12-31"), method="ffill")
    y = sv.log_returns(weekdays, percent=False)
    print(len(y), "returns")
    rank(y.to_numpy(), ["sv", "svt", "svl", "svlt", "svlg", "svlsp"])


if __name__ == "__main__":
    run_studies(ibovespa, outliers, moving_average, sp500, holidays)
