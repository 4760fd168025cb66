"""How often the 1% value at risk of `svlud` is exceeded when the shape of its errors is fixed.

Run: python benchmarks/tails.py
"""

import pandas as pd
from common import show, spread
from forecasts import STARTS, load

import jaxsv as sv

SHAPES = {
    "rv_ftse": {"skew": -0.6, "tail": 0.35},
    "rv_sp500": {"skew": -0.7, "tail": 0.4, "intercept": 0.0},
}


def study(name: str) -> dict[str, float]:
    y, measure = load(name)
    options = {"refit_every": 600, "window": 2000, "chains": 2, "draws": 300, "levels": 0.01}
    test = sv.backtest(
        y, "svlud", measure=measure, start=STARTS[name], priors=SHAPES[name], **options
    )
    return {"1%": 100 * test.coverage()["rate"].item(), "log score": test.log_score}


if __name__ == "__main__":
    names = list(SHAPES)
    show(pd.DataFrame(spread(study, zip(names)).values(), names))
