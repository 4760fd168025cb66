"""Nakajima and Omori (2009) on the S&P 500 of 1970 to 2003. See docs/methods/papers.md.

Run: python benchmarks/jumps.py [ranking] [jacobian] [default]   (Linux)
"""

import os
from dataclasses import replace
from typing import Any
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import means, run_studies, series, shared_file, show, spread
from jax.scipy.stats import norm

import jaxsv as sv
from jaxsv.core.data import padded_length
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.fit import ReturnsFit
from jaxsv.families.returns.methods import METHODS
from jaxsv.families.returns.observation import branches, terms
from jaxsv.inputs.settings import make_settings
from jaxsv.inputs.zero_returns import all_rounded
from jaxsv.priors import Beta, Gamma, InverseGamma, LogNormal, Normal, Uniform

NO = {"mu": Normal(-10, 1), "phi": Beta(20, 1.5), "sigma2": InverseGamma(2.5, 0.025)}
RHO, NU, TAU = {"rho": Uniform(-1, 1)}, {"nu": Gamma(16, 0.8)}, {"tau2": Gamma(1, 1)}
JUMP = {"jump_prob": Beta(2, 100), "jump_sd": LogNormal(-2.5, 0.15**0.5)}
FREE = {"jump_prob": Beta(2, 100), "jump_mean": Normal(0, 1), "jump_sd2": InverseGamma(2.5, 0.025)}
VOL_JUMP = {"vol_jump_mean": InverseGamma(1, 0.2), "jump_slope": Normal(0, 1)}
SECOND = {"phi": [Beta(20, 1.5), Beta(10, 10)], "rho": [Uniform(-1, 1), Beta(10, 10)]}
MODELS = {
    "sv": ("sv", {}),
    "svt": ("svt", NU),
    "svj": ("svj", JUMP),
    "svl": ("svl", RHO),
    "svlt": ("svlt", RHO | NU),
    "svlg": ("svlg", RHO | TAU),
    "svlj": ("svlj", RHO | JUMP),
    "svljt": ("svljt", RHO | NU | JUMP),
    "svlcj": ("svlcj", RHO | FREE | VOL_JUMP),
    "svlsp": ("svlsp", SECOND),
    "t, jumps": (sv.Model(errors="t", jumps="lognormal"), NU | JUMP),
    "svlg, jumps": (sv.Model(None, True, "lognormal", "lognormal"), RHO | TAU | JUMP),
    "svlj, free mean": ("svlj", RHO | FREE),
    "svljt, free mean": ("svljt", RHO | NU | FREE),
}
ON_TRADING_DAYS = ("sv", "svt", "svl", "svlt", "svlcj", "svlj, free mean")
POINTS = {  # posterior means on trading days, as `ranking` prints them
    "svlcj": {"mu": -9.47, "phi": 0.987, "sigma": 0.109, "rho": -0.6, "jump_mean": -0.007}
    | {"jump_sd": 0.068, "jump_slope": -0.072, "vol_jump_mean": 0.52},
    "svlj, free mean": {"mu": -9.38, "phi": 0.988, "sigma": 0.114, "rho": -0.58}
    | {"jump_mean": -0.043, "jump_sd": 0.074},
}
OTHER_PRIORS = {
    "svlt": {"nu": Gamma(24, 0.6)},
    "svlj": {"jump_prob": Beta(1, 100), "jump_sd": LogNormal(-2.5, 0.4**0.5)},
}


def weekdays() -> np.ndarray:
    """A return for every weekday, which is zero on holidays: 8,869 in all."""
    prices = sv.read_series(shared_file("data/sp500.csv"), quiet=True)
    prices = prices.reindex(pd.bdate_range("1970-01-01", "2003-12-31"), method="ffill")
    return sv.log_returns(prices, percent=False).to_numpy()


def fit_literally(y: np.ndarray, name: str, other: dict | None = None) -> sv.Fit:
    """Take every zero for a calm day, as the paper does. `sv.fit` would see holidays in them."""
    model, priors = MODELS[name]
    problem = make_problem(y, model, NO | priors | (other or {}), False)
    problem = replace(problem, zero_returns=all_rounded(y), size=padded_length(8869))
    settings = make_settings(METHODS["hmc"], 2, 400, 150, 0)
    return ReturnsFit(problem, settings, problem.run(settings, progress=False))


def _ranking(name: str) -> None:
    cases = {"weekdays": (weekdays(), None)}
    if name in ON_TRADING_DAYS:
        cases["trading days"] = (series("sp500_1970_2003") / 100, None)
    if name in OTHER_PRIORS:
        cases["other priors"] = (weekdays(), OTHER_PRIORS[name])
    for case, (y, other) in cases.items():
        fit = fit_literally(y, name, other)
        print(name, case, repr(fit.log_marginal_likelihood()), means(fit), flush=True)


def ranking() -> None:
    """Marginal likelihoods and posteriors, and how they move with the calendar and the priors."""
    spread(_ranking, zip(sorted(MODELS, key=lambda name: "j" not in name)))


def _without_jacobian(error: Any, *rest: Any, exact: Any = terms.with_jump) -> Any:
    """A jump scored by the density of log (y - k)² gains |y - k| / |y|, here averaged over k."""
    found = exact(error, *rest)
    mean, sd = found.shock, jnp.sqrt(1 - found.known + 1e-12)
    size = 2 * sd * norm.pdf(mean / sd) + mean * (2 * norm.cdf(mean / sd) - 1)
    gain = jnp.log(size) - jnp.log(error.square + 1e-4) / 2
    return found._replace(log_density=found.log_density + error.observed * gain)


def _profile(name: str, faulty: bool) -> pd.Series:
    """The log posterior of log `jump_prob`, up to a constant, with the rest at their means."""
    y, chances = series("sp500_1970_2003") / 100, 0.002 * 2.0 ** np.arange(-3, 3)
    model = "svlcj" if name == "svlcj" else sv.Model(leverage=True, jumps="normal")
    with_jump = _without_jacobian if faulty else terms.with_jump
    with mock.patch.object(branches, "with_jump", with_jump):
        points = [POINTS[name] | {"jump_prob": chance} for chance in chances]
        logs = [sv.filter(y, model, point, particles=4000).log_likelihood for point in points]
    found = pd.Series(logs + 2 * np.log(chances) + 99 * np.log1p(-chances), chances)
    return found - found.max()


def jacobian() -> None:
    """Chib's estimate loses about what the exact profile does at the faulty one's peak."""
    os.environ["JAXSV_CACHE"] = "off"  # the faulty programs are not those of the source
    for faulty in (False, True):  # in fresh processes
        print("Without the Jacobian" if faulty else "Exact")
        show(spread(_profile, [(name, faulty) for name in POINTS]))


def default() -> None:
    """A default fit of `svlcj`."""
    fit = sv.fit(series("sp500_1970_2003"), "svlcj")
    show(fit.summary())
    print(fit.problems, fit.timings)


if __name__ == "__main__":
    run_studies(ranking, jacobian, default)
