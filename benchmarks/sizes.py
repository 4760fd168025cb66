"""How often the tests of a backtest reject true and false forecasts, by simulation in NumPy.

Run: python benchmarks/sizes.py [coverage] [differences]
"""

import numpy as np
import pandas as pd
import scipy
from common import run_studies, show

from jaxsv.analysis.forecast.coverage import coverage_tests
from jaxsv.analysis.forecast.scoring import standard_error

HISTORIES = 4000
SIZES = [(horizon, days) for horizon in (1, 10) for days in (250, 1000, 2500)]
TESTS = ["kupiec_p", "independence_p", "christoffersen_p"]


def sums(daily: np.ndarray, horizon: int) -> np.ndarray:
    """Overlapping sums of each row, scaled to the variance of one day."""
    return np.lib.stride_tricks.sliding_window_view(daily, horizon, 1).sum(-1) / horizon**0.5


def persistent(rng: np.random.Generator, days: int, phi: float) -> np.ndarray:
    """Stationary autoregressions of variance 1."""
    noise = rng.normal(size=(HISTORIES, days + 200))
    return scipy.signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], noise)[:, 200:]


def coverage() -> None:
    """Percent rejected at 5%, and percent of lights that are not green, and that are red."""
    rng, rows = np.random.default_rng(1), {}
    for horizon, days in SIZES:
        shape = HISTORIES, days + horizon - 1
        normal, heavy = (
            sums(x, horizon) for x in (rng.normal(size=shape), rng.standard_t(5, shape))
        )
        volatility = np.exp(0.45 * persistent(rng, shape[1], 0.97))
        clustered = sums(volatility * rng.normal(size=shape), horizon)
        cases = {"true": (normal, 1), "true, t": (heavy, 1)}
        cases |= {"twice the rate": (normal, 2), "clustered": (clustered, 1)}
        for level in (0.01, 0.05):
            for case, (y, multiple) in cases.items():
                exceeded = 1.0 * (y < np.quantile(y, multiple * level))
                table = pd.DataFrame([coverage_tests(row, level, horizon) for row in exceeded])
                light = table["traffic_light"]
                rejected = (table[TESTS] < 0.05).assign(
                    not_green=light != "green", red=light == "red"
                )
                rows[case, horizon, days, level] = 100 * rejected.mean()
    show(pd.DataFrame(rows).T.sort_index())


def differences() -> None:
    """Percent of mean differences of log scores that are beyond 1.96 standard errors."""
    rng, rows = np.random.default_rng(2), {}
    for horizon, days in SIZES:
        y = sums(rng.normal(size=(HISTORIES, days + horizon - 1)), horizon)
        errors = np.array([0.4, 0.4, 0.6, 0])[:, None, None] * [
            persistent(rng, days, 0.95) for _ in range(4)
        ]
        first, second, worse, true = -(errors + y**2 * np.exp(-errors)) / 2
        cases = {  # a scale does not matter, and all but the last have a mean of zero
            "opposite errors in the mean": y,
            "wandering errors in the variance": first - second,
            "opposite errors in the variance": y**2 - 1,
            "one is true": true - worse,
        }
        rows[horizon, days] = {
            case: 100 * np.mean([abs(x.mean()) > 1.96 * standard_error(x, horizon) for x in gaps])
            for case, gaps in cases.items()
        }
    show(pd.DataFrame(rows).T)


if __name__ == "__main__":
    run_studies(coverage, differences)
