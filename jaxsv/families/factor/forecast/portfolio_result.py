"""`PortfolioForecast`: the forecast of a weighted sum of a panel's series."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.risk import Mixture, Position, check_level
from jaxsv.analysis.forecast.scenarios import Futures
from jaxsv.errors import check_flag
from jaxsv.families.factor.forecast.portfolio import as_mixture
from jaxsv.families.returns.model import Model
from jaxsv.families.returns.simulation import Future
from jaxsv.results.forecast import Forecast


class NormalFutures(Futures):
    """Futures in each of which the days are independent normals."""

    def distribution(self, step: int, cumulative: bool) -> Mixture:
        steps = slice(0 if cumulative else step, step + 1)
        return as_mixture(self.days.centre[steps].sum(0), (self.days.sd[steps] ** 2).sum(0))


class PortfolioForecast(Forecast):
    """Its y is the weighted sum of log returns. With `simple`, a loss compounds each holding."""

    def __init__(
        self,
        days: Future,
        index: pd.Index,
        past: pd.Series,
        unit: str | None,
        parts: Callable[..., HostArray],
    ) -> None:
        """`unit` is that of the series, and `parts` gives each holding's part of the risk."""
        futures = NormalFutures(Model(), {}, days, np.zeros(0), np.zeros(0))
        super().__init__(futures, futures, index, past, unit)
        self._parts = parts

    def _loss(self, name: str, level: float, cumulative: bool, position: Position) -> pd.Series:
        found = super()._loss(name, level, cumulative, position._replace(whole=None))
        if position.whole is not None:
            options = check_level(level), check_flag("cumulative", cumulative), position
            row = int(name == "expected_shortfall")
            found[:] = [self._parts(step, *options)[row].sum() for step in range(len(found))]
            found.attrs["unit"] = position.unit
        return found
