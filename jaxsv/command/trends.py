"""What the commands read and report for a trend model, whose series is a rate and has no loss."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.command.outputs import labels, note
from jaxsv.errors import InputError
from jaxsv.files.cells.column import listed
from jaxsv.inputs.spacing import months_apart, with_every_period
from jaxsv.results.backtest import Backtest
from jaxsv.results.display import readable

SCORES = "rmse is the root mean squared error of the forecast of the mean over the horizon."


def periods_in_year(index: pd.Index) -> int:
    """The rows in a year, if they are a whole number of months apart."""
    if not (step := months_apart(pd.Series(0.0, index))) or 12 % step:
        raise InputError(
            "--annualize needs monthly, quarterly or yearly dates of one spacing. For other data, "
            "leave it out and pass the number of periods in a year as --scale."
        )
    return 12 // step


def changes(prices: pd.Series) -> pd.Series:
    """In percent, by logs. A missing price leaves two missing changes, so that none spans a gap."""
    if len(bad := prices.index[prices <= 0]):
        raise InputError(
            f"The column is {prices[bad[0]]:g} at {labels(bad)[0]}, so it is no price index. If it "
            f"holds rates already, pass --returns."
        )
    if len(holes := (index := with_every_period(prices.index)).difference(prices.index)):
        note(f"No row is dated {listed(labels(holes))}, so the changes on both sides are missing.")
        prices = prices.reindex(index)
    rates = 100 * np.log(prices).diff()
    if not rates.count():
        raise InputError("The column has no two prices in a row. Check --column.")
    return rates.loc[rates.first_valid_index() : rates.last_valid_index()]


def by_date(fitted: Any) -> list[pd.DataFrame]:
    """The tables of the trend, and of any in-mean coefficient."""
    names = ["trend", *["beta"] * fitted.model.in_mean]
    return [fitted.state(name).add_prefix(f"{name}_") for name in names]


def outlook(fitted: Any, horizon: int, futures: int | None, unit: str) -> tuple[str, dict]:
    """The fit, its latest trend, and the forecast of the mean over the horizon."""
    ahead = fitted.forecast(horizon, futures=futures).summary("cumulative_y") / horizon
    rows = {"trend": fitted.state("trend").iloc[-1], "next": ahead.iloc[-1]}
    last, end = labels(fitted.y.index)[-1], labels(ahead.index)[-1]
    span = "Next period" if horizon == 1 else f"Mean of the next {horizon} periods"
    when = f",{' to' * (horizon > 1)} {end}" if isinstance(end, str) else ""
    lines = [
        f"{title}: {readable(row['mean'])} "
        f"(95% interval {readable(row['q2.5'])} to {readable(row['q97.5'])})"
        for title, row in zip((f"Trend at {last}", span + when), rows.values(), strict=True)
    ]
    data = {name: row.to_dict() for name, row in rows.items()}
    data["next"] |= {"step": horizon, "date": end if when else None}
    text = "\n".join([f"{fitted}\n\nUnit: {unit}", *lines])
    return text, {"parameters": fitted.summary().to_dict("index")} | data


def scores(tests: Mapping[str, Backtest], ranking: pd.DataFrame) -> pd.DataFrame:
    """The ranking of `sv.compare`, with each model's error in place of its risk figures."""
    errors = {n: (x.forecasts["y"] - x.forecasts["mean"]) / x.horizon for n, x in tests.items()}
    rmse = (pd.DataFrame(errors) ** 2).mean() ** 0.5
    return ranking[["log_score", "difference", "se"]].assign(rmse=rmse)
