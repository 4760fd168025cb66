"""`PanelForecast`: draws of the days ahead for several series, and the risk of a portfolio."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsv._types import HostArray, Key, Params
from jaxsv.analysis.forecast import comovement
from jaxsv.analysis.forecast.futures import Futures
from jaxsv.errors import InputError, check_count, unknown_name
from jaxsv.inputs.arrays import as_series
from jaxsv.models.model import Model
from jaxsv.models.panel import DayDistribution, day_distribution, simulate_panel
from jaxsv.models.simulation import Future
from jaxsv.results.display import Displayed, Report
from jaxsv.results.forecast import OVERFLOW, Forecast, steps_ahead
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import Seed, make_key


@cached_jit(1)
def _simulate(steps: int, key: Key, params: Params, first: jax.Array) -> tuple:
    keys = jax.random.split(key, len(first))
    return jax.vmap(lambda key, own, h: simulate_panel(key, own, steps, h))(keys, params, first)


def _as_weights(weights: Any, names: pd.Index) -> HostArray:
    given = as_series("weights", pd.Series(weights) if isinstance(weights, Mapping) else weights)
    if isinstance(weights, Mapping | pd.Series):
        for name in given.index.difference(names, sort=False):
            raise unknown_name("series in weights", name, map(str, names))
        if given.index.has_duplicates:
            raise InputError("weights names a series twice. Add its weights up.")
        given = given.reindex(names, fill_value=0.0)
    if len(given) != len(names) or given.isna().any() or not given.any():
        raise InputError(
            f"weights must be {len(names)} numbers, one for each series and not all zero, or a "
            f"dictionary by name."
        )
    return given.to_numpy()


class PanelForecast(Displayed):
    """One future for each posterior draw, so parameter uncertainty is included.

    Attributes:
        y: The series, as (draw, step, series).
        h: The log-variance of each path, as (draw, step, path).
        index: The dates ahead where the panel has a calendar, and else the steps from 1.
    """

    def __init__(
        self, seed: Seed, params: dict[str, Any], first: HostArray, steps: int, past: pd.DataFrame
    ) -> None:
        self.index = steps_ahead(past.index, steps, len(first) * past.shape[1])
        with jax.enable_x64(True):
            self.y, self.h = map(np.array, _simulate(int(steps), make_key(seed), params, first))
        if not np.isfinite(self.y).all():
            raise InputError(OVERFLOW)
        self._params, self._past = params, past

    def covariance(self, step: int = 1) -> pd.DataFrame:
        """The covariance matrix of the returns on one step, over all that is uncertain."""
        if check_count("step", step, 1) > len(self.index):
            raise InputError(f"This forecast has {len(self.index)} step(s). Make a longer one.")
        (mean, sd, exposure), names = self._distribution(step - 1), self._past.columns
        given = np.tensordot(exposure, exposure, ((0, 2), (0, 2))) + np.diag((sd**2).sum(0))
        return pd.DataFrame(given / len(sd) + np.cov(mean.T, ddof=0), names, names)

    def correlation(self, step: int = 1) -> pd.DataFrame:
        """That matrix, scaled to a unit diagonal."""
        table = self.covariance(step)
        return pd.DataFrame(comovement.correlation(table.to_numpy()), table.index, table.columns)

    def portfolio(self, weights: Any) -> Forecast:
        """The forecast of a weighted sum of the returns, as that of one series.

        Args:
            weights: One for each series in order, or by name, where those left out are zero.
        """
        shares = _as_weights(weights, self._past.columns)
        dists = [
            comovement.portfolio_moments(self._distribution(i), shares)
            for i in range(len(self.index))
        ]
        mean, variance = np.transpose(dists, (1, 0, 2))
        days = Future((self.y @ shares).T, np.log(variance), mean, np.sqrt(variance))
        futures = Futures(Model(), {}, days, np.full(mean.shape, 1 / len(self.y)), np.zeros(0))
        past = self._past.loc[:, shares != 0] @ shares[shares != 0]
        return Forecast(futures, futures, self.index, past.rename("portfolio"))

    def value_at_risk(
        self,
        weights: Any,
        level: float = 0.01,
        *,
        cumulative: bool = False,
        side: str = "long",
        simple: bool | str = False,
    ) -> pd.Series:
        """The portfolio's loss that is exceeded with chance `level`, as for one series."""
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
        """Its mean loss given that the value at risk is exceeded."""
        return self.portfolio(weights).expected_shortfall(
            level, cumulative=cumulative, side=side, simple=simple
        )

    def _distribution(self, step: int) -> DayDistribution:
        return day_distribution(self._params, self.h[:, step])

    def _report(self) -> Report:
        steps = range(len(self.index))
        sds = [np.sqrt(comovement.total_variance(self._distribution(i))).mean(0) for i in steps]
        title = f"Forecast of each series' volatility from {len(self.y):,} draws"
        note = "covariance(step) and portfolio(weights) give more."
        return Report(title, pd.DataFrame(sds, self.index, self._past.columns), [note])
