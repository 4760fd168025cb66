"""Heavy tails in mean, and moving averages. See docs/methods/papers.md for the results.

Run: python benchmarks/published.py [ibovespa] [moving_average]   (Linux)
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from common import means, run_studies, series, show, spread
from jax.scipy.stats import norm

import jaxsv as sv
from jaxsv.core.scalars import Extras
from jaxsv.families.registry import SHORT_NAMES
from jaxsv.priors import Beta, Gamma, InverseGamma, Normal

# Abanto-Valle, Migon and Lachos. A wide prior on mu stands in for theirs on mu (1 - phi).
AML = {"mu": Normal(0, 10), "intercept": Normal(0, 10), "ar": Normal(0.1, 10)}
AML |= {"phi": Normal(0.95, 10), "beta": Normal(-0.1, 10), "sigma2": InverseGamma(2.5, 0.025)}
AML_TAILS: dict[str, dict] = {
    "normal": {},
    "t": {"nu": Gamma(12, 0.8)},
    "slash": {"nu": Gamma(2, 0.25)},
    "contaminated": {"outlier_prob": Beta(2, 2), "outlier_precision": Beta(2, 4)},
}
CONTAMINATED = {"intercept": 0.28, "beta": -0.061, "phi": 0.998, "sigma": 0.0008**0.5}
CONTAMINATED |= {"outlier_prob": 0.119, "outlier_precision": 0.295}

# Dimitrakopoulos and Kolossiatis.
DK = {"intercept": Normal(0, 10**0.5), "mu": Normal(0, 10**0.5), "phi": Normal(0.97, 0.1)}
DK |= {"ma": Normal(0, 10), "sigma2": InverseGamma(5, 0.16)}
DK_STUDIES = {
    "masvm": ({"beta": 0.7, "ma": [0.4], "mu": 0.2, "phi": 0.98}, {"beta": Normal(0, 10)}),
    "masvl": ({"rho": -0.5, "ma": [0.6], "mu": -2, "phi": 0.94}, {"rho": Normal(0, 1)}),
}


def fit_ibovespa(y: np.ndarray, errors: str, draws: int) -> sv.Fit:
    """The model of Abanto-Valle, Migon and Lachos."""
    model = sv.Model(in_mean="variance", intercept=True, ar=1, errors=errors)
    return sv.fit(y, model, priors=AML | AML_TAILS[errors], draws=draws, check=False)


def _ibovespa(errors: str) -> dict[str, str]:
    y = series("ibovespa")
    fit = fit_ibovespa(y, errors, 1000)
    scores = {
        "DIC given scales": fit.dic(conditional="scales"),
        "DIC": fit.dic(),
        "BPIC": fit.bpic(),
    }
    squares = fit.forecast(10).summary("cumulative_squares")["mean"]
    row = means(fit) | {name: repr(score) for name, score in scores.items()}
    row["summed squares, 1 and 10 days"] = f"{squares.iloc[0]:.2f}, {squares.iloc[-1]:.1f}"

    # How far means move, in posterior sds, when three returns of about 3% are multiplied.
    days = [np.abs(part - 3).argmin() + 640 * i for i, part in enumerate(y[:1920].reshape(3, -1))]
    base = fit.summary().loc[["mu", "phi", "sigma", "beta", "intercept", "ar[0]"]]
    for factor in (-6, 6):
        changed = np.where(np.isin(np.arange(len(y)), days), factor * y, y)
        shift = fit_ibovespa(changed, errors, 1000).summary()["mean"] - base["mean"]
        row[f"shift at {factor}"] = f"{(shift.abs() / base['sd']).max():.1f}"
    if errors == "contaminated":
        ours = {name: np.median(rows, (0, 1)) for name, rows in fit.draws.items()}
        theirs = [ours | CONTAMINATED | {"mu": mu} for mu in np.linspace(0.5, 2, 7)]
        at_ours, *rest = (sv.log_likelihood(y, fit.model, x) for x in (ours, *theirs))
        row["log likelihood, theirs less ours"] = f"{max(rest) - at_ours:.1f}"
    return row


def ibovespa() -> None:
    """IBOVESPA under four error distributions."""
    show(spread(_ibovespa, zip(AML_TAILS)))


def _moving_average(name: str) -> pd.DataFrame:
    (truth, own), whole = DK_STUDIES[name], SHORT_NAMES[name]
    y = sv.simulate(whole, truth | {"intercept": 0.2, "sigma": 0.1}, 800).y
    models = {"whole": whole, "no MA": replace(whole, ma=0), "MA alone": SHORT_NAMES["masv"]}
    fits = {}
    for label, model in (models | {"neither": sv.Model(intercept=True)}).items():
        names = {parameter.name for parameter in model.parameters(Extras())} | {"sigma2"}
        priors = {key: dist for key, dist in (DK | own).items() if key in names}
        fits[label] = sv.fit(y, model, priors=priors, check=False)
    print(name, means(fits["whole"]), flush=True)
    if "beta" in own:
        joint = sv.fit(y, whole, priors=DK | own | {"joint": beta_given_phi}, check=False)
        print("with the joint prior", means(joint), flush=True)
    return sv.compare(fits)


def beta_given_phi(params: dict) -> jax.Array:
    """Turns the prior Normal(0, 10) of beta into Normal(log((1 + phi) / (1 - phi)), 1)."""
    beta, mean = params["beta"], 2 * jnp.arctanh(params["phi"])
    return norm.logpdf(beta, mean, 1) - norm.logpdf(beta, 0, 10)


def moving_average() -> None:
    """The two simulations with MA errors, and the models that are nested in theirs."""
    show(pd.concat(spread(_moving_average, zip(DK_STUDIES))))


if __name__ == "__main__":
    run_studies(ibovespa, moving_average)
