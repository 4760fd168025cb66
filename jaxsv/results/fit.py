"""`Fit`: the draws of one run, and what can be asked of them."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.plausibility import next_volatility, out_of_line
from jaxsv.analysis.diagnostics.summary import volatility_table
from jaxsv.analysis.evidence.estimates import Criterion, Estimate
from jaxsv.analysis.forecast import reshaping
from jaxsv.analysis.forecast.reweighting import reweight
from jaxsv.errors import check_choice, one_line
from jaxsv.families.returns.causes import likely_cause
from jaxsv.families.returns.mean import volatility_offset
from jaxsv.inputs.checks import data_notes
from jaxsv.inputs.measure import describe_measure
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.settings import Settings
from jaxsv.results.assessment import Assessment
from jaxsv.results.display import Report
from jaxsv.results.fit_plots import KINDS
from jaxsv.results.forecast import Forecast, make_forecast
from jaxsv.results.sampled import Sampled, warn_of_problems
from jaxsv.runner.chains.run import Run
from jaxsv.storage.runs import pooled

FORECAST, UPDATE = range(10, 12)  # random streams


class Fit(Sampled):
    """The posterior of a model of one series, as `sv.fit` returns it.

    Attributes:
        draws: Each parameter's draws, as (chain, draw) or (chain, draw, entry).
        sample_stats: The sampler's statistics for each draw, as (chain, draw).
        timings: The seconds spent on `"compile"`, `"warmup"` and `"sample"`.

    Example:
        >>> fit = sv.fit(y[:-2], "svml")
        >>> fit.problems
        []
        >>> fit.summary(hdi=0.95), fit.volatility(), fit.outliers(), fit.residuals()
        >>> fit.log_marginal_likelihood(), fit.dic(), fit.bpic()
        >>> fit.plot("trace", parameters=["phi", "rho"])
        >>> fit.to_arviz(paths=True), fit.to_latex()
        >>> later = fit.update(y[-2:])
        >>> later.forecast(10).value_at_risk(0.01)
        >>> later.save("fit.nc")
    """

    _problem: Problem

    def __init__(self, problem: Problem, settings: Settings, run: Run, resampled: str = "") -> None:
        super().__init__(problem, settings, run, resampled)
        self._assessment = Assessment(problem, run, settings.method, settings.seed)

    def volatility(self) -> pd.DataFrame:
        """Give the posterior of the volatility exp(h/2) on each day, given the whole series.

        Returns:
            A DataFrame on the index of `y`, with `mean`, `q2.5`, `q50` and `q97.5`. The mean is
            over all draws, and `attrs["quantiles"]` says what the quantiles come from.
        """
        return volatility_table(self._run.paths, self._problem.y.index)

    def outliers(self) -> pd.DataFrame:
        """Show which days the model takes for outliers or jumps.

        Returns:
            A DataFrame on the index of `y`, with the posterior mean `error_scale` λ, and the
            probability `jump_prob` that the day had a jump.
        """
        return self._assessment.outliers.copy()

    def plot(self, kind: str = "volatility", **options: Any) -> Any:
        """Draw the fit.

        Args:
            kind: `"volatility"`, `"trace"`, `"autocorrelation"`, `"prior"`, `"residuals"`,
                `"outliers"` or `"log_squares"`.
            **options: The options of that kind, which `docs/reference/plots.md` lists.

        Returns:
            The Matplotlib figure.
        """
        return KINDS[check_choice("kind of plot", kind, KINDS)](self, **options)

    def log_marginal_likelihood(
        self, method: str = "auto", *, particles: int | None = None
    ) -> Estimate:
        """Estimate log p(y), with the parameters and the path integrated out.

        Args:
            method: `"auto"` for bridge sampling, or `"chib"` for the slower and noisier estimate of
                Chib and Jeliazkov.
            particles: For `"chib"`, the particles in each of its ten filters: 10,000 by default.

        Returns:
            An `Estimate`, which is a float with the Monte Carlo standard error `se`.
        """
        return self._assessment.log_marginal_likelihood(method, particles)

    def dic(self, *, conditional: bool | str = False) -> Criterion:
        """Compute the deviance information criterion, where lower is better.

        Args:
            conditional: By default the path is integrated out. With `True` the likelihood is given
                the path, and with `"scales"` it is given each day's error scale too.

        Returns:
            A `Criterion`, whose `penalty` is the effective number of parameters.
        """
        if isinstance(conditional, str):
            check_choice("conditional", conditional, ["scales"])
            return self._assessment.dic_given_scales
        return self._assessment.conditional_dic if conditional else self._assessment.dic

    def bpic(self) -> Criterion:
        """Compute the Bayesian predictive information criterion of Ando (2007).

        Returns:
            A `Criterion`. Where the grid filter does not apply, its `penalty` is a large-sample
            approximation.
        """
        return self._assessment.bpic

    def residuals(self) -> pd.Series:
        """Give the normal score of each observation under its one-day forecast.

        The parameters are at their posterior mean. If the model is right, the scores are
        independent standard normals, whatever the distribution of the errors.

        Returns:
            A Series on the index of `y`, which is NaN where y is missing and is capped near ±8.2.
        """
        return self._assessment.residuals()

    def forecast(
        self,
        steps: int = 1,
        X: Any = None,
        Z: Any = None,
        *,
        seed: Any = None,
        futures: int | None = None,
    ) -> Forecast:
        """Simulate the days ahead.

        A measure makes the fitted tails of the errors too thin. With one, each shock of y is
        therefore reshaped to match the errors of the one-day forecasts of the last 2,000 days.
        That adjustment is not part of the posterior, and leaves `h` and `measure` as they are.

        Args:
            steps: The number of days.
            X, Z: The regressors of those days, if the fit has any.
            seed: An integer or a JAX key. By default it follows from the seed of the fit.
            futures: The number of futures to simulate. By default there is one for each posterior
                draw, and the risk figures of up to 32 steps come from 65,536 more.

        Returns:
            A `Forecast`.
        """
        stream, pit = self._stream(seed, FORECAST), self._assessment.pit_for_shape
        shape = None if pit is None else reshaping.fit_shape(pit)
        return make_forecast(self._problem, self._run.records, stream, steps, X, Z, futures, shape)

    def update(
        self, new_y: Any, X: Any = None, Z: Any = None, *, measure: Any = None, check: bool = True
    ) -> "Fit":
        """Add later observations, under the same priors.

        The draws are reweighted by the likelihood of the new days, so fewer of them count. When too
        few are left, the sampler runs again and prints the reason.

        Args:
            new_y: The observations after the last one.
            X, Z, measure: Their values on the new days, if the fit has any.
            check: Whether to refuse new rows that look mistyped, unadjusted for a split, in
                another unit, or wrongly dated.

        Returns:
            A new `Fit`. This one stays as it is.
        """
        self._problem.require_prior()
        problem = self._problem.extended(new_y, X, Z, measure, check).sized(self._settings)
        stream = (*self._settings.seed, UPDATE, len(problem.y))
        finished = self._run.records.sizes[1] == self._settings.draws
        outcome = (
            reweight(stream, self._run, problem.posterior)
            if finished
            else "the last run was interrupted"
        )
        if isinstance(outcome, Run):
            updated = type(self)(problem, self._settings, outcome)
            if self.problems or not updated.problems:  # a new run would repeat an old problem
                return warn_of_problems(updated)
            outcome = "the old draws, with their new weights, fail the checks of convergence"
        return warn_of_problems(self._sampled_afresh(problem, outcome))

    @property
    def _kept_h(self) -> HostArray:
        return self._run.paths.kept.sum(2)

    def _daily_scores(self, thin: int) -> tuple[HostArray, HostArray]:
        return self._assessment.daily_scores(thin), self._problem.scored

    def _likely_cause(self) -> str:
        return likely_cause(self._problem.posterior, self._problem.y.to_numpy(), self.draws)

    def _out_of_line(self) -> list[str]:
        params, y = pooled(self.draws), self._problem.y.to_numpy()
        state = np.concatenate(self._run.records.origin.state)
        by_entry = {name: rows.T for name, rows in params.items()}
        offset = volatility_offset(by_entry, self._problem.regressors.arrays()[1][-1])
        explained = bool({"intercept", "ar", "ma", "coef", "beta"} & set(params))
        text = out_of_line(y, next_volatility(params, state, offset), explained)
        return [text] if text else []

    def _data_notes(self) -> list[str]:
        problem = self._problem
        notes = data_notes(problem.y, problem.zero_returns, self.model, problem.zeros)
        notes += [problem.regressors.seasons.describe()] if problem.regressors.seasons else []
        return notes + describe_measure(problem.measure, problem.scored, problem.outlying)

    def _report(self) -> Report:
        y, notes = self._problem.y, self._data_notes()
        if self._run.lineage is not None:
            notes.insert(0, "The draws were reweighted to take in new observations.")
        if self._problem.measure is not None:
            notes.append(reshaping.NOTE)
        name = "" if y.name is None else f" of {one_line(y.name)}"
        return self._report_on(f"{y.count():,} observations{name}", notes)
