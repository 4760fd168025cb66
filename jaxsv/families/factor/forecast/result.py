"""`PanelForecast`: draws of the days ahead for several series, and the risk of a portfolio."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.risk import Position, check_level
from jaxsv.core.dynamics import Outcome
from jaxsv.errors import ConvergenceWarning, InputError, check_count, check_flag, warn
from jaxsv.families.factor.forecast import comovement
from jaxsv.families.factor.forecast.portfolio import risk_parts
from jaxsv.families.factor.forecast.portfolio_result import PortfolioForecast
from jaxsv.families.factor.forecast.scenarios import PanelScenarios, draw_values
from jaxsv.families.factor.forecast.stress import stressed
from jaxsv.inputs.risk.position import make_position
from jaxsv.inputs.risk.weights import as_weights, by_name
from jaxsv.results.display import Displayed, Report
from jaxsv.results.forecast import OVERFLOW, Forecast
from jaxsv.runner.seeds import Seed

VALUES, SCENARIOS, STRESS = range(1, 4)  # random streams
FEWEST_CANDIDATES, MOST_ROWS = 100, 12


class PanelForecast(Displayed):
    """Simulated scenarios of several series, as `PanelFit.forecast` returns them.

    There is one scenario for each posterior draw, so the uncertainty of the parameters is included.

    Attributes:
        y: The series, as (draw, step, series).
        h: The log-variance of each path, as (draw, step, path).
        index: The dates ahead where the panel has a calendar, and otherwise the steps from 1.

    Example:
        >>> ahead = sv.fit(Y, sv.FactorModel(2)).forecast(10)
        >>> ahead.summary(), ahead.covariance(10, cumulative=True), ahead.correlation()
        >>> weights = {"A": 0.7, "B": 0.5, "E": -0.2}
        >>> ahead.value_at_risk(weights), ahead.contributions(weights)
        >>> ahead.given({"A": -3}).expected_shortfall(weights)
        >>> ahead.portfolio(weights).plot()
    """

    def __init__(
        self,
        seed: Seed,
        scenarios: PanelScenarios,
        index: pd.Index,
        past: pd.DataFrame,
        unit: str | None = None,
    ) -> None:
        self._seed, self._scenarios, self.index, self._past = seed, scenarios, index, past
        self._unit, self.h = unit, scenarios.h.swapaxes(0, 1)
        self.y = np.empty((*self.h.shape[:2], past.shape[1]))
        rng = np.random.default_rng([*seed, VALUES])
        for step, dist in enumerate(scenarios.days()):
            self.y[:, step] = draw_values(rng, dist)
        if not np.isfinite(self.y).all():
            raise InputError(OVERFLOW)

    def covariance(self, step: int = 1, *, cumulative: bool = False) -> pd.DataFrame:
        """Give the covariance matrix of the returns, with the future volatility integrated out.

        Args:
            step: The day ahead, from 1.
            cumulative: Whether it is of the returns summed up to that day.

        Returns:
            A DataFrame with a row and a column for each series.
        """
        matrix = self._scenarios.covariance(self._place(step), check_flag("cumulative", cumulative))
        return pd.DataFrame(matrix, self._past.columns, self._past.columns)

    def correlation(self, step: int = 1, *, cumulative: bool = False) -> pd.DataFrame:
        """Give the correlation matrix of the returns.

        Args:
            step, cumulative: As for `PanelForecast.covariance`.

        Returns:
            A DataFrame with a row and a column for each series.
        """
        table = self.covariance(step, cumulative=cumulative)
        return pd.DataFrame(comovement.correlation(table.to_numpy()), table.index, table.columns)

    def summary(self, step: int = 1, *, cumulative: bool = False) -> pd.DataFrame:
        """Summarise the forecast of each series.

        Args:
            step, cumulative: As for `PanelForecast.covariance`.

        Returns:
            A DataFrame with the `mean` and `sd` of each series.
        """
        sd = np.sqrt(np.diag(self.covariance(step, cumulative=cumulative)))
        mean = self._scenarios.distribution(step - 1, cumulative, averaged=True).mean.mean(0)
        return pd.DataFrame({"mean": mean, "sd": sd}, self._past.columns)

    def given(self, values: Mapping | pd.Series) -> "PanelForecast":
        """Run a stress test, in which some series take given values on the first day.

        Args:
            values: By name and in the unit of y, such as `{"AAPL": -7}`.

        Returns:
            A `PanelForecast` that is conditional on those values.
        """
        if self._scenarios.first is not None:
            raise InputError("This forecast is a stress test already. Pass all values in one call.")
        if not (isinstance(values, Mapping | pd.Series) and len(values)):
            raise InputError(
                f"values must be a dictionary such as {{'AAPL': -7}}, not {values!r:.60}."
            )
        given, seed = by_name("values", values, self._past.columns), (*self._seed, STRESS)
        places = self._past.columns.get_indexer(given.index).tolist()
        scenarios, count = stressed(
            np.random.default_rng(seed), self._scenarios, places, given.to_numpy()
        )
        if count < FEWEST_CANDIDATES:
            tails = "" if "nu" in scenarios.params else ", or fit a FactorModel with errors='t'"
            warn(
                f"These values are so unlikely under the model that the stress test rests on about "
                f"{count:.0f} future(s). Use milder or fewer values{tails}.",
                ConvergenceWarning,
            )
        return PanelForecast(seed, scenarios, self.index, self._past, self._unit)

    def portfolio(self, weights: Any) -> Forecast:
        """Forecast a weighted sum of the returns.

        Args:
            weights: One for each series in order, or by name, where those left out are zero. A
                negative weight is a short position. A Series, or a DataFrame of one row or one
                column, goes by its labels.

        Returns:
            A `Forecast`. With `simple=True`, its losses are those of holdings that are bought at
            these weights and kept, with each compounded by itself.
        """
        shares = as_weights(weights, self._past.columns)
        moments = [comovement.portfolio_moments(dist, shares) for dist in self._scenarios.days()]
        mean, variance = np.transpose(moments, (1, 2, 0))
        days = Outcome(self.y @ shares, np.log(variance + 1e-300), mean, np.sqrt(variance))
        past = (self._past.loc[:, shares != 0] @ shares[shares != 0]).rename("portfolio")
        return PortfolioForecast(days, self.index, past, self._unit, partial(self._parts, shares))

    def contributions(
        self,
        weights: Any,
        level: float = 0.01,
        *,
        step: int = 1,
        cumulative: bool = False,
        side: str = "long",
        simple: bool | str = False,
    ) -> pd.DataFrame:
        """Divide the portfolio's risk among its holdings.

        A holding's part is its mean loss given the portfolio's loss. The parts therefore sum to the
        whole, and that of a hedge is negative.

        Args:
            weights: As for `PanelForecast.portfolio`.
            step: The day ahead, from 1.
            level, cumulative, side, simple: As for `Forecast.value_at_risk`.

        Returns:
            A DataFrame with each holding's part of the `value_at_risk` and `expected_shortfall`.
        """
        shares = as_weights(weights, self._past.columns)
        position = make_position(side, simple, self._unit)
        options = check_level(level), check_flag("cumulative", cumulative), position
        at, beyond = self._parts(shares, self._place(step), *options)
        columns = {"weight": shares, "value_at_risk": at, "expected_shortfall": beyond}
        table = pd.DataFrame(columns, self._past.columns)[shares != 0]
        table.attrs = {"side": position.side, "unit": position.unit}
        return table

    def value_at_risk(
        self,
        weights: Any,
        level: float = 0.01,
        *,
        cumulative: bool = False,
        side: str = "long",
        simple: bool | str = False,
    ) -> pd.Series:
        """Give a portfolio's loss that is exceeded with probability `level`.

        Args:
            weights: As for `PanelForecast.portfolio`.
            level, cumulative, side, simple: As for `Forecast.value_at_risk`.

        Returns:
            A Series with a loss for each step.
        """
        return self.portfolio(weights).value_at_risk(
            level, cumulative=cumulative, side=side, simple=simple
        )

    def expected_shortfall(
        self,
        weights: Any,
        level: float = 0.01,
        *,
        cumulative: bool = False,
        side: str = "long",
        simple: bool | str = False,
    ) -> pd.Series:
        """Give a portfolio's mean loss beyond its value at risk.

        Args:
            weights: As for `PanelForecast.portfolio`.
            level, cumulative, side, simple: As for `Forecast.value_at_risk`.

        Returns:
            A Series with a loss for each step.
        """
        return self.portfolio(weights).expected_shortfall(
            level, cumulative=cumulative, side=side, simple=simple
        )

    def _place(self, step: int) -> int:
        if check_count("step", step, 1) > len(self.index):
            raise InputError(f"This forecast has {len(self.index)} step(s). Make a longer one.")
        return step - 1

    def _parts(
        self, shares: HostArray, step: int, level: float, cumulative: bool, position: Position
    ) -> HostArray:
        rng = np.random.default_rng([*self._seed, SCENARIOS, step])
        return risk_parts(
            rng, self._scenarios.distribution(step, cumulative), shares, level, position
        )

    def _report(self) -> Report:
        steps, table = len(self.index), self.summary()
        if steps > 1:
            table = table.join(
                self.summary(steps, cumulative=True).add_suffix(f" over {steps} steps")
            )
        first = str(self.index[0]).removesuffix(" 00:00:00")
        kind = "Forecast" if self._scenarios.first is None else "Stress test"
        cut = len(table) > MOST_ROWS
        notes = [f"These are the first {MOST_ROWS} series. summary() has all."] if cut else []
        notes.append("covariance(), portfolio(weights) and contributions(weights) give more.")
        title = f"{kind} of {len(table):,} series from {len(self.y):,} draws, from {first}"
        return Report(title, table[:MOST_ROWS], notes)
