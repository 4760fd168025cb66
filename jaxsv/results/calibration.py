"""`Calibration`: the fits of simulated datasets beside the truth."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.ranks import rank, uniformity
from jaxsv.errors import InputError, check_number
from jaxsv.plots.calibration import plot_estimates, plot_ranks
from jaxsv.results.batch import Batch
from jaxsv.results.display import Displayed, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Calibration(Displayed):
    """The fits of simulated datasets beside their true values, as `sv.calibrate` returns them.

    Fixed parameters and datasets with no fit are left out. So are the parameters of factors with
    free loadings, whose order and signs are arbitrary.

    Attributes:
        truth: The true value of each parameter, for each dataset.
        ranks: How many of 99 evenly spaced posterior draws lie below each true value.
        batch: The fits, as `sv.fit_many` gives them.

    Example:
        >>> check = sv.calibrate("sv", n=250, datasets=10)
        >>> check.summary(), check.coverage(0.5), check.plot()
    """

    def __init__(self, batch: Batch, params: Mapping[str, HostArray], from_prior: bool) -> None:
        self.batch, self._from_prior, problem = batch, from_prior, batch._first._problem
        scalars = [x for x in problem.scalars if x.free and problem.is_identified(x)]
        draws = np.stack([x.select(batch.draws) for x in scalars], 1)
        fitted = ~np.isnan(draws := draws.reshape(*draws.shape[:2], -1)).any((1, 2))
        index, labels = batch.names[fitted].rename("dataset"), pd.Index([x.label for x in scalars])
        truth = np.stack([x.select(params) for x in scalars], 1)[fitted]
        self._draws = draws[fitted]
        self.truth = pd.DataFrame(truth, index, labels.rename("parameter"))
        self.ranks = pd.DataFrame(rank(truth, self._draws), index, self.truth.columns)

    def coverage(self, level: float = 0.9) -> pd.Series:
        """Give the share of datasets whose central posterior interval holds the true value.

        Args:
            level: The probability of the interval.

        Returns:
            A Series with a row for each parameter.
        """
        if not 0 < check_number("level", level) < 1:
            raise InputError(f"level must be a probability such as 0.9, not {level}.")
        low, high = np.quantile(self._draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)
        return ((self.truth >= low) & (self.truth <= high)).mean().rename("coverage")

    def summary(self) -> pd.DataFrame:
        """Compare the posteriors with the true values.

        Returns:
            A DataFrame with the `bias` of the posterior mean, its standard error `bias_se`, the
            `rmse`, and the `coverage` of 90% intervals. Where the true values came from the prior,
            `p_value` tests whether their ranks are uniform.
        """
        errors = self._draws.mean(-1) - self.truth
        columns = {
            "bias": errors.mean(),
            "bias_se": errors.sem(),
            "rmse": (errors**2).mean() ** 0.5,
            "coverage": self.coverage(),
        }
        table = pd.DataFrame(columns)
        if self._from_prior:
            table["p_value"] = [uniformity(self.ranks[name].to_numpy()) for name in self.ranks]
        return table

    def plot(self) -> "Figure":
        """Draw histograms of the ranks or, with fixed true values, of the posterior means.

        Returns:
            The Matplotlib figure.
        """
        if self._from_prior:
            return plot_ranks(self.ranks, self.summary()["p_value"])
        return plot_estimates(0 * self.truth + self._draws.mean(-1), self.truth.iloc[0])

    def _report(self) -> Report:
        fit, table, count = self.batch._first, self.summary(), len(self.ranks)
        source = "from the prior" if self._from_prior else "at fixed parameters"
        title = f"{fit.model.label} on {count:,} datasets {source}, by {fit._how}"
        notes = [f"coverage is of 90% intervals, with a standard error of {0.3 / count**0.5:.3f}."]
        if self._from_prior:
            odd = table.index[table["p_value"] < 0.01 / len(table)]
            verdict = f"are not uniform for {', '.join(odd)}" if len(odd) else "look uniform"
            notes.append(f"The ranks {verdict}, at the 1% level over all parameters.")
            if len(odd) and getattr(fit.model, "sample", None):
                notes.append("Check that sample draws y from the density that log_density gives.")
        if flagged := len(self.batch.problems):
            notes.append(
                f"{flagged:,} fits are flagged in batch.summary(). Those with draws count."
            )
        return Report(title, table, notes)
