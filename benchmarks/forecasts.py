"""One-day forecasts of the S&P 500 from 2007 to 2018, beside GARCH models from `arch`.

Every model is refitted each 250 days on all earlier data, from 1999.
Run: python benchmarks/forecasts.py
"""

import time

import numpy as np
import pandas as pd
from arch import arch_model
from arch.data import sp500
from common import show
from scipy import stats

import jaxsv as sv
from jaxsv.analysis.risk import coverage_tests

START, EVERY, LEVELS = "2007-01-01", 250, (0.01, 0.05)


def garch(y: pd.Series, asymmetry: int) -> tuple[np.ndarray, np.ndarray]:
    """The log scores and PITs of GARCH(1,1), or GJR-GARCH, with a constant mean and t errors."""
    model, scores, pits = arch_model(y, o=asymmetry, dist="t"), [], []
    for day in range(y.index.searchsorted(START), len(y), EVERY):
        fit = model.fit(last_obs=day, disp="off")
        outcomes, nu = y.to_numpy()[day : day + EVERY], fit.params["nu"]
        variance = fit.forecast(start=day - 1).variance.to_numpy()[: len(outcomes), 0]
        law = stats.t(nu, fit.params["mu"], np.sqrt(variance * (nu - 2) / nu))
        scores.append(law.logpdf(outcomes))
        pits.append(law.cdf(outcomes))
    return np.concatenate(scores), np.concatenate(pits)


def ours(y: pd.Series, model: str) -> tuple[np.ndarray, np.ndarray]:
    """The same for one of our models."""
    forecasts = sv.backtest(y, model, start=START, refit_every=EVERY).forecasts
    return forecasts["log_score"].to_numpy(), forecasts["pit"].to_numpy()


if __name__ == "__main__":
    y = 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()
    runs = {"GJR-t": (garch, 1), "GARCH-t": (garch, 0), "sv": (ours, "sv"), "svml": (ours, "svml")}
    rows, base = {}, garch(y, 1)[0]
    for name, (function, option) in runs.items():
        began = time.perf_counter()
        scores, pits = function(y, option)
        rows[name] = {"seconds": time.perf_counter() - began, "log score": scores.mean()}
        rows[name] |= {"less GJR-t": np.mean(scores - base), "its se": stats.sem(scores - base)}
        for level in LEVELS:
            tests = coverage_tests(pits < level, level)
            rows[name] |= {
                f"{k} {level}": tests[k] for k in ("rate", "kupiec_p", "christoffersen_p")
            }
    show(rows)
