"""A checked series of returns, its model and its priors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from jaxsv.core.data import make_data, padded_length, robust_scale
from jaxsv.core.presets import PriorChoice
from jaxsv.core.priors.resolve import AbsentJoint, choose_priors, make_prior, with_joint
from jaxsv.core.scalars import Extras
from jaxsv.errors import DataWarning, warn
from jaxsv.families.returns import shared_programs
from jaxsv.families.returns.checks import (
    check_jump_unit,
    check_measurable,
    check_series,
    check_values,
    warn_of_new_zeros,
)
from jaxsv.families.returns.dynamics import ReturnsDynamics
from jaxsv.families.returns.hmc.first_guess import has_weak_leverage
from jaxsv.families.returns.model import Model, is_gaussian, is_mixture
from jaxsv.families.returns.posterior import ModelPosterior
from jaxsv.inputs import measure as measures
from jaxsv.inputs.arguments import NO_INPUTS, Inputs, is_labelled
from jaxsv.inputs.problem import SeriesProblem
from jaxsv.inputs.regressors import as_regressors, check_rank, warn_of_levels
from jaxsv.inputs.seasons import find_seasons
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.spacing import time_of_day_warnings
from jaxsv.inputs.units import noted_unit
from jaxsv.runner.chains.run import Run


@dataclass(frozen=True, eq=False, kw_only=True)
class ReturnsProblem(SeriesProblem):
    """A checked series of returns. Default priors follow the days on which the price moved."""

    model: Model
    outlying: tuple[int, ...] = ()
    """The days whose measure was set to NaN for being far out of line."""
    tunes_on_host: bool = False
    weak_leverage: bool = False

    dynamics_type = ReturnsDynamics

    @property
    def _scale_and_extras(self) -> tuple[float, Extras]:
        moves = self.zero_returns.moves(self.y.to_numpy())
        scale = robust_scale(moves)
        noise = robust_scale(moves - self.y.median()) if self.model.intercept else scale
        extras = self.regressors.extras()
        return scale, extras._replace(noise=noise / scale, measured=self.measure is not None)

    def with_defaults(self, priors: PriorChoice) -> Self:
        return replace(self, priors=choose_priors(self.model, priors, *self._scale_and_extras))

    def padded(self, size: int) -> ModelPosterior:
        scale, extras = self._scale_and_extras
        priors = {name: x for name, x in self.priors.items() if not isinstance(x, AbsentJoint)}
        prior = with_joint(make_prior(self.model, priors, scale, extras), self.priors.get("joint"))
        return ModelPosterior(
            self.model, prior, self.data(size), np.float64(scale), weak_leverage=self.weak_leverage
        )

    def sized(self, settings: Settings, length: int | None = None) -> Self:
        length, method = length or len(self.y), settings.method.name
        iterations = settings.chains * (settings.draws + settings.warmup)
        size = shared_programs.short_length(length, self.model, method, iterations)
        return replace(
            self,
            size=size or padded_length(length),
            tunes_on_host=bool(size) and method == "hmc" and not is_mixture(self.model),
            weak_leverage=method == "hmc" and has_weak_leverage(self.model, self.y.to_numpy()),
        )

    @cached_property
    def runnable(self) -> ModelPosterior:
        """The posterior that is sampled. A brief run may have idle parameters."""
        if not self.tunes_on_host:
            return self.posterior
        model = self.model if "joint" in self.priors else shared_programs.nesting_model(self.model)
        priors = shared_programs.IDLE | self.priors
        wide = self if model == self.model else replace(self, model=model, priors=priors)
        return replace(wide.posterior, tunes_on_host=True)

    def finished(self, run: Run) -> Run:
        """Drop the idle parameters of a new run, and any weights that would mislead.

        The weights correct "gms" only if every step targets the mixture model, but a free `beta`,
        error scales and jumps are drawn from the exact density.
        """
        prior = self.posterior.prior
        if prior.by_name(prior.marginals.free).get("beta") or not is_gaussian(self.model):
            run.records.stats.pop("log_weight", None)
        return shared_programs.drop_idle(run, self.runnable.prior.layout, prior.layout)

    def extended(self, new_y: Any, inputs: Inputs = NO_INPUTS) -> Self:
        longer = super().extended(new_y, inputs)
        if not inputs.check:
            return longer
        warn_of_new_zeros(longer.y, longer.zero_returns, len(self.y))
        return longer.screened(len(self.y))

    def check_longer(self) -> None:
        check_values(self.y.to_numpy(), self.model)

    def check_window(self, span: slice, priors: PriorChoice) -> None:
        values = (part := self.rows(span)).y.to_numpy()
        measures.check_measured(part.measure, values)
        check_values(values, self.model)
        check_rank(part.regressors, ~np.isnan(values), self.model.intercept)

    def screened(self, first: int = 0) -> Self:
        """Leave out the measures, from day `first` on, that are far out of line."""
        if self.measure is None or not self.check:
            return self
        measure, days = measures.drop_outlying(self.measure, self.y, first)
        return replace(self, measure=measure, outlying=self.outlying + days)


def make_returns_problem(
    y: Any, model: Model, priors: PriorChoice, inputs: Inputs
) -> ReturnsProblem:
    """Check a user's series, regressors, measure and priors, and warn of what looks wrong."""
    X, Z, measure, zeros, check = inputs
    series = check_series(y, model, guess=check, X=X, zeros=zeros)
    values, unit = series.to_numpy(), noted_unit(y)
    regressors = as_regressors(X, Z, series.index, is_labelled(y))
    regressors = regressors.on(series, find_seasons(model.seasonality, series))
    check_measurable(model, measure is not None)
    measure = measures.as_measure(measure, series.index, is_labelled(y))
    measures.check_measured(measure, values)
    check_rank(regressors, np.asarray(make_data(values, model.ar).observed) > 0, model.intercept)
    if check:
        check_jump_unit(values, model, unit)
        warn_of_levels(regressors, model.intercept)
        allowed_for = Z is not None or model.seasonality == "time_of_day"
        for message in [] if allowed_for else time_of_day_warnings(series):
            warn(message, DataWarning)
    problem = ReturnsProblem.bare(
        series, model, regressors, measure=measure, zeros=zeros, check=check, unit=unit
    ).with_defaults(priors)
    if check:
        measures.check_unit(measure, problem.zero_returns.moves(values), series.index)
    return problem.screened()
