"""Default fits of `sv` and `svml` to every reference series, 23 currencies and the whole S&P 500.

Run: python benchmarks/convergence.py
"""

import warnings

import pandas as pd
from common import returns, series, shared_file, show

import jaxsv as sv

if __name__ == "__main__":
    warnings.simplefilter("ignore", sv.DataWarning)
    files = sorted(shared_file("reference").glob("*.csv"))
    data = {file.stem: series(file.stem) for file in files} | dict(returns("exrates").items())
    rows = {}
    for name, y in (data | {"sp500": returns("sp500")}).items():
        for model in ("sv", "svml"):
            fit = sv.fit(y, model)
            worst = fit.summary()[["r_hat", "inefficiency"]].max().to_dict()
            rows[name, model] = worst | {"problems": len(fit.problems)} | fit.timings
    table = pd.DataFrame(rows).T
    show(pd.concat([table, table.max().to_frame(("worst", "")).T]))
    raise SystemExit(int(table["problems"].any()))
