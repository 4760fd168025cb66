"""`ReturnsFit`: what the fit of a `Model` adds to that of any series."""

import math
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.plausibility import out_of_line
from jaxsv.analysis.evidence import likelihood
from jaxsv.analysis.evidence.estimates import Criterion, Estimate
from jaxsv.analysis.forecast import reshaping
from jaxsv.core.data import padded_length
from jaxsv.core.dynamics import particle_filter
from jaxsv.errors import InputError, check_choice, check_count
from jaxsv.families.returns import chib, measure
from jaxsv.families.returns.causes import likely_cause, next_volatility
from jaxsv.families.returns.checks import data_notes
from jaxsv.families.returns.criteria import conditional_dic
from jaxsv.families.returns.fit_plots import KINDS
from jaxsv.families.returns.mean import volatility_offset
from jaxsv.families.returns.methods import MIXTURES
from jaxsv.families.returns.model import error_dist
from jaxsv.families.returns.outliers import mean_scale_and_jump
from jaxsv.families.returns.posterior import ModelPosterior
from jaxsv.families.returns.problem import ReturnsProblem
from jaxsv.inputs.measure import describe_measure
from jaxsv.results.fit import FEWEST_DRAWS, Fit
from jaxsv.results.outlook import SeriesOutlook
from jaxsv.results.series_fit import FilteredDay
from jaxsv.runner.compiling.programs import cached_jit
from jaxsv.runner.seeds import make_key
from jaxsv.storage import fits
from jaxsv.storage.runs import pooled

CHIB, SHAPE = 21, 24  # random streams
SHAPE_PARTICLES = 256
"""A shape averages over many days, so far fewer particles serve than for the residuals."""
_filter_for_shape = cached_jit(2, "tuned")(particle_filter)


class ReturnsFit(Fit):
    """The `Fit` of a `Model`. It has the methods of any `Fit`, with these additions.

    Example:
        >>> fit = sv.fit(y, "svml")
        >>> fit.outliers(), fit.dic(conditional=True), fit.plot("log_squares")
    """

    _problem: ReturnsProblem
    _plots = KINDS

    def outliers(self) -> pd.DataFrame:
        """Show which days the model takes for outliers or jumps.

        Returns:
            A DataFrame on the index of `y`, with the posterior mean `error_scale` λ, and the
            probability `jump_prob` that the day had a jump.
        """
        return self._outliers.copy()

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
        if check_choice("method", method, ("auto", "chib")) == "chib":
            count = likelihood.PARTICLES if particles is None else particles
            estimator = partial(self._chib, check_count("particles", count, 2))
            return self._evidence(estimator, "Use method='auto'")
        if particles is not None:
            raise InputError("Only method='chib' uses particles. Pass that too, or leave them out.")
        return super().log_marginal_likelihood()

    def dic(self, *, conditional: bool | str = False) -> Criterion:
        """Compute the deviance information criterion, where lower is better.

        Args:
            conditional: By default the path is integrated out. With `True` the likelihood is given
                the path, and with `"scales"` it is given each day's error scale too.

        Returns:
            A `Criterion`, whose `penalty` is the effective number of parameters.
        """
        if not (conditional or isinstance(conditional, str)):
            return super().dic()
        if scales := isinstance(conditional, str):
            check_choice("conditional", conditional, ["scales"])
        if scales and self.model.jumps:
            raise InputError("conditional='scales' is for models with no jumps. Pass True instead.")
        return conditional_dic(*self._with_paths, scales and not error_dist(self.model).unscaled)

    @property
    def _with_paths(self) -> tuple[ModelPosterior, HostArray, HostArray]:
        """The unpadded posterior, the draws that have a whole path, and those paths."""
        paths, posterior = self._run.paths, self._problem.padded(len(self._problem.y))
        return posterior, self._values(paths.thin), np.concatenate(paths.kept)

    @cached_property
    def _outliers(self) -> pd.DataFrame:
        scale, jump = mean_scale_and_jump(*self._with_paths)
        return pd.DataFrame({"error_scale": scale, "jump_prob": jump}, self._problem.y.index)

    def _chib(self, particles: int) -> Estimate:
        posterior, seed = self._problem.posterior, self._stream(None, CHIB)
        return chib.log_marginal_likelihood(posterior, seed, self._run, self._chib_ratio, particles)

    @cached_property
    def _chib_ratio(self) -> Estimate:
        if math.prod(self._run.paths.kept.shape[:2]) < FEWEST_DRAWS:
            raise InputError("method='chib' needs 100 whole paths. Raise draws, or use 'auto'.")
        posteriors = self._problem.posterior, self._problem.padded(len(self._problem.y))
        seed, by_mixture = self._stream(None, CHIB), self._settings.method in MIXTURES
        return chib.log_prior_over_posterior(*posteriors, seed, self._run, by_mixture)

    @cached_property
    def _pit_for_shape(self) -> HostArray | None:
        """With a measure, the probability integral transforms of the latest days at the mean draw.

        The filter starts any drift from zero, so its value on the first of those days moves into
        the parameters. That takes a kept path, and a fit with none is filtered from its start.
        """
        problem, paths, params = self._problem, self._run.paths.kept, self._means
        if problem.measure is None:
            return None
        first = max(len(problem.y) - reshaping.DAYS, 0) if paths.size else 0
        if problem.model.measure_drift and first:
            drift = paths[:, :, -1, first].mean(dtype=float)
            params |= {"mu": params["mu"] + drift, "measure_bias": params["measure_bias"] - drift}
        size = padded_length(max(len(problem.y) - first, reshaping.DAYS))  # so one program serves
        data = problem.rows(slice(first, None)).data(size)
        key = make_key(self._settings.seed, SHAPE)
        with jax.enable_x64(True):
            filtered = _filter_for_shape(problem.dynamics, SHAPE_PARTICLES, key, params, data)
        return likelihood.unpad(filtered, data)[1]

    def _next_day(self, day: FilteredDay) -> SeriesOutlook:
        outlook: Any = super()._next_day(day)
        if self._problem.measure is None:
            return outlook
        predicted, log_weights, params = day.before
        h = 2 * np.log(day.step.ahead.sd) - predicted.mean[-1] * self.model.measure_drift
        # The filter's scores take in the measure, and know of no shape.
        dist = reshaping.reshaped(outlook.distribution, day.shape)
        return SeriesOutlook(dist, day.scored, None, np.exp(log_weights) @ measure.mean(params, h))

    def _forecast_notes(self, y: HostArray) -> list[str]:
        return [] if self._problem.measure is None else [reshaping.NOTE]

    def _family_part(self) -> fits.FamilyPart:
        return fits.FamilyPart({"model": asdict(self.model), "outlying": self._problem.outlying})

    def _likely_cause(self) -> str:
        return likely_cause(self._problem.posterior, self._problem.y.to_numpy(), self.draws)

    def _out_of_line(self) -> list[str]:
        params: dict[str, Any] = pooled(self.draws)
        y = self._problem.y.to_numpy()
        state = np.concatenate(self._run.records.origin.state)
        by_entry = {name: rows.T for name, rows in params.items()}
        offset = np.asarray(volatility_offset(by_entry, self._problem.regressors.arrays()[1][-1]))
        explained = bool({"intercept", "ar", "ma", "coef", "beta"} & set(params))
        text = out_of_line(y, next_volatility(params, state, offset), explained)
        return [text] if text else []

    def _data_notes(self) -> list[str]:
        problem = self._problem
        notes = data_notes(problem.y, problem.zero_returns, self.model, problem.zeros)
        notes += [problem.regressors.seasons.describe()] if problem.regressors.seasons else []
        notes += describe_measure(problem.measure, problem.scored, problem.outlying)
        return notes + [reshaping.NOTE] * (problem.measure is not None)
