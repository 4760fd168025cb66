"""A checked series and `DensityModel`. None of the guesses about returns applies to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import pandas as pd

from jaxsv._types import Axes
from jaxsv.errors import InputError, check_flag
from jaxsv.inputs.arrays import as_series
from jaxsv.inputs.checks import FEWEST, check_order
from jaxsv.inputs.custom.start import check_density, find_start
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.regressors import Regressors, as_regressors
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.shared_programs import shared_length
from jaxsv.inputs.zero_returns import NO_RULES, check_zeros, classify
from jaxsv.models.custom.model import DensityModel, TracedModel, trace_model
from jaxsv.models.data import Data, make_data, padded_length
from jaxsv.models.parameters import NO_EXTRAS, Extras
from jaxsv.priors.prior import Prior
from jaxsv.priors.resolve import PriorChoice, as_mapping, choose_priors, make_prior
from jaxsv.runner.chains.run import Run
from jaxsv.samplers.custom.posterior import DensityPosterior, unit_scale
from jaxsv.samplers.transport.posterior import Posterior


def _separate_prior(model: TracedModel, priors: PriorChoice, extras: Extras) -> Prior:
    """Without any joint term, which a saved fit may lack."""
    separate = {name: prior for name, prior in as_mapping(priors).items() if name != "joint"}
    return make_prior(model, separate, 1.0, extras)


def _data(y: pd.Series, regressors: Regressors, size: int | None = None) -> Data:
    """By default padded to one of a few lengths, so that the checks share their programs."""
    size = size or shared_length(len(y)) or padded_length(len(y))
    return make_data(y.to_numpy(), 0, size, None, regressors.arrays())


def _start(model: TracedModel, priors: PriorChoice, y: pd.Series, regressors: Regressors) -> Extras:
    prior = _separate_prior(model, priors, Extras())
    return Extras(start=find_start(model, prior, _data(y, regressors), y.index))


@dataclass(frozen=True, eq=False)
class DensityProblem(Problem):
    """Its `model` is traced, or for a saved fit may be a structure with no functions."""

    extras: Extras = NO_EXTRAS
    """Where the search for the posterior starts."""
    probes: tuple[float, ...] = ()
    """What the functions of a saved fit gave at some draws, by which they are recognised."""

    @cached_property
    def _prior(self) -> Prior:
        return replace(
            _separate_prior(self.model, self.priors, self.extras), joint=self.priors.get("joint")
        )

    def padded(self, size: int) -> Posterior:
        data = _data(self.y, self.regressors, size)
        return DensityPosterior(self.model, self._prior, data, unit_scale(len(self.model.paths)))

    def sized(self, settings: Settings, length: int | None = None) -> Problem:
        return replace(self, size=padded_length(length or len(self.y)))

    @cached_property
    def runnable(self) -> Posterior:
        return replace(self.posterior, tunes_on_host=True)

    def trimmed(self, run: Run) -> Run:
        return run

    def require_prior(self) -> None:
        self.model.require("This")
        super().require_prior()

    def check_additions(self, first: int) -> None:
        params = self._prior.by_name(self._prior.marginals.guess)
        check_density(self.model, params, _data(self.y, self.regressors), self.y.index)

    def check_window(self, span: slice) -> None:
        _check_count(self.y.iloc[span])

    def window(self, span: slice, priors: PriorChoice) -> Problem:
        return _with_defaults(
            self.y.iloc[span], self.model, priors, self.regressors.rows(span), False
        )

    @property
    def columns(self) -> dict[str, list[str]]:
        """A vector named `coef` with an entry for each column of X takes their names."""
        own, names = self.model.source.parameters.get("coef"), self.regressors.columns()
        return names if isinstance(own, list) and len(own) == len(names.get("coef", ())) else {}

    @property
    def axes(self) -> Axes:
        several = {"path": self.model.names} if len(self.model.paths) > 1 else {}
        return {**super().axes, "h": several | {"time": self.y.index}}


def _check_count(y: pd.Series) -> None:
    if y.count() < FEWEST:
        raise InputError(
            f"y has {y.count()} observations that are not missing, and at least {FEWEST} are "
            f"needed. Pass a longer series."
        )


def check_density_options(method: Any, X: Any, Z: Any, measure: Any = None) -> str:
    """The name of the sampler, if the options suit a user's model."""
    if Z is not None or measure is not None:
        raise InputError(
            "A DensityModel takes no Z and no measure. Pass such series as columns of X, and use "
            "them in its functions."
        )
    if not isinstance(method, str) or method.lower() not in ("auto", "hmc"):
        raise InputError(f"method={method!r} does not apply to a DensityModel. Use method='hmc'.")
    return "hmc"


def _with_defaults(
    y: pd.Series, model: TracedModel, priors: PriorChoice, regressors: Regressors, check: bool
) -> DensityProblem:
    extras = _start(model, priors, y, regressors)
    chosen, zero_returns = choose_priors(model, priors, 1.0, extras), classify(y, NO_RULES)
    if "joint" in chosen:
        make_prior(model, chosen, 1.0, extras)  # which checks it
    return DensityProblem(
        y, model, chosen, regressors, check, zero_returns, zeros=NO_RULES, extras=extras
    )


def make_density_problem(
    y: Any,
    model: DensityModel | TracedModel,
    priors: PriorChoice,
    check: bool,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
) -> DensityProblem:
    """Check a user's arguments, and their functions on the data."""
    check_density_options("auto", X, Z, measure)
    check_zeros(zeros)
    _check_count(series := as_series("y", y))
    if check_flag("check", check):
        check_order(series.index)
    regressors = as_regressors(X, None, series.index, isinstance(y, pd.Series | pd.DataFrame))
    with jax.enable_x64(True):
        traced = trace_model(model, regressors.X.shape[1])
    return _with_defaults(series, traced, priors, regressors, check)
