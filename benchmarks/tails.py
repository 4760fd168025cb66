"""How often the 1% value at risk of `svlud` is exceeded when the shape of its errors is fixed.

Its other settings are those of `forecasts.py`. Run: python benchmarks/tails.py [SERIES ...]
"""

import sys

import pandas as pd
from common import show, spread
from forecasts import EVERY, STARTS, load

import jaxsv as sv

SHAPE = {"skew": -0.6, "tail": 0.3}


def study(name: str) -> dict[str, float]:
    y, measure = load(name)
    options = {"refit_every": EVERY, "chains": 2, "levels": 0.01, "priors": SHAPE}
    test = sv.backtest(y, "svlud", measure=measure, start=STARTS[name], **options)
    return {"1%": 100 * test.coverage()["rate"].item(), "log score": test.log_score}


if __name__ == "__main__":
    names = sys.argv[1:] or ["rv_sp500", "rv_ftse", "rv_n225", "rv_dax"]
    show(pd.DataFrame(spread(study, zip(names)).values(), names))
