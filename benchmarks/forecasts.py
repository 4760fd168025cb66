"""Forecasts of 17 series beside GARCH and HAR, by the model that the manual advises for each.

Every model is refitted each 500 days on all earlier data. Sums over several days are forecast from
every fifth day. Run: python benchmarks/forecasts.py [SERIES ...] [--model NAME] [--keep FOLDER]
"""

import argparse
from pathlib import Path

import garch
import numpy as np
import pandas as pd
from arch.data import sp500
from common import shared_file, show, spread

import jaxsv as sv
from jaxsv.analysis.forecast.scoring import qlike, standard_error
from jaxsv.api._walk import Schedule, Walk, sums_ahead
from jaxsv.families.registry import make_problem
from jaxsv.families.returns.fit import ReturnsFit
from jaxsv.families.returns.methods import METHODS
from jaxsv.inputs.settings import make_settings
from jaxsv.results.series_fit import FilteredDay

EVERY, STRIDE, HORIZON, SPANS = 500, 5, 10, (1, 5, 22)
STARTS = {"spy": "2007", "sp500": "2007", "aapl": "2013", "nikkei": "2012", "dax": "2017"}
STARTS |= {"eurusd": "2017", "gold": "2017", "bitcoin": "2018-06", "spy_realized": "2017"}
INDEXES = ("sp500", "ftse", "n225", "dax", "hsi", "bvsp", "aord", "kospi")
STARTS = {f"rv_{name}": "2007" for name in INDEXES} | STARTS
ROUND_THE_CLOCK = ("eurusd", "gold", "bitcoin")


def load(name: str) -> tuple[pd.Series, pd.Series]:
    """Returns in percent, and the range or the realized variance."""
    if name.startswith("rv_"):
        file, rows = shared_file("data/realized.csv.gz"), {"symbol": name[3:]}
        table = sv.read_table(file, where=rows, quiet=True)
        return table["y"], table["rv5"]
    if name == "sp500":
        table = sp500.load().rename(columns=str.lower)
    else:
        path = f"data/{name}.csv" if name == "spy_realized" else f"data/ohlc/{name}.csv"
        table = sv.read_table(shared_file(path), quiet=True)
    y = sv.log_returns(table["close"])
    measure = table["rv5"] if "rv5" in table else sv.range_variance(table["high"], table["low"])
    return y, measure.reindex(y.index)


def ours(y: pd.Series, measure: pd.Series, model: str, first: int) -> pd.DataFrame:
    """One walk of `sv.backtest` serves every horizon, with the reshaping and "plain" without it."""
    problem, rows = make_problem(y, model, "default", True, measure=measure), []
    walk = Walk(ReturnsFit, problem, "default", Schedule(y.index, first, EVERY, None), 1)
    sums = {span: sums_ahead(y.to_numpy(), span) for span in (1, HORIZON)}

    def forecasts(fit: ReturnsFit, day: FilteredDay) -> dict[str, float]:
        spans = {1, HORIZON, *SPANS} if day.number % STRIDE == 0 else {1}
        outlooks = {span: fit._outlook(problem, day, span) for span in spans}
        row = {f"measure {span}": outlooks[span].mean_measure for span in spans & {1, *SPANS}}
        for span, prefix in ((1, ""), (HORIZON, "summed ")):
            if span in spans and (dist := outlooks[span].distribution) is not None:
                scores = outlooks[span].scores(dist, sums[span][day.number])
                row |= dict(zip((f"{prefix}score", f"{prefix}pit"), scores, strict=True))
        return row

    for fit, span in walk.fits(make_settings(METHODS["hmc"], 2, 500, None, 0)):
        for day in fit._filtered_days(problem, span):
            plain = forecasts(fit, day._replace(shape=None))
            rows.append(forecasts(fit, day) | {f"plain {name}": x for name, x in plain.items()})
    return pd.DataFrame(rows, range(first, len(y)))


def rivals(y: np.ndarray, measure: np.ndarray, day: int, origins: pd.Index) -> pd.DataFrame:
    """Their forecasts until the next refit. `origins` are the days from which sums are forecast."""
    columns = {}
    for name, rival in garch.RIVALS.items():
        columns[name], columns[f"{name} pit"] = rival(y, measure, day)
    for span in SPANS:
        columns[f"HAR {span}"] = garch.har(y, measure, day, span, logs=False)
        columns[f"log HAR {span}"] = garch.har(y, measure, day, span, logs=True)
    table = pd.DataFrame(columns)[day : day + EVERY]
    origins = origins.intersection(table.index)
    summed = garch.summed_gjr(y, day, origins.to_numpy(), HORIZON)
    return table.join(pd.DataFrame(summed, origins, ["GJR summed score", "GJR summed pit"]))


def by_day(name: str, model: str | None) -> pd.DataFrame:
    """Every model's forecasts, and the outcomes of the measure."""
    y, measure = load(name)
    first, model = (
        y.index.searchsorted(STARTS[name]),
        model or ("svlu2" if name in ROUND_THE_CLOCK else "svlud"),
    )
    table, y, measure = ours(y, measure, model, first), y.to_numpy(), measure.to_numpy()
    origins = table["summed score"].dropna().index
    table = table.join(pd.concat(rivals(y, measure, day, origins) for day in table.index[::EVERY]))
    outcomes = {
        f"sum {span}": sums_ahead(np.where(measure > 0, measure, np.nan), span)[first:]
        for span in SPANS
    }
    return table.assign(**outcomes)


def scores(days: pd.DataFrame) -> dict[str, float]:
    """Log scores less GJR-GARCH's, percents exceeded, and QLIKE over that of each HAR."""
    one, ten = days.dropna(subset="score"), days.dropna(subset="summed score")
    gains = one[["score", *garch.RIVALS]].sub(one["GJR-t"], axis=0)
    best, summed = gains.mean()[1:].idxmax(), ten["summed score"] - ten["GJR summed score"]
    row = {
        "ours": gains["score"].mean(),
        "GARCH": gains.mean()[1:-1].max(),
        "Realized": gains["Realized"].mean(),
    }
    row["lead se"] = standard_error((gains["score"] - gains[best]).to_numpy())
    row |= {
        "1%": 100 * (one["pit"] < 0.01).mean(),
        "best rival's": 100 * (one[f"{best} pit"] < 0.01).mean(),
    }
    row |= {"ten days": summed.mean(), "se": standard_error(summed.to_numpy(), HORIZON // STRIDE)}
    row |= {
        "1% of ten": 100 * (ten["summed pit"] < 0.01).mean(),
        "GJR's": 100 * (ten["GJR summed pit"] < 0.01).mean(),
    }
    row |= {
        "plain 1%": 100 * (one["plain pit"] < 0.01).mean(),
        "plain 1% of ten": 100 * (ten["plain summed pit"] < 0.01).mean(),
        "over plain": (one["score"] - one["plain score"]).mean(),
        "ten over plain": (ten["summed score"] - ten["plain summed score"]).mean(),
    }
    for rival in ("HAR", "log HAR"):
        for span in SPANS:
            pair = days[[f"sum {span}", f"measure {span}", f"{rival} {span}"]].dropna().to_numpy().T
            own, other = qlike(pair[0], pair[1:]).mean(1)
            row[f"{rival} {span}"] = own / other
    return row


def study(name: str, model: str | None, folder: Path | None) -> dict[str, float]:
    days = by_day(name, model)
    if folder is not None:
        days.to_csv(folder / f"{name}.csv")
    return scores(days)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("series", nargs="*", default=list(STARTS))
    parser.add_argument("--model", help="a short name, in place of the advised one")
    parser.add_argument("--keep", type=Path, help="a folder for each day's forecasts")
    args = parser.parse_args()
    found = spread(study, [(name, args.model, args.keep) for name in args.series])
    table = pd.DataFrame(found.values(), args.series)
    show(pd.concat([table, table.mean().to_frame("mean").T]).round(4))
