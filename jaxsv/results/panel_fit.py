"""`PanelFit`: the draws of a model of several series, and what can be asked of them."""

from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.plausibility import out_of_line
from jaxsv.analysis.diagnostics.summary import reduce_draws
from jaxsv.analysis.evidence import holdout
from jaxsv.analysis.forecast import comovement
from jaxsv.errors import MOST_NAMED, InputError, check_choice
from jaxsv.inputs.calendar import extend_index
from jaxsv.inputs.panel.checks import as_table, find_date
from jaxsv.inputs.panel.problem import PanelProblem, classify_panel, panel_data
from jaxsv.inputs.zero_returns import describe_gaps, describe_kept_zeros
from jaxsv.models.panel import DayDistribution, day_distribution
from jaxsv.results.display import Report
from jaxsv.results.panel_forecast import PanelForecast
from jaxsv.results.panel_plots import KINDS
from jaxsv.results.sampled import Sampled
from jaxsv.runner.seeds import make_key
from jaxsv.storage.runs import pooled

FORECAST, FACTORS, SCORES = range(40, 43)  # random streams
WEAK_SHARE = 0.05


class PanelFit(Sampled):
    """Posterior draws of a `FactorModel` or a `CommonVolatilityModel`, as `sv.fit` returns them.

    A `statistic` is `"mean"`, `"sd"`, `"q2.5"`, `"q50"` or `"q97.5"`. Those of a day are over the
    draws whose whole paths were kept, and are computed on request.

    Attributes:
        draws: Each parameter's draws as (chain, draw, ...). Where the entries are paths, those of
            the series come first, and then those of the factors.
    """

    _problem: PanelProblem

    def loadings(self, statistic: str = "mean") -> pd.DataFrame:
        """A row for each series, and a column for each factor."""
        self._require_factors()
        values = reduce_draws(np.concatenate(self.draws["loadings"]), statistic)
        return pd.DataFrame(values, self._problem.y.columns, self._problem.factors)

    def factors(self, statistic: str = "mean") -> pd.DataFrame:
        """Each factor on each day."""
        self._require_factors()
        values = reduce_draws(self._factor_draws, statistic).T
        return pd.DataFrame(values, self._problem.y.index, self._problem.factors)

    def volatility(self, statistic: str = "mean", *, paths: bool = False) -> pd.DataFrame:
        """Each series' standard deviation on each day or, with `paths`, exp(h/2) of each path."""
        y, h = self._problem.y, self._kept[1]
        if paths:
            columns = [
                reduce_draws(np.exp(x.astype(float) / 2), statistic) for x in h.swapaxes(0, 1)
            ]
            return pd.DataFrame(np.transpose(columns), y.index, self._problem.paths)
        sds = (np.sqrt(comovement.total_variance(self._through([i]))) for i in range(y.shape[1]))
        return pd.DataFrame(
            np.hstack([reduce_draws(x, statistic) for x in sds]), y.index, y.columns
        )

    def covariance(self, date: Any = None, statistic: str = "mean") -> pd.DataFrame:
        """The covariance matrix of one day's returns given its volatilities.

        Args:
            date: A label of the index or, where that has no integers, a position. The last day
                by default.
            statistic: What to give of each entry's posterior.
        """
        return self._matrix(self._covariances(date), statistic)

    def correlation(self, date: Any = None, statistic: str = "mean") -> pd.DataFrame:
        """The correlation matrix of one day. The arguments are those of `covariance`."""
        return self._matrix(comovement.correlation(self._covariances(date)), statistic)

    def forecast(self, steps: int = 1, *, seed: Any = None) -> PanelForecast:
        """Draw the next `steps` days of all series."""
        stream, first = self._stream(seed, FORECAST), np.concatenate(self._ahead)
        return PanelForecast(stream, pooled(self.draws), first, steps, self._problem.y)

    def log_predictive(self, new_Y: Any) -> pd.Series:
        """The log density of each later day given all days before it. NaN where a day is empty.

        This is an approximation: the parameters stay at their posterior means, and a factor
        model's filter keeps a normal distribution for each path.
        """
        y, new = self._problem.y, as_table(new_Y, "new_Y")
        if hasattr(new_Y, "columns") and set(new.columns) == set(y.columns):
            new = new[y.columns]
        elif hasattr(new_Y, "columns") or new.shape[1] != y.shape[1]:
            raise InputError(f"new_Y must have the {y.shape[1]} columns of Y, and no others.")
        index = extend_index(y.index, new.index, isinstance(new_Y, pd.DataFrame))
        values, panel = np.vstack([y, new]), self._problem.posterior
        means: dict = {name: rows.mean((0, 1)) for name, rows in self.draws.items()}
        zero_returns = classify_panel(
            pd.DataFrame(values, index), self._problem.zeros, self._problem.zero_returns
        )
        later = panel_data(values[len(y) :], zero_returns.rows(slice(len(y), None)))
        if self._problem.leaders:
            key, first = make_key(self._stream(None, SCORES)), np.concatenate(self._ahead)
            scores = holdout.factor_scores(panel.model, key, means, later, panel.scale, first)
        else:
            whole = panel_data(values, zero_returns)
            scores = holdout.common_scores(panel.model, means, whole)[len(y) :]
        scores = np.where(np.asarray(later.observed)[:, : len(new)].any(0), scores, np.nan)
        return pd.Series(scores, index[len(y) :], name="log_predictive")

    def plot(self, kind: str = "volatility", **options: Any) -> Any:
        """Draw the fit, and return the Matplotlib figure.

        Args:
            kind: `"volatility"`, `"factors"`, `"loadings"` or `"correlation"`.
            **options: The options of that kind of plot.
        """
        return KINDS[check_choice("kind of plot", kind, KINDS)](self, **options)

    def _daily_scores(self, thin: int) -> tuple[HostArray, HostArray]:
        if self._problem.leaders:
            raise InputError(
                "A factor model has no exact filter, so it has no log_likelihood for ArviZ. Use "
                "sv.choose_factors or log_predictive."
            )
        panel, draws = self._problem.posterior, {n: x[:, ::thin] for n, x in self.draws.items()}
        shape = draws["phi"].shape
        each: list = [{name: rows[i] for name, rows in draws.items()} for i in np.ndindex(shape)]
        scores = [holdout.common_scores(panel.model, params, panel.data) for params in each]
        observed = np.asarray(panel.data.observed)[:, : panel.data.length]
        return np.reshape(scores, (*shape, -1)), observed.max(0) > 0

    def _out_of_line(self) -> list[str]:
        y, dist = self._problem.y, day_distribution(pooled(self.draws), np.concatenate(self._ahead))
        sds = np.sqrt(comovement.total_variance(dist))
        found = {
            name: out_of_line(y[name].to_numpy(), sd) for name, sd in zip(y, sds.T, strict=True)
        }
        return [f"In series {name!r}: {text}" for name, text in found.items() if text][:MOST_NAMED]

    def _require_factors(self) -> None:
        if not self._problem.leaders:
            raise InputError("The common volatility model has no factors. Fit an sv.FactorModel.")

    @property
    def _ahead(self) -> HostArray:
        """Every draw of h on the day after the last."""
        return np.asarray(self._run.records.origin.state)

    @property
    def _kept_h(self) -> HostArray:
        return self._run.paths.kept

    @property
    def _kept(self) -> tuple[dict[str, Any], HostArray]:
        """The parameters and paths of the draws whose paths were kept, on one leading axis."""
        h, thin = self._kept_h, self._run.paths.thin
        params = pooled({name: rows[:, ::thin] for name, rows in self.draws.items()})
        return params, h.reshape(-1, *h.shape[2:])

    def _through(self, series: list[int]) -> DayDistribution:
        """The distribution of some series on every day, as (draw, time, ...)."""
        (params, h), count = self._kept, self._problem.y.shape[1]
        rows = [*series, *range(count, h.shape[1])] if self._problem.leaders else [0]
        by_series = ["loadings"] if self._problem.leaders else ["mu", "beta"]
        own = {n: (x[:, series] if n in by_series else x)[:, None] for n, x in params.items()}
        return day_distribution(own, h[:, rows].swapaxes(1, 2).astype(float))

    def _covariances(self, date: Any) -> HostArray:
        params, h = self._kept
        day = find_date(self._problem.y.index, date)
        return comovement.covariance(day_distribution(params, h[..., day].astype(float)))

    def _matrix(self, draws: HostArray, statistic: str) -> pd.DataFrame:
        names = self._problem.y.columns
        return pd.DataFrame(reduce_draws(draws, statistic), names, names)

    @cached_property
    def _factor_draws(self) -> HostArray:
        y, key = self._problem.y, make_key(self._stream(None, FACTORS))
        data = panel_data(y.to_numpy(), self._problem.zero_returns, len(y) + 1)
        scale = self._problem.posterior.scale
        ahead = np.concatenate(self._ahead[:, :: self._run.paths.thin])
        with jax.enable_x64(True):
            return np.asarray(comovement.draw_factors(key, *self._kept, ahead, data, scale))

    @cached_property
    def _doubts(self) -> list[str]:
        """A message for each factor that explains little of its leader."""
        if not (problem := self._problem).leaders:
            return []
        found = []
        own, shared = np.split(np.exp(self._run.paths.h_mean), [problem.y.shape[1]])
        parts = self.loadings("q50").to_numpy()[..., None] ** 2 * shared
        shares = (parts / (own + parts.sum(1))[:, None]).mean(-1)
        for factor, leader, column in zip(problem.factors, problem.leaders, shares.T, strict=True):
            if column[leader] < WEAK_SHARE:
                others = np.where(np.isin(range(len(column)), problem.leaders), 0, column)
                better = f"Name another in leaders=, such as {problem.y.columns[others.argmax()]!r}"
                remedy = better if others.max() > WEAK_SHARE else "Use fewer factors"
                found.append(
                    f"{problem.y.columns[leader]!r} leads {factor}, which explains only "
                    f"{column[leader]:.1%} of its variance, so that factor's size and sign are "
                    f"poorly identified. {remedy}."
                )
        return found

    def _report(self) -> Report:
        y, notes = self._problem.y, list(self._doubts)
        if leaders := self._problem.leaders:
            notes.append(
                f"The factors are led by {', '.join(str(y.columns[i]) for i in leaders)}: each "
                f"loads 1 on its own and 0 on later ones. FactorModel(leaders=...) names others."
            )
        if missing := int(y.isna().sum().sum()):
            notes.append(f"{missing:,} missing cell(s): the volatilities move on through them.")
        rounding, unscored = self._problem.zero_returns
        if still := int((rounding > 0).sum()):
            notes.append(
                f"{still:,} cell(s) show no change: {unscored[rounding > 0].sum():,} are read as "
                f"days with no trade, which say nothing of volatility, and the rest as rounded."
            )
        notes += describe_kept_zeros(y, self._problem.zeros)
        notes += describe_gaps(y, self._problem.zero_returns)
        return self._report_on(f"{y.shape[1]:,} series of {len(y):,} days", notes)
