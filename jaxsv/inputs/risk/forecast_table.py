"""Another model's forecasts, as a table to be set beside a backtest."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.risk import Position
from jaxsv.errors import DataWarning, InputError, warn
from jaxsv.inputs.arrays import as_series

LOSS = re.compile(r"(value_at_risk|expected_shortfall)_(0?\.\d+)")
FARTHEST_SD = 4.0


class Rival(NamedTuple):
    """Another model's forecasts on the days of a backtest, with NaN for all that it lacks."""

    forecasts: pd.DataFrame
    losses: list[pd.DataFrame]
    measure: pd.Series | None


class StudentT(NamedTuple):
    """One day's forecast, with what `Position.risk` asks of a distribution."""

    centre: float
    scale: float
    nu: float

    def mirrored(self) -> "StudentT":
        return self._replace(centre=-self.centre)

    def cdf(self, points: HostArray) -> HostArray:
        return scipy.special.stdtr(self.nu, (points - self.centre) / self.scale)

    def quantile(self, level: float) -> float:
        return self.centre + self.scale * scipy.special.stdtrit(self.nu, level)

    def mean_below(self, quantile: float, level: float) -> float:
        nu, z = self.nu, (quantile - self.centre) / self.scale
        tail_moment = (nu + z**2) / (nu - 1) * scipy.stats.t.pdf(z, nu)
        return self.centre - self.scale * tail_moment / level


def _check_timing(where: str, y: pd.Series, sd: pd.Series) -> None:
    """Refuse a volatility that leaps with the size of its own day's value, and so has seen it."""
    change, size = np.log(sd).diff().rank(), (y.abs() / sd.shift()).rank()
    with np.errstate(invalid="ignore"):  # a constant has no correlation
        leaps = change.count() >= 30 and change.corr(size) > 0.2 + 3 / change.count() ** 0.5
    if leaps:
        raise InputError(
            f"{where} has forecasts that rise with their own day's move, so row t seems to have "
            f"seen day t. Label each by the first day that it forecasts: shift(1), or in arch "
            f"forecast(align='target')."
        )


def _implied(
    table: pd.DataFrame, y: pd.Series, levels: list[float], position: Position | None
) -> pd.DataFrame:
    """Compute the scores and losses of a normal distribution, or with `nu` of a t of that sd."""
    nu = table["nu"].to_numpy() if "nu" in table else np.full(len(y), 1e9)
    if (nu <= 2).any():
        raise InputError("nu must be above 2, so that the forecast has an sd.")
    mean, scale = table.get("mean", 0 * table["sd"]), table["sd"] * np.sqrt(1 - 2 / nu)
    dist = scipy.stats.t(nu, mean, scale)
    implied = pd.DataFrame({"log_score": dist.logpdf(y), "pit": dist.cdf(y)}, y.index)
    if position is not None:
        for level in levels:
            implied[[f"value_at_risk_{level:g}", f"expected_shortfall_{level:g}"]] = [
                position.risk(day, level) for day in map(StudentT, mean, scale, nu)
            ]
    return implied


def as_rival(
    name: object,
    table: pd.DataFrame,
    ours: pd.DataFrame,
    levels: list[float],
    position: Position | None,
) -> Rival:
    """Check a table against the `forecasts` of a backtest, and fill in what its columns imply.

    `position` is None where y does not determine the loss, as when holdings compound one by one.
    """
    where, y = f"The table {name!r}", ours["y"]
    if table.index.has_duplicates or not y.index.isin(table.index).any():
        raise InputError(
            f"{where} must have one row for each day, labelled as those of the backtest are, which "
            f"run from {y.index[0]} to {y.index[-1]}."
        )
    columns = {}
    for column, cells in table.reindex(y.index).items():
        loss = LOSS.fullmatch(label := str(column))
        if loss or label in ("y", "mean", "sd", "variance", "nu", "log_score", "pit", "measure"):
            label = f"{loss[1]}_{float(loss[2]):g}" if loss else label
            columns[label] = as_series(f"Column {column!r} of {name!r}", cells)
    table = pd.DataFrame(columns, y.index)
    if "variance" in table and "sd" not in table:
        table["sd"] = np.sqrt(table["variance"].clip(lower=0))
    if not {"log_score", "sd"} & set(table):
        raise InputError(
            f"{where} needs a column log_score, or else sd or variance, with mean and for t errors "
            f"nu. Rename its columns."
        )
    if "y" in table and ((table["y"] - y).abs() > 1e-4 * y.std()).any():
        raise InputError(
            f"{where} has other outcomes in y than the backtest. Check its unit, dates and horizon."
        )
    if "sd" in table:
        ratio = (table["sd"] / ours["sd"]).median()
        if (table["sd"] <= 0).any() or not 1 / FARTHEST_SD < ratio < FARTHEST_SD:
            raise InputError(
                f"{where} has an sd of {ratio:.3g} times the backtest's, at the median. It must be "
                f"above zero, in the unit of y, and of the sum over the same horizon."
            )
        _check_timing(where, y, table["sd"])
    if "log_score" not in table:
        table = table.combine_first(_implied(table, y, levels, position))
    if position is None:
        table["pit"] = np.nan  # it is of y, so it does not show the exceedances
        if not any(map(LOSS.fullmatch, table)):
            warn(
                f"{where} gets no scores of its risk, since a forecast of y does not give the loss "
                f"of holdings that compound one by one. Add columns such as "
                f"value_at_risk_{levels[0]:g}, or backtest with simple=False.",
                DataWarning,
            )
    losses = [
        table.reindex(columns=[f"{kind}_{level:g}" for level in levels]).set_axis(levels, axis=1)
        for kind in ("value_at_risk", "expected_shortfall")
    ]
    return Rival(table.reindex(columns=ours.columns).assign(y=y), losses, table.get("measure"))
