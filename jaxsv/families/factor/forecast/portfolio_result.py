"""`PortfolioForecast`: the forecast of a weighted sum of a panel's series."""

from collections.abc import Callable

import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.risk import Position, check_level
from jaxsv.core.dynamics import Outcome
from jaxsv.core.predictive import Mixture, even_mixture
from jaxsv.errors import check_flag
from jaxsv.results.forecast import Forecast


class PortfolioForecast(Forecast):
    """The forecast of a weighted sum of log returns. A `simple` loss compounds each holding."""

    def __init__(
        self,
        days: Outcome,
        index: pd.Index,
        past: pd.Series,
        unit: str | None,
        parts: Callable[..., HostArray],
    ) -> None:
        """Take the series' `unit`, and a function that gives each holding's `parts` of the risk."""

        def distribution(step: int, cumulative: bool) -> Mixture:
            steps = slice(0 if cumulative else step, step + 1)  # independent, given a scenario
            return even_mixture(days.centre[:, steps].sum(1), (days.sd[:, steps] ** 2).sum(1))

        super().__init__(days, distribution, index, past, unit)
        self._parts = parts

    def _loss(self, name: str, level: float, cumulative: bool, position: Position) -> pd.Series:
        losses = super()._loss(name, level, cumulative, position._replace(whole=None))
        if position.whole is not None:
            options = check_level(level), check_flag("cumulative", cumulative), position
            row = int(name == "expected_shortfall")
            losses[:] = [self._parts(step, *options)[row].sum() for step in range(len(losses))]
            losses.attrs["unit"] = position.unit
        return losses
