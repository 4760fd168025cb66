"""`Backtest`: one-day forecasts beside their outcomes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsv.analysis.forecast import risk
from jaxsv.plots.canvas import checks_options
from jaxsv.plots.forecasts import plot_backtest
from jaxsv.results.display import Displayed, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Backtest(Displayed):
    """Forecasts of each day from the days before it, on the index of `y`.

    Attributes:
        forecasts: The outcome `y`; the forecast's `mean` and `sd`; and its `log_score` and `pit`.
        value_at_risk: A positive loss, with a column for each level.
        expected_shortfall: The mean loss beyond it, likewise.
        exceedances: Whether the loss was beyond it, with a column for each level.
        refits: The first day that each fit forecast.
    """

    def __init__(
        self, title: str, forecasts: pd.DataFrame, losses: list[pd.DataFrame], refits: pd.Index
    ) -> None:
        self._title, self.forecasts = title, forecasts
        (self.value_at_risk, self.expected_shortfall), self.refits = losses, refits
        scored = forecasts["y"].where(forecasts["log_score"].notna()).to_numpy()
        self.exceedances = self.value_at_risk.lt(-scored, axis=0)

    @property
    def log_score(self) -> float:
        """The mean log predictive density. Higher is better."""
        return float(self.forecasts["log_score"].mean())

    def coverage(self) -> pd.DataFrame:
        """By level: the exceedances, and p-values for their rate, their independence, and both."""
        scored = self.forecasts["log_score"].notna()
        rows = {
            level: risk.coverage_tests(np.where(scored, self.exceedances[level], np.nan), level)
            for level in map(float, self.exceedances.columns)
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("level")

    @checks_options
    def plot(self, *, ax: "Axes | None" = None) -> "Figure":
        """The outcomes over the value at risk, with the exceedances marked."""
        y = self.forecasts["y"]
        return plot_backtest(self._title, y, self.value_at_risk, self.exceedances, ax)

    def _report(self) -> Report:
        days, fits = len(self.forecasts), len(self.refits)
        title = f"Backtest of {self._title}: {days:,} one-day forecasts from {fits} fit(s)"
        notes = [f"Mean log score: {self.log_score:.4f}."]
        if left := self.forecasts["y"].count() - self.forecasts["log_score"].count():
            notes.append(f"{left:,} value(s) have no score, for a gap, no trade or unknown lags.")
        return Report(title, self.coverage(), notes)
