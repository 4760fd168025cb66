"""`PanelFit`: the draws of a model of several series, and what can be asked of them."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.plausibility import out_of_line
from jaxsv.analysis.diagnostics.summary import parameter_table, reduce_draws
from jaxsv.core.predictive import as_correlation
from jaxsv.errors import MOST_NAMED, InputError, check_choice
from jaxsv.families.factor import diagnostics as checks
from jaxsv.families.factor.fit_plots import KINDS
from jaxsv.families.factor.forecast import comovement, scenarios
from jaxsv.families.factor.forecast.filtering import FilteredDraws, PanelFilter
from jaxsv.families.factor.forecast.result import PanelForecast
from jaxsv.families.factor.likelihood import filter_common
from jaxsv.families.factor.model import DayDistribution, day_distribution, select_series
from jaxsv.families.factor.problem import PanelProblem, panel_data
from jaxsv.inputs.arguments import Inputs
from jaxsv.inputs.lookup import find_date
from jaxsv.inputs.regressors import future_regressors
from jaxsv.inputs.risk.weights import STALE_ROWS
from jaxsv.inputs.zero_returns import describe_gaps, describe_kept_zeros
from jaxsv.results.display import Report
from jaxsv.results.forecast import steps_ahead
from jaxsv.results.joint_fit import MOST_ADDED, JointFit, with_days
from jaxsv.results.outlook import Outlook, PortfolioOutlook
from jaxsv.runner.chains.run import Run
from jaxsv.runner.seeds import make_key
from jaxsv.storage import fits
from jaxsv.storage.indexes import store_label
from jaxsv.storage.runs import pooled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORECAST, FACTORS, FILTER = range(40, 43)  # random streams
BURN_IN = 30
"""The days in which the filter of recent days forgets the smoothed paths that it starts from."""


class PanelFit(JointFit[PanelProblem]):
    """The posterior of a `FactorModel` or a `CommonVolatilityModel`, as `sv.fit` returns it.

    A `statistic` is `"mean"`, `"sd"`, `"q2.5"`, `"q50"` or `"q97.5"`. Results for past days are
    computed on request, from the draws whose whole paths were kept. With regressors, all
    volatilities, covariances and forecasts are those given `X`.

    Attributes:
        draws: Each parameter's draws as (chain, draw, ...). Where the entries are paths, those of
            the series come first, and then those of the factors.
        sample_stats, timings: As for a `Fit`.

    Example:
        >>> fit = sv.fit(Y[:-5], sv.FactorModel(2))
        >>> fit.loadings().shape
        (5, 2)
        >>> fit.summary(), fit.factors(), fit.volatility(), fit.covariance(), fit.correlation(0)
        >>> fit.plot("correlation", between=["A", "C"])
        >>> fit.log_predictive(Y[-5:]), fit.to_arviz(), fit.to_latex()
        >>> fit.update(Y[-5:]).save("fit.nc", paths=False)
        >>> sv.load("fit.nc").forecast(10)
    """

    _refit_interval = MOST_ADDED

    def loadings(self, statistic: str = "mean") -> pd.DataFrame:
        """Give the loadings of a factor model.

        Args:
            statistic: What to give of the posterior.

        Returns:
            A DataFrame with a row for each series and a column for each factor.
        """
        self._require_factors()
        values = reduce_draws(np.concatenate(self.draws["loadings"]), statistic)
        return pd.DataFrame(values, self._problem.y.columns, self._problem.factors)

    def coefficients(self, statistic: str = "mean") -> pd.DataFrame:
        """Give the coefficients `coef` of the regressors.

        Args:
            statistic: What to give of the posterior.

        Returns:
            A DataFrame with a row for each series and a column for each column of `X`.
        """
        if "coef" not in self.draws:
            raise InputError("This fit has no regressors. Pass X= to sv.fit.")
        values = reduce_draws(np.concatenate(self.draws["coef"]), statistic)
        return pd.DataFrame(values, self._problem.y.columns, self._problem.regressors.X.columns)

    def factors(self, statistic: str = "mean") -> pd.DataFrame:
        """Give the value of each factor on each day.

        With t errors this is an approximation, since a fit keeps no error scales and draws them
        again in a few rounds.

        Args:
            statistic: What to give of the posterior.

        Returns:
            A DataFrame with a row for each day and a column for each factor.
        """
        self._require_factors()
        values = reduce_draws(self._factor_draws, statistic).T
        return pd.DataFrame(values, self._problem.y.index, self._problem.factors)

    def volatility(self, statistic: str = "mean", *, paths: bool = False) -> pd.DataFrame:
        """Give each series' standard deviation on each day.

        Args:
            statistic: What to give of the posterior.
            paths: Whether to give exp(h/2) of each path instead.

        Returns:
            A DataFrame with a row for each day, and a column for each series or path.
        """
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
        """Give the covariance matrix of one day's returns, given that day's volatilities.

        Args:
            date: A label of the index or, where that has no integers, a position. The default is
                the last day.
            statistic: What to give of each entry's posterior.

        Returns:
            A DataFrame with a row and a column for each series.
        """
        return self._matrix(self._covariances(date), statistic)

    def correlation(self, date: Any = None, statistic: str = "mean") -> pd.DataFrame:
        """Give the correlation matrix of one day's returns, given that day's volatilities.

        Args:
            date, statistic: As for `PanelFit.covariance`.

        Returns:
            A DataFrame with a row and a column for each series.
        """
        return self._matrix(as_correlation(self._covariances(date)), statistic)

    def forecast(self, steps: int = 1, X: Any = None, *, seed: Any = None) -> PanelForecast:
        """Simulate the days ahead, for all series together.

        Args:
            steps: The number of days.
            X: The regressors of those days, if the fit has any. They are taken as known.
            seed: An integer or a JAX key. By default it follows from the seed of the fit.

        Returns:
            A `PanelForecast`.
        """
        stream, y = self._stream(seed, FORECAST), self._problem.y
        first = np.concatenate(self._ahead)
        index = steps_ahead(y.index, steps, len(first) * max(first.shape[1], y.shape[1]))
        rows, index = future_regressors(self._problem.regressors, X, None, index)
        rng = np.random.default_rng(stream)
        simulated = scenarios.simulate(
            rng, pooled(self.draws), first, len(index), X=rows.X.to_numpy(float)
        )
        return PanelForecast(stream, simulated, index, y, self._problem.unit)

    def update(
        self, new_Y: Any, X: Any = None, *, check: bool = True, refit: bool | None = None
    ) -> "PanelFit":
        """Add later days, under the same priors.

        For up to 20 days after a run of the sampler, this is a quick approximation. The parameters
        keep their draws, and a filter moves each draw's volatilities through the new days. After
        that, the sampler runs again on all the days and prints the reason.

        Args:
            new_Y: The days after the last, with the columns of Y. NaN is missing.
            X: The regressors of the new days, if the fit has any.
            check: Whether to refuse new rows that look mistyped, unadjusted for a split, in
                another unit, or wrongly dated.
            refit: `True` runs the sampler now, and `False` takes the approximation however many
                days it has added.

        Returns:
            A new `PanelFit`. This one stays as it is.
        """
        return self._updated(new_Y, Inputs(X, check=check), refit=refit)

    def log_predictive(self, new_Y: Any, X: Any = None) -> pd.Series:
        """Score later days, by an approximation.

        The parameters are not learnt from the new days, and a factor model's filter keeps a normal
        distribution for the paths.

        Args:
            new_Y: The days after the last, with the columns of Y.
            X: The regressors of those days, if the fit has any.

        Returns:
            A Series with the log density of each day given all earlier ones, or NaN if it is empty.
        """
        problem, first = self._problem.extended(new_Y, Inputs(X, check=False)), len(self._problem.y)
        if len(problem.factors):
            scores: Any = [step.log_density for step in self._filtered(problem)]
        else:
            means: dict = {name: rows.mean((0, 1)) for name, rows in self.draws.items()}
            data = problem.days_from(0)
            scores = filter_common(problem.model, means, data)[0]
            scores = np.where(np.any(data.observed, 0)[: len(scores)], scores, np.nan)[first:]
        return pd.Series(scores, problem.y.index[first:], name="log_predictive")

    def plot(self, kind: str = "volatility", **options: Any) -> "Figure":
        """Draw the fit.

        Args:
            kind: `"volatility"`, `"factors"`, `"loadings"` or `"correlation"`.
            **options: The options of that kind, which `docs/reference/plots.md` lists.

        Returns:
            The Matplotlib figure.
        """
        return KINDS[check_choice("kind of plot", kind, KINDS)](self, **options)

    def _filtered_run(self, longer: PanelProblem) -> Run:
        steps = list(self._filtered(longer))
        memory = np.concatenate(self._run.records.origin.memory)
        return with_days(self._run, (step.today for step in steps), steps[-1].tomorrow, memory)

    def _recent_outlooks(self, days: int) -> Iterator[Outlook]:
        problem, paths, every = self._problem, self._run.paths, self._recent_spacing
        params = {name: rows[::every] for name, rows in pooled(self.draws).items()}
        rng, first = np.random.default_rng(self._stream(None, FILTER)), len(problem.y) - days
        start, held = max(first - BURN_IN, 0), np.ones(problem.y.shape[1], bool)
        shape = len(params["mu"]), len(paths.h_mean)
        h = rng.normal(paths.h_mean[:, start], paths.h_sd[:, start], shape)
        engine, data = PanelFilter(rng, params, problem.scales), problem.days_from(start)
        for day in range(start, len(problem.y)):
            if day >= first:  # with the same noise on each day, only the data move the forecast
                same = np.random.default_rng(self._stream(None, FORECAST))
                ahead = scenarios.simulate(same, params, h, 1, X=problem.X[day : day + 1])
                yield PortfolioOutlook(same, ahead, 1, held, held)
            h = engine.step(h, data, day - start).tomorrow

    def _outlooks(self, full: PanelProblem, span: slice, horizon: int) -> Iterator[Outlook]:
        start = span.start + len(self._problem.y)
        fitted = full.y.columns.isin(self._problem.y.columns)
        inputs = Inputs(full.regressors.X.iloc[start : span.stop], check=False)
        later = self._problem.extended(full.y.iloc[start : span.stop, fitted], inputs)
        X = np.pad(full.X, ((0, horizon), (0, 0)))  # a sum that runs past the end is not scored
        params, h = pooled(self.draws), np.concatenate(self._ahead)
        rng = np.random.default_rng(self._settings.seed)
        for day, step in enumerate(self._filtered(later), start):
            recent = np.isfinite(full.outcomes[max(day - STALE_ROWS, 0) : day]).any(0)
            ahead = scenarios.simulate(rng, params, h, horizon, X=X[day : day + horizon])
            yield PortfolioOutlook(rng, ahead, horizon, fitted, recent)
            h = step.tomorrow

    def _family_part(self) -> fits.FamilyPart:
        options = asdict(self.model)
        if "leaders" in options:
            options["leaders"] = store_label("the leaders", self.model.leaders)
        return fits.FamilyPart({"model": options})

    def _filtered(self, later: PanelProblem) -> Iterator[FilteredDraws]:
        """Filter the draws through each day of a longer problem that this fit has not seen."""
        first, h = len(self._problem.y), np.concatenate(self._ahead)
        rng = np.random.default_rng([*self._stream(None, FILTER), first])
        data = later.days_from(first)
        engine = PanelFilter(rng, pooled(self.draws), self._problem.scales)
        for day in range(len(later.y) - first):
            step = engine.step(h, data, day)
            if not np.isfinite(h := step.tomorrow).all():
                raise InputError(
                    f"The values at {later.y.index[first + day]} are too far out for the filter. "
                    f"Look for an error in them, or fit again with that day."
                )
            yield step

    def _daily_scores(self, thin: int) -> tuple[HostArray, HostArray]:
        if len(self._problem.factors):
            raise InputError(
                "A factor model has no exact filter, so it has no log_likelihood for ArviZ. Use "
                "sv.choose_factors or log_predictive."
            )
        panel, draws = self._problem.posterior, {n: x[:, ::thin] for n, x in self.draws.items()}
        shape = draws["phi"].shape
        each: list = [{name: rows[i] for name, rows in draws.items()} for i in np.ndindex(shape)]
        scores = [filter_common(panel.model, params, panel.data)[0] for params in each]
        observed = np.asarray(panel.data.observed)[:, : panel.data.length]
        return np.reshape(scores, (*shape, -1)), observed.max(0) > 0

    def _out_of_line(self) -> list[str]:
        y, dist = self._problem.y, day_distribution(pooled(self.draws), np.concatenate(self._ahead))
        sds = np.sqrt(comovement.total_variance(dist))
        columns = zip(y, checks.net_values(self._problem, self._run).T, sds.T, strict=True)
        texts = {name: out_of_line(values, sd) for name, values, sd in columns}
        messages = [f"In series {name!r}: {text}" for name, text in texts.items() if text]
        return messages[:MOST_NAMED] + checks.unstable_variances(self._problem, self._run)

    def _require_factors(self) -> None:
        if not len(self._problem.factors):
            raise InputError("The common volatility model has no factors. Fit an sv.FactorModel.")

    @property
    def _ahead(self) -> HostArray:
        """Every draw of h on the day after the last."""
        return np.asarray(self._run.records.origin.state)

    @property
    def _kept(self) -> tuple[dict[str, Any], HostArray]:
        """The parameters and paths of the draws whose paths were kept, on one leading axis."""
        h, thin = self._kept_h, self._run.paths.thin
        params = pooled({name: rows[:, ::thin] for name, rows in self.draws.items()})
        return params, h.reshape(-1, *h.shape[2:])

    def _through(self, series: list[int]) -> DayDistribution:
        """Return the distribution of some series on every day, as (draw, time, ...)."""
        params, h = self._kept
        selected, paths = select_series({name: x[:, None] for name, x in params.items()}, series)
        return day_distribution(selected, h[:, paths].swapaxes(1, 2).astype(float))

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
        data = panel_data(y.to_numpy(), self._problem.zero_returns, len(y) + 1, self._problem.X)
        scale = self._problem.posterior.scale[: self.draws["mu"].shape[-1]]
        ahead = np.concatenate(self._ahead[:, :: self._run.paths.thin])
        with jax.enable_x64(True):
            return np.asarray(comovement.draw_factors(key, *self._kept, ahead, data, scale))

    @cached_property
    def _data_warnings(self) -> list[str]:
        problem, run = self._problem, self._run
        if not len(problem.factors):
            return []
        lags = checks.lagged_pairs(checks.net_values(problem, run), problem.y.columns)
        return lags + checks.weak_leaders(problem, run) + checks.correlated_residuals(problem, run)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return parameter_table(
            checks.judged(self._problem, self._run), set(self._fixed), None, False
        )

    @property
    def _shown(self) -> pd.DataFrame:
        return checks.overview(self._table)

    def _report(self) -> Report:
        y, notes = self._problem.y, list(self._data_warnings)
        notes.append(
            "These are posterior means, the least ESS and the worst R-hat. summary() has more."
        )
        if "loading_sd" in self.draws:
            notes.append(
                "volatility and correlation (with the mean of all series) are of the next day, "
                "and only forecast() has more of them."
            )
        if "coef" in self.draws:
            notes.append("Volatilities and correlations are of what X leaves. See coefficients().")
        notes += self._update_notes()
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
