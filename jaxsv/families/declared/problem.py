"""A checked series and a user's model. None of the guesses about returns applies to it."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import jax
import numpy as np
import pandas as pd

from jaxsv._types import Axes, HostArray
from jaxsv.core.data import Data, make_data, padded_length
from jaxsv.core.parameters import NO_EXTRAS, Extras
from jaxsv.core.priors.presets import PriorChoice, as_mapping
from jaxsv.core.priors.prior import Prior
from jaxsv.core.priors.resolve import choose_priors, make_prior, with_joint
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import InputError, check_flag
from jaxsv.families.declared.model import PathModel
from jaxsv.families.declared.posterior import PathPosterior, unit_scale
from jaxsv.families.declared.start import check_density, find_start
from jaxsv.families.density.agreement import check_agreement
from jaxsv.families.density.model import DensityModel, TracedModel, trace_model
from jaxsv.families.density.posterior import DensityPosterior
from jaxsv.families.returns.shared_programs import shared_length
from jaxsv.families.state_space.forms import is_state_space
from jaxsv.inputs.arrays import as_series
from jaxsv.inputs.checks import FEWEST, check_order
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.regressors import Regressors, as_regressors
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.zero_returns import NO_RULES, check_zeros, classify
from jaxsv.runner.chains.run import Run


@dataclass(frozen=True, eq=False)
class PathProblem(Problem):
    """Its `model` is traced, or for a saved fit may be a structure with no functions."""

    extras: Extras = NO_EXTRAS
    """Where the search for the posterior starts."""
    probes: tuple[float, ...] = ()
    """What the functions of a saved fit gave at some draws, by which they are recognised."""
    client: ClassVar[type[PathPosterior]]

    @cached_property
    def _prior(self) -> Prior:
        """The prior without any joint term."""
        separate = {name: x for name, x in self.priors.items() if name != "joint"}
        return make_prior(self.model, separate, 1.0, self.extras)

    def _data(self, size: int) -> Data:
        return make_data(self.y.to_numpy(), 0, size, None, self.regressors.arrays())

    def padded(self, size: int) -> PathPosterior:
        return self._client(with_joint(self._prior, self.priors.get("joint")), size)

    def _client(self, prior: Prior, size: int) -> PathPosterior:
        return self.client(self.model, prior, self._data(size), unit_scale(len(self.model.paths)))

    @cached_property
    def _inspected(self) -> PathPosterior:
        """With no joint prior, and at one of a few lengths, so that checks share programs."""
        return self._client(self._prior, shared_length(len(self.y)) or padded_length(len(self.y)))

    @abstractmethod
    def checked_levels(self) -> HostArray:
        """The constant paths that suit the data, if the functions are sound there."""

    def _with_priors(self, priors: PriorChoice) -> Self:
        """With these priors, and a first guess that does not yet know the data."""
        return replace(self, priors=dict(as_mapping(priors)), extras=NO_EXTRAS)

    def with_defaults(self, priors: PriorChoice) -> Self:
        """With a start for the search, and default priors about it."""
        rough = self._with_priors(priors)
        start = find_start(rough._inspected, rough.checked_levels())
        extras = Extras(start={**rough.extras.start, **start})
        chosen = choose_priors(self.model, rough.priors, 1.0, extras)
        if "joint" in chosen:
            make_prior(self.model, chosen, 1.0, extras)  # which checks it
        return replace(self, priors=chosen, extras=extras)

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

    def check_longer(self) -> None:
        self.checked_levels()

    def check_window(self, span: slice) -> None:
        _check_count(self.y.iloc[span])

    def window(self, span: slice, priors: PriorChoice) -> Problem:
        return self.bare(
            self.y.iloc[span], self.model, self.regressors.rows(span), False
        ).with_defaults(priors)

    @classmethod
    def bare(cls, y: pd.Series, model: PathModel, regressors: Regressors, check: bool) -> Self:
        """A problem that has no priors yet."""
        return cls(y, model, {}, regressors, check, classify(y, NO_RULES), zeros=NO_RULES)

    @property
    def columns(self) -> dict[str, list[str]]:
        """A `coef`, `coef_sd` or `season` with an entry for each column takes their names."""
        columns, declared = self.regressors.columns(), self.model.source.parameters
        columns["coef_sd"] = columns.get("coef", [])
        return {n: x for n, x in columns.items() if np.shape(declared.get(n)) == (len(x),)}

    @property
    def axes(self) -> Axes:
        several = {"path": self.model.names} if len(self.model.paths) > 1 else {}
        return {**super().axes, "h": several | {"time": self.y.index}}


class DensityProblem(PathProblem):
    """That of a `DensityModel`."""

    client = DensityPosterior

    def checked_levels(self) -> HostArray:
        prior, data = self._inspected.prior, self._inspected.data
        return check_density(self.model, prior.by_name(prior.marginals.guess), data, self.y.index)

    def check_functions(self) -> None:
        """Refuse a `sample` or `cdf` that disagrees with the density, unless checks are off."""
        if self.check and (self.model.sample or self.model.cdf):
            check_agreement(self.model, self._prior, self.checked_levels(), self._inspected.data)


def _check_count(y: pd.Series) -> None:
    if y.count() < FEWEST:
        raise InputError(
            f"y has {y.count()} observations that are not missing, and at least {FEWEST} are "
            f"needed. Pass a longer series."
        )


def check_custom_options(model: Any, method: Any, Z: Any, measure: Any = None) -> str:
    """The name of the sampler, if the options suit a user's model."""
    kind = "state-space model" if is_state_space(model) else "DensityModel"
    if Z is not None or measure is not None:
        raise InputError(
            f"A {kind} takes no Z and no measure. Pass such series as columns of X, and use "
            "them in its functions."
        )
    if not isinstance(method, str) or method.lower() not in ("auto", "hmc"):
        raise InputError(f"method={method!r} does not apply to a {kind}. Use method='hmc'.")
    return "hmc"


def checked_data(
    y: Any, model: Any, check: bool, X: Any, Z: Any, measure: Any, zeros: str
) -> tuple[pd.Series, Regressors]:
    """The series and its regressors, if the arguments suit a user's model."""
    check_custom_options(model, "auto", Z, measure)
    check_zeros(zeros)
    _check_count(series := as_series("y", y))
    if check_flag("check", check):
        check_order(series.index)
    return series, as_regressors(X, None, series.index, isinstance(y, pd.Series | pd.DataFrame))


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
    series, regressors = checked_data(y, model, check, X, Z, measure, zeros)
    with jax.enable_x64(True):
        traced = trace_model(model, regressors.X.shape[1])
    problem = DensityProblem.bare(series, traced, regressors, check).with_defaults(priors)
    problem.check_functions()
    return problem
