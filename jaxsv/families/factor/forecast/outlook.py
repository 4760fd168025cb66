"""What a panel's fit expects of a portfolio on one day of a backtest."""

import numpy as np

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.risk import Position
from jaxsv.core.predictive import Predictive, even_mixture
from jaxsv.families.factor.forecast.comovement import portfolio_moments
from jaxsv.families.factor.forecast.portfolio import risk_parts
from jaxsv.families.factor.forecast.scenarios import PanelScenarios
from jaxsv.results.outlook import Outlook


class PanelOutlook(Outlook):
    """A backtest's forecast of the `fitted` series, of which those with `recent` values trade."""

    def __init__(
        self, ahead: PanelScenarios, fitted: HostArray, recent: HostArray, rng: np.random.Generator
    ) -> None:
        self._ahead, self._fitted, self._rng, self.trading = ahead, fitted, rng, fitted & recent
        self._sums = ahead.distribution(len(ahead.h) - 1, True)

    def total(self, weights: HostArray) -> Predictive:
        return even_mixture(*portfolio_moments(self._sums, weights[self._fitted]))

    def covariance(self) -> HostArray:
        among = self.trading[self._fitted]
        return self._ahead.covariance(len(self._ahead.h) - 1, True)[np.ix_(among, among)]

    def risk(
        self, total: Predictive, weights: HostArray, level: float, position: Position
    ) -> tuple[float, float]:
        """Return the value at risk and expected shortfall. A simple loss compounds each holding."""
        if position.whole is None:
            return super().risk(total, weights, level, position)
        parts = risk_parts(self._rng, self._sums, weights[self._fitted], level, position)
        return parts[0].sum(), parts[1].sum()
