"""A checked series, model and priors: what every entry point starts from."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxsv._types import Axes, HostArray
from jaxsv.core.data import ZeroReturns, make_data, padded_length, robust_scale
from jaxsv.core.parameters import Entry, Extras
from jaxsv.core.priors.presets import PriorChoice
from jaxsv.core.priors.resolve import AbsentJoint, choose_priors, make_prior, with_joint
from jaxsv.core.scalars import entry_label, entry_place
from jaxsv.core.transport import hmc
from jaxsv.core.transport.approximation import Approximation
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import DataWarning, InputError, check_flag, warn
from jaxsv.families.returns import shared_programs
from jaxsv.families.returns.hmc.first_guess import has_weak_leverage
from jaxsv.families.returns.methods import METHODS
from jaxsv.families.returns.model import Model, as_model, is_gaussian, is_mixture
from jaxsv.families.returns.posterior import ModelPosterior
from jaxsv.inputs import additions
from jaxsv.inputs import measure as measures
from jaxsv.inputs.arrays import as_series
from jaxsv.inputs.calendar import extend_index
from jaxsv.inputs.checks import (
    check_jump_unit,
    check_series,
    check_values,
    warn_of_new_zeros,
)
from jaxsv.inputs.regressors import (
    Regressors,
    as_regressors,
    check_rank,
    doubt_levels,
    extend_regressors,
)
from jaxsv.inputs.seasons import find_seasons
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.spacing import time_of_day_doubts
from jaxsv.inputs.units import noted_unit
from jaxsv.inputs.zero_returns import NO_RULES, check_zeros, classify, spans_gap
from jaxsv.runner.chains.run import Run
from jaxsv.runner.chains.snapshots import Checkpointer
from jaxsv.runner.compiling.programs import trace
from jaxsv.runner.seeds import make_key


@dataclass(frozen=True, eq=False)
class Problem:
    """`priors` has every default filled in, so it does not change if the series grows."""

    y: pd.Series
    model: Any
    priors: dict[str, Any]
    regressors: Regressors
    check: bool
    zero_returns: ZeroReturns
    size: int | None = None
    """The padded length, where it is not the usual one."""
    measure: HostArray | None = None
    tunes_on_host: bool = False
    zeros: str = "auto"
    outlying: tuple[int, ...] = ()
    """The days whose measure was set to NaN for being far out of line."""
    weak_leverage: bool = False
    unit: str | None = None
    """`"percent"` or `"decimal"`, if `log_returns` noted it."""

    @cached_property
    def posterior(self) -> Posterior:
        """The problem in the form that samplers take."""
        return self.padded(self.size or padded_length(len(self.y)))

    def padded(self, size: int) -> Posterior:
        """The posterior with the series padded to `size`."""
        values = self.y.to_numpy()
        scale = robust_scale(self.zero_returns.moves(values))
        priors = {name: x for name, x in self.priors.items() if not isinstance(x, AbsentJoint)}
        extras = _extras(self.y, self.zero_returns, self.model, self.regressors, self.measure)
        prior = make_prior(self.model, priors, scale, extras)
        prior = with_joint(prior, self.priors.get("joint"))
        data = make_data(
            values, self.model.ar, size, self.zero_returns, self.regressors.arrays(), self.measure
        )
        return ModelPosterior(
            self.model, prior, data, np.float64(scale), weak_leverage=self.weak_leverage
        )

    @property
    def side_series(self) -> tuple[HostArray, ...]:
        """The numbers that stand beside y."""
        return self.regressors.arrays() + (() if self.measure is None else (self.measure,))

    def sized(self, settings: Settings, length: int | None = None) -> "Problem":
        """The problem as a run with these settings pads it, with room for `length` days."""
        length = length or len(self.y)
        iterations = settings.chains * (settings.draws + settings.warmup)
        size = shared_programs.short_length(length, self.model, settings.method, iterations)
        tunes_on_host = bool(size) and settings.method == "hmc" and not is_mixture(self.model)
        weak = settings.method == "hmc" and has_weak_leverage(self.model, self.y.to_numpy())
        size = size or padded_length(length)
        return replace(self, size=size, tunes_on_host=tunes_on_host, weak_leverage=weak)

    @cached_property
    def runnable(self) -> Posterior:
        """The posterior that is sampled. A brief run may have idle parameters."""
        if not self.tunes_on_host:
            return self.posterior
        wide = self.model if "joint" in self.priors else shared_programs.nesting_model(self.model)
        priors = shared_programs.IDLE | self.priors
        own = self if wide == self.model else replace(self, model=wide, priors=priors)
        return replace(own.posterior, tunes_on_host=True)

    def run(
        self,
        settings: Settings,
        progress: bool | None,
        checkpointer: Checkpointer | None = None,
        retune: Any = None,
    ) -> Run:
        """Sample the posterior."""
        sampler = METHODS[settings.method].sampler
        return self.trimmed(settings.run(sampler, self.runnable, progress, checkpointer, retune))

    def trimmed(self, run: Run) -> Run:
        """A new run without its idle parameters, and without weights that would mislead.

        They correct "gms" only if every step targets the mixture model, and a free `beta`, error
        scales and jumps are drawn from the exact density.
        """
        prior = self.posterior.prior
        if prior.by_name(prior.marginals.free).get("beta") or not is_gaussian(self.model):
            run.records.stats.pop("log_weight", None)
        return shared_programs.drop_idle(run, self.runnable.prior.layout, prior.layout)

    def require_prior(self) -> None:
        """Refuse to go on if the problem was loaded without its joint prior."""
        if isinstance(joint := self.priors.get("joint"), AbsentJoint):
            joint()

    def extended(
        self, new_y: Any, X: Any, Z: Any, measure: Any = None, check: bool = True
    ) -> "Problem":
        """The problem with further observations, or just one. `check` refuses doubtful ones."""
        new = as_series("new_y", [new_y] if np.ndim(new_y) == 0 and new_y is not None else new_y)
        labelled = isinstance(new_y, pd.Series | pd.DataFrame)
        index = extend_index(self.y.index, new.index, labelled)
        y = pd.Series(np.append(self.y, new), index, name=self.y.name)
        zero_returns = classify(y, self.zeros, self.zero_returns)
        tables = extend_regressors(self.regressors, X, Z, new.index, labelled)
        regressors = tables.on(y, self.regressors.seasons)
        if (measure is None) != (self.measure is None):
            raise InputError(
                "The fit has no measure, so the new days can have none. Fit afresh to add one."
                if self.measure is None
                else "The fit has a measure. Pass measure= for the new days, with NaN for none."
            )
        longer = replace(self, y=y, regressors=regressors, zero_returns=zero_returns, size=None)
        if self.measure is not None:
            added: Any = measures.as_measure(measure, new.index, labelled, self.model)
            longer = replace(longer, measure=np.append(self.measure, added))
        longer.check_longer()
        if not check_flag("check", check):
            return longer
        fresh = np.arange(len(y)) >= len(self.y)
        additions.refuse(additions.describe_other_unit(new_y, self.unit) or longer.faults(fresh))
        warn_of_new_zeros(y, zero_returns, len(self.y))
        return longer.screened(len(self.y))

    def check_longer(self) -> None:
        """Refuse added values that the model cannot take at all."""
        check_values(self.y.to_numpy(), self.model)

    def faults(self, fresh: HostArray) -> list[str]:
        """A message for each reason to doubt the rows that `fresh` marks, given the others."""
        texts = additions.find_faults(self.y, fresh, self.unit, of_returns=self.zeros != NO_RULES)
        return texts + measures.describe_new_unit(self.measure, self.y, fresh)

    def check_window(self, span: slice) -> None:
        """Refuse a part of the series that cannot be fitted by itself."""
        values = self.y.to_numpy()[span]
        measures.check_measured(None if self.measure is None else self.measure[span], values)
        check_values(values, self.model)
        check_rank(self.regressors.rows(span), ~np.isnan(values), self.model.intercept)

    def window(self, span: slice, priors: PriorChoice) -> "Problem":
        """The problem of such a part. Default priors see no other data either."""
        y, regressors = self.y.iloc[span], self.regressors.rows(span)
        measure = None if self.measure is None else self.measure[span]
        if spans_gap(self.zero_returns)[start := span.start + y.notna().argmax()]:
            y = y.mask(np.arange(span.start, span.stop) == start)  # the window hides its gap
        return with_defaults(y, self.model, priors, regressors, False, measure, self.zeros)

    def screened(self, first: int = 0) -> "Problem":
        """The problem without the measures, from day `first` on, that are far out of line."""
        if self.measure is None or not self.check:
            return self
        measure, days = measures.drop_outlying(self.measure, self.y, first)
        return replace(self, measure=measure, outlying=self.outlying + days)

    @property
    def scored(self) -> HostArray:
        """Which observations enter the likelihood."""
        return np.asarray(self.posterior.data.observed[: len(self.y)]) > 0

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the entries of each parameter that has one for each regressor."""
        return self.regressors.columns()

    @property
    def labels(self) -> list[str]:
        """The name of each scalar. Those of regressors carry the column's name."""
        columns = self.columns
        return [
            entry_label(name, columns[name][entry or 0] if name in columns else entry)
            for name, entry in self.posterior.prior.layout
        ]

    @property
    def scalars(self) -> list[Entry]:
        """Every scalar, in the order of summaries."""
        prior = self.posterior.prior
        return [
            Entry(label, name, entry_place(entry), free)
            for label, (name, entry), free in zip(
                self.labels, prior.layout, prior.marginals.free, strict=True
            )
        ]

    @property
    def axes(self) -> Axes:
        """The axes that have labels."""
        time, columns = {"time": self.y.index}, self.columns
        return {"y": time, "h": time} | {n: {f"{n}_column": x} for n, x in columns.items()}


def make_problem(
    y: Any,
    model: Model | str,
    priors: PriorChoice,
    check: bool,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
) -> Problem:
    """Check a user's arguments."""
    model, check, zeros = as_model(model), check_flag("check", check), check_zeros(zeros)
    series = check_series(y, model, guess=check, X=X, zeros=zeros)
    labelled, values = isinstance(y, pd.Series | pd.DataFrame), series.to_numpy()
    unit = noted_unit(y)
    regressors = as_regressors(X, Z, series.index, labelled).on(series, find_seasons(model, series))
    measure = measures.as_measure(measure, series.index, labelled, model)
    measures.check_measured(measure, values)
    check_rank(regressors, np.asarray(make_data(values, model.ar).observed) > 0, model.intercept)
    if check:
        check_jump_unit(values, model, unit)
        doubt_levels(regressors, model.intercept)
        allowed_for = Z is not None or model.seasonality == "time_of_day"
        for doubt in [] if allowed_for else time_of_day_doubts(series):
            warn(doubt, DataWarning)
    problem = with_defaults(series, model, priors, regressors, check, measure, zeros)
    if check:
        measures.check_unit(measure, problem.zero_returns.moves(values), series.index)
    return replace(problem, unit=unit).screened()


def with_defaults(
    y: pd.Series,
    model: Model,
    priors: PriorChoice,
    regressors: Regressors,
    check: bool,
    measure: HostArray | None,
    zeros: str,
) -> Problem:
    """The problem of checked data, with default priors that suit them."""
    zero_returns = classify(y, zeros)
    scale = robust_scale(zero_returns.moves(y.to_numpy()))
    chosen = choose_priors(
        model, priors, scale, _extras(y, zero_returns, model, regressors, measure)
    )
    return Problem(y, model, chosen, regressors, check, zero_returns, measure=measure, zeros=zeros)


def _extras(
    y: pd.Series, zero_returns: ZeroReturns, model: Model, regressors: Regressors, measure: Any
) -> Extras:
    moves = zero_returns.moves(y.to_numpy())
    noise = robust_scale(moves - y.median() if model.intercept else moves)
    return regressors.extras()._replace(
        noise=noise / robust_scale(moves), measured=measure is not None
    )


def approximation(posterior: Posterior) -> Approximation:
    """The normal approximation that HMC starts from, by the code that a fit compiles."""
    with jax.enable_x64(True):
        key = make_key(())
        tuning = trace(hmc.prepare, (), key, posterior).compile()(key, posterior)
    return jax.device_get(tuning.approximation)
