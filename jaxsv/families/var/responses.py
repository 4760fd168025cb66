"""What the structural calls of a `VARFit` return."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.summary import every_entry, labelled_summary
from jaxsv.families.var.structural import Parts
from jaxsv.inputs.lookup import find_several
from jaxsv.plots.canvas import checks_options
from jaxsv.plots.several import BAND_LEVELS, plot_responses, plot_stacks
from jaxsv.results.display import Displayed, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SHOWN = 8
"""The most series, and the most shocks, that a plot shows unless it is told which."""


def _chosen(names: pd.Index, keys: Any) -> list[int]:
    return list(range(len(names)))[:MOST_SHOWN] if keys is None else find_several(names, keys)


class _ByShock(Displayed):
    """Draws by step, series and shock."""

    def __init__(
        self, title: str, draws: HostArray, steps: pd.Index, series: pd.Index, shocks: Sequence
    ) -> None:
        self._title, self.draws, self.steps = title, draws, steps.rename("step")
        self.series = series.rename("series")
        self.shocks = pd.Index(list(shocks), name="shock", tupleize_cols=False)

    @property
    def _met(self) -> HostArray:
        """The draws at which a rotation met the signs."""
        met = ~np.isnan(self.draws[:, 0, 0, 0])
        return self.draws if met.all() else self.draws[met]

    def summary(self, *, quantiles: Sequence[float] = BAND_LEVELS) -> pd.DataFrame:
        """Summarise the draws.

        Args:
            quantiles: The probabilities of the quantiles.

        Returns:
            A DataFrame with a row for each shock, series and step, and the mean, sd and quantiles.
        """
        axes = [self.shocks, self.series, self.steps]
        return labelled_summary(self._met.swapaxes(1, 3), axes, quantiles)

    @property
    def _notes(self) -> list[str]:
        failed = len(self.draws) - len(self._met)
        return [f"No rotation met the signs at {failed:,} draws, which are left out."] * bool(
            failed
        )


class Responses(_ByShock):
    """Impulse responses, as `VARFit.impulse_response` returns them.

    Attributes:
        draws: The responses in the units of the series, as (draw, step, response, shock). Step 0
            is the impact.
        steps, series, shocks: The labels of the last three axes.

    Example:
        >>> responses = sv.fit(Y, sv.VARModel(1)).impulse_response(12)
        >>> responses.draws.shape
        (4000, 13, 5, 5)
        >>> responses.summary().loc["A", "B"], responses.cumulative().plot(shocks="A")
    """

    def cumulative(self) -> "Responses":
        """Sum the responses over the steps, which turns those of growth rates into levels.

        Returns:
            New `Responses`. For growth at an annual rate, divide them by the periods in a year.
        """
        title = f"Cumulative {self._title.lower()[0]}{self._title[1:]}"
        return Responses(title, self.draws.cumsum(1), self.steps, self.series, self.shocks)

    @checks_options
    def plot(
        self, series: Any = None, shocks: Any = None, *, quantiles: Sequence[float] = BAND_LEVELS
    ) -> "Figure":
        """Draw the median responses and their bands.

        Args:
            series, shocks: A name or a list of names. The default is the first eight.
            quantiles: The probabilities at the edges of the bands, which are paired from outside.

        Returns:
            The Matplotlib figure.
        """
        rows, columns = _chosen(self.series, series), _chosen(self.shocks, shocks)
        draws = self._met[:, :, rows][..., columns]
        return plot_responses(
            self._title, draws, self.series[rows], self.shocks[columns], quantiles
        )

    def _report(self) -> Report:
        shown = sorted({0, 1, 2, 4, 8, 12, len(self.steps) - 1} & set(self.steps))
        medians = np.median(self._met[:, shown], 0).T.reshape(-1, len(shown))
        labels = [f"{shock} → {name}" for shock in self.shocks for name in self.series]
        notes = ["These are medians by step. summary() has the bands.", *self._notes]
        return Report(self._title, pd.DataFrame(medians, labels, shown), notes)


class VarianceDecomposition(_ByShock):
    """The shares of each forecast error's variance, from `VARFit.variance_decomposition`.

    Attributes:
        draws: The shares, as (draw, step, series, shock), which sum to one over the shocks.
        steps, series, shocks: The labels of the last three axes. The steps run from 1.

    Example:
        >>> shares = sv.fit(Y, sv.VARModel(1)).variance_decomposition(12)
        >>> shares.summary().loc["A", "B"], shares.plot()
    """

    @checks_options
    def plot(self, series: Any = None) -> "Figure":
        """Draw the mean shares, stacked.

        Args:
            series: A name or a list of names. The default is the first eight.

        Returns:
            The Matplotlib figure.
        """
        means = self._met.mean(0)
        tables = {
            self.series[i]: pd.DataFrame(means[:, i], self.steps, self.shocks)
            for i in _chosen(self.series, series)
        }
        return plot_stacks(self._title, tables, columns=3)

    def _report(self) -> Report:
        table = pd.DataFrame(self._met[:, -1].mean(0).round(3), self.series, self.shocks)
        note = f"These are the mean shares of the shocks, in columns, at step {self.steps[-1]}."
        return Report(self._title, table.rename_axis(columns=None), [note, *self._notes])


class HistoricalDecomposition(Displayed):
    """The part of each series that each shock made, from `VARFit.historical_decomposition`.

    Attributes:
        table: The posterior means, with a row for each date after the first `lags`, and a column
            for each series and source. A series' sources sum to it. `"baseline"` is what the
            intercept and the first rows alone would have given.

    Example:
        >>> history = sv.fit(Y, sv.VARModel(1)).historical_decomposition()
        >>> history.table["A"].tail(), history.plot("A")
    """

    def __init__(self, parts: Parts, index: pd.Index, series: pd.Index) -> None:
        means, sources, self._exploding = parts
        self._means, self._series, self._sources = means, series, sources
        columns = every_entry([series.rename("series"), pd.Index(sources, name="source")])
        self.table = pd.DataFrame(means.reshape(len(index), -1), index, columns)

    @checks_options
    def plot(self, series: Any = None, *, start: Any = None, end: Any = None) -> "Figure":
        """Draw each series' departure from its baseline, and the parts that the shocks made.

        Args:
            series: A name or a list of names. The default is the first eight.
            start, end: The first and last dates to show.

        Returns:
            The Matplotlib figure.
        """
        index, sources = self.table.index, self._sources[:-1]
        tables = {
            self._series[i]: pd.DataFrame(self._means[:, i, :-1], index, sources).loc[start:end]
            for i in _chosen(self._series, series)
        }
        return plot_stacks("Departures from the baseline, by source", tables, with_total=True)

    def _report(self) -> Report:
        last = str(self.table.index[-1]).removesuffix(" 00:00:00")
        table = pd.DataFrame(self._means[-1], self._series, self._sources)
        notes = [f"These are the mean parts of each series at {last}. table has all dates."]
        if count := self._exploding.sum():
            notes.append(f"{count} of {len(self._exploding)} draws explode, and are left out.")
        return Report("Historical decomposition", table, notes)
