"""`Fit`: the draws of one run, and what can be asked of them."""

import os
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.convergence import find_problems
from jaxsv.analysis.estimates import Criterion, Estimate
from jaxsv.analysis.reweighting import reweight
from jaxsv.analysis.summary import parameter_table, volatility_table
from jaxsv.assessing import Assessment
from jaxsv.display import Displayed, Report
from jaxsv.errors import ConvergenceWarning, InputError, check_number, warn
from jaxsv.forecasting import Forecast, make_forecast
from jaxsv.io import inference_data
from jaxsv.io.checks import data_notes
from jaxsv.models.model import Model, label
from jaxsv.problem import Problem
from jaxsv.runner.chains import Run
from jaxsv.runner.seeds import as_seed
from jaxsv.runner.snapshots import Keeper
from jaxsv.samplers.methods import METHODS
from jaxsv.settings import Settings

FORECAST, UPDATE = range(10, 12)  # random streams


class Fit(Displayed):
    """Posterior draws, as `sv.fit` returns them.

    Attributes:
        draws: Each parameter's draws, as (chain, draw) or (chain, draw, entry).
        sample_stats: The sampler's statistics for each draw, as (chain, draw).
        timings: Seconds spent, by `"compile"`, `"warmup"` and `"sample"`.
    """

    def __init__(self, problem: Problem, settings: Settings, run: Run) -> None:
        self._problem, self._settings, self._run = problem, settings, run
        names = dict(problem.posterior.prior.layout)
        self.draws: dict[str, HostArray] = {n: np.asarray(run.records.params[n]) for n in names}
        self.sample_stats = {name: np.asarray(rows) for name, rows in run.records.stats.items()}
        self.timings = run.timings
        self._assessment = Assessment(problem, run, settings.method, settings.seed)

    @property
    def y(self) -> pd.Series:
        """The series that was fitted."""
        return self._problem.y.copy()

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._problem.model

    @property
    def priors(self) -> dict[str, Any]:
        """Every parameter's law or fixed value, in the form that `priors=` takes."""
        return dict(self._problem.laws)

    @property
    def method(self) -> str:
        """The sampler that ran."""
        return self._settings.method

    @cached_property
    def problems(self) -> list[str]:
        """Why the draws cannot be trusted, and what to change. Empty when all is well."""
        free = self._table.drop(self._fixed)
        last_state = np.asarray(self._run.records.origin.state[..., 0])
        found = find_problems(free, self.sample_stats, last_state, self.method)
        if (count := last_state.shape[1]) < self._settings.draws:
            found.insert(
                0, f"Interrupted: kept {count:,} of {self._settings.draws:,} draws a chain."
            )
        return found

    def summary(self, *, hdi: float | None = None, prob_positive: bool = False) -> pd.DataFrame:
        """A row for each parameter. One that is fixed has no ESS or R-hat.

        Args:
            hdi: A probability such as 0.95, to add `hdi_low` and `hdi_high`.
            prob_positive: Whether to add the posterior probability of being above zero.
        """
        if hdi is not None and not 0 < check_number("hdi", hdi) < 1:
            raise InputError(f"hdi must be a probability such as 0.95, not {hdi}.")
        layout = self._problem.posterior.prior.layout
        scalars = {
            name: self.draws[key] if entry is None else self.draws[key][..., entry]
            for name, (key, entry) in zip(self._problem.labels, layout, strict=True)
        }
        return parameter_table(scalars, self._fixed, hdi, prob_positive)

    def volatility(self) -> pd.DataFrame:
        """The posterior of exp(h/2) on the index of `y`.

        The mean is over all draws. `.attrs["quantiles"]` says what the quantiles come from.
        """
        return volatility_table(self._run.paths, self._problem.y.index)

    def outliers(self) -> pd.DataFrame:
        """For each day, the posterior mean `error_scale` λ, and the `jump_prob` of a jump."""
        return self._assessment.outliers.copy()

    def plot(self, kind: str = "volatility", **options: Any) -> Any:
        """Draw the fit, and return the Matplotlib figure.

        Args:
            kind: `"volatility"`, `"trace"`, `"autocorrelation"`, `"prior"`, `"residuals"`,
                `"outliers"` or `"log_squares"`.
            **options: The options of that kind of plot.
        """
        from jaxsv.plots import plot_fit

        return plot_fit(self, kind, **options)

    def to_arviz(self, *, paths: bool = False) -> Any:
        """The draws, sampler statistics and data, for ArviZ.

        Args:
            paths: Whether to add `h`. Only the draws whose whole path was kept are then given.
        """
        thin = self._run.paths.thin if paths else 1
        draws, stats = (
            {name: rows[:, ::thin] for name, rows in group.items()}
            for group in (self.draws, self.sample_stats)
        )
        h = self._run.paths.kept.sum(2) if paths else None
        columns = self._problem.regressors.columns()
        return inference_data.to_arviz(draws, stats, self._problem.y, h, columns, self._attrs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `sv.load` and `arviz.from_netcdf` open.

        A file already at `path` is replaced, but only once the new one is whole.
        """
        from jaxsv.saving import save

        save(self, path)

    def log_marginal_likelihood(self, method: str = "auto") -> Estimate:
        """log p(y), as `.value` with its Monte Carlo standard error `.se`.

        `"auto"` is bridge sampling. `"chib"` is the slower and noisier estimate of Chib and
        Jeliazkov, with the particle filter.
        """
        return self._assessment.log_marginal_likelihood(method)

    def dic(self, *, conditional: bool = False) -> Criterion:
        """The deviance information criterion, whose `.penalty` is the effective parameter count.

        The path is integrated out, unless `conditional` asks for the likelihood given it.
        """
        return self._assessment.conditional_dic if conditional else self._assessment.dic

    def bpic(self) -> Criterion:
        """The Bayesian predictive information criterion of Ando (2007).

        Where the grid filter does not apply, its penalty is a large-sample approximation.
        """
        return self._assessment.bpic

    def residuals(self) -> pd.Series:
        """The normal score of each observation under its one-day forecast, at the posterior mean.

        They are independent standard normals if the model is right, and NaN where y is missing.
        """
        return self._assessment.residuals()

    def forecast(
        self, steps: int = 1, X: Any = None, Z: Any = None, *, seed: Any = None
    ) -> Forecast:
        """Draw the next `steps` days. A fit with regressors needs their rows for those days."""
        stream = (*(self._settings.seed if seed is None else as_seed(seed)), FORECAST)
        return make_forecast(self._problem, self._run.records, stream, steps, X, Z)

    def update(self, new_y: Any, X: Any = None, Z: Any = None) -> "Fit":
        """A new fit that has also seen `new_y`, under the same priors.

        The draws are reweighted while that is sound, and sampled afresh once it is not.
        """
        self._problem.require_prior()
        problem = self._problem.extended(new_y, X, Z)
        stream = (*self._settings.seed, UPDATE, len(problem.y))
        run = reweight(stream, self._run, problem.posterior)
        if run is None or (updated := Fit(problem, self._settings, run)).problems:
            updated = run_fit(problem, self._settings, progress=None)
        return warn_of_problems(updated)

    @cached_property
    def _table(self) -> pd.DataFrame:
        return self.summary()

    @property
    def _fixed(self) -> list[str]:
        free = self._problem.posterior.prior.marginals.free
        return [
            name for name, is_free in zip(self._problem.labels, free, strict=True) if not is_free
        ]

    @property
    def _how(self) -> str:
        method = METHODS[self.method]
        single = " in float32" * (self._settings.hardware.dtype == "float32")
        return f"{method.title}{single} ({'exact' if method.exact else 'approximate'})"

    @property
    def _attrs(self) -> dict[str, str]:
        return {"inference_library": "jaxsv", "model": label(self.model), "method": self._how}

    def _report(self) -> Report:
        y, (chains, draws) = self._problem.y, self.draws["mu"].shape
        name = "" if y.name is None else f" of {y.name}"
        title = (
            f"{label(self.model)} fitted to {y.count():,} observations{name}\n"
            f"{chains} chain{'s' * (chains > 1)} of {draws:,} draws by {self._how}"
        )
        notes = [f"Warning: {problem}" for problem in self.problems]
        if not METHODS[self.method].exact:
            notes.append("These draws are from an approximation. method='auto' is exact.")
        if self._run.lineage is not None:
            notes.append("The draws were reweighted to take in new observations.")
        if self._fixed:
            notes.append(f"Fixed: {', '.join(self._fixed)}.")
        notes += data_notes(y.to_numpy(), self.model)
        spent = ", ".join(f"{phase} {seconds:.1f}" for phase, seconds in self.timings.items())
        table = self._table.drop(columns=["mcse", "ess_tail", "inefficiency"])
        return Report(title, table, [*notes, f"Seconds: {spent}."])


def run_fit(
    problem: Problem, settings: Settings, progress: bool | None, keeper: Keeper | None = None
) -> Fit:
    """Sample the posterior of a problem."""
    sampler = METHODS[settings.method].sampler
    return Fit(problem, settings, settings.run(sampler, problem.posterior, progress, keeper))


def warn_of_problems(fit: Fit) -> Fit:
    """The fit, after a `ConvergenceWarning` if it cannot be trusted."""
    if fit.problems:
        warn("\n".join(fit.problems), ConvergenceWarning)
    return fit
