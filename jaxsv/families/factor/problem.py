"""A checked panel, model and priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import Axes, HostArray
from jaxsv.core.data import ZeroReturns, make_data, padded_length, robust_scale
from jaxsv.core.parameters import Entry, check_value
from jaxsv.core.priors.distributions import Distribution
from jaxsv.core.priors.presets import PriorChoice
from jaxsv.core.sampler import Sampler
from jaxsv.core.scalars import Parameter, entry_label
from jaxsv.errors import InputError, check_choice, check_flag, unknown_name
from jaxsv.families.factor.checks import as_table, check_panel, find_leaders
from jaxsv.families.factor.identification import aligned
from jaxsv.families.factor.model import FactorModel, PanelData, PanelModel, parameter_shapes
from jaxsv.families.factor.modes import describe_gap, largest_gap
from jaxsv.families.factor.posterior import Panel
from jaxsv.families.factor.priors import choose_panel_priors, make_panel_prior
from jaxsv.families.factor.sampler.common import COMMON
from jaxsv.families.factor.sampler.factor import FACTOR
from jaxsv.families.returns.methods import METHODS
from jaxsv.inputs import additions
from jaxsv.inputs.calendar import extend_index
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.units import noted_unit
from jaxsv.inputs.zero_returns import check_zeros, classify, find_holidays
from jaxsv.runner.chains.run import Run
from jaxsv.runner.chains.snapshots import Checkpointer

RANGES = dict.fromkeys(["phi", "rho", "phi_common"], (-1.0, 1.0)) | {"nu": (2.0, np.inf)}
RANGES |= dict.fromkeys(["sigma", "sigma_common", "sigma_burst"], (0.0, np.inf))


def classify_panel(
    Y: pd.DataFrame, zeros: str = "auto", known: ZeroReturns | None = None
) -> ZeroReturns:
    """That of each series, as (time, series). The verdicts on the `known` days stand."""
    found = [
        classify(column, zeros, known and ZeroReturns(*(field[:, i] for field in known)))
        for i, (_, column) in enumerate(Y.items())
    ]
    rounding_variance, unscored = (np.column_stack(field) for field in zip(*found, strict=True))
    closed = find_holidays(rounding_variance > 0, Y.notna().to_numpy())
    closed[: 0 if known is None else len(known.unscored)] = False
    return ZeroReturns(rounding_variance, unscored | closed)


def panel_data(
    values: HostArray, zero_returns: ZeroReturns | None = None, size: int | None = None
) -> PanelData:
    """Prepare (time, series) values. NaN is missing."""
    size = size or padded_length(len(values) + 1)
    rounding_variance, unscored = zero_returns or classify_panel(pd.DataFrame(values))
    columns = zip(values.T, rounding_variance.T, unscored.T, strict=True)
    rows = [make_data(y, 0, size, ZeroReturns(*still))[:3] for y, *still in columns]
    return PanelData(*np.stack(rows, axis=1), np.int32(len(values)))  # type: ignore[arg-type, call-arg]


def _scales(y: pd.DataFrame, zero_returns: ZeroReturns) -> HostArray:
    return np.array([robust_scale(column) for column in zero_returns.moves(y.to_numpy()).T])


@dataclass(frozen=True, eq=False)
class PanelProblem:
    """As `Problem`. `priors` has a distribution or a value for every entry of every parameter."""

    y: pd.DataFrame
    model: PanelModel
    priors: dict[str, Any]
    zero_returns: ZeroReturns
    zeros: str = "auto"
    added: int = 0
    """The last days, which updates brought and the sampler did not see."""
    unit: str | None = None
    side_series = ()

    @cached_property
    def scales(self) -> HostArray:
        """The usual size of each series, on the days that the sampler saw."""
        seen = slice(len(self.y) - self.added)
        return _scales(self.y.iloc[seen], self.zero_returns.rows(seen))

    def extended(self, new_Y: Any, check: bool = False) -> "PanelProblem":
        """With later days, which must have the same series. `check` refuses doubtful ones."""
        y, new = self.y, as_table(new_Y, "new_Y")
        if hasattr(new_Y, "columns") and set(new.columns) == set(y.columns):
            new = new[y.columns]
        elif hasattr(new_Y, "columns") or new.shape[1] != y.shape[1]:
            raise InputError(
                f"new_Y must have the {y.shape[1]} columns of Y, and no others. Give a series "
                f"that has ended NaN, and fit again to add one."
            )
        index = extend_index(y.index, new.index, isinstance(new_Y, pd.DataFrame))
        whole = pd.DataFrame(np.vstack([y, new]), index, y.columns)
        zero_returns = classify_panel(whole, self.zeros, self.zero_returns)
        longer = replace(self, y=whole, zero_returns=zero_returns, added=self.added + len(new))
        if check:
            fresh = np.arange(len(whole)) >= len(y)
            additions.refuse(
                additions.describe_other_unit(new_Y, self.unit) or longer.faults(fresh)
            )
        return longer

    def faults(self, fresh: HostArray) -> list[str]:
        """A message for each reason to doubt the rows that `fresh` marks, given the others."""
        return additions.find_faults(self.y, fresh, self.unit)

    def days_from(self, first: int) -> PanelData:
        """The days from a position on."""
        return panel_data(self.y.to_numpy()[first:], self.zero_returns.rows(slice(first, None)))

    @cached_property
    def leaders(self) -> tuple[int, ...]:
        return find_leaders(self.model, self.y.columns)

    def sized(self, settings: Settings) -> "PanelProblem":
        """No run of a panel is short."""
        return self

    def run(
        self, settings: Settings, progress: bool | None, checkpointer: Checkpointer | None = None
    ) -> Run:
        """Sample the posterior."""
        run = settings.run(self.sampler(settings.method), self.posterior, progress, checkpointer)
        position = run.records.position[..., :1].copy()  # only warm-up has a use for the rest
        gap = run.abandoned and largest_gap(run.abandoned, run.records)
        warning = describe_gap(gap, list(self.y.columns)) if gap else ""
        records = run.records._replace(position=position)
        run = run._replace(records=records, abandoned=None, mode_warning=warning)
        return aligned(run, self.scales) if "loading_sd" in run.records.params else run

    def sampler(self, method: str) -> Sampler:
        """Each model has one."""
        return FACTOR if len(self.factors) else COMMON

    @cached_property
    def posterior(self) -> Panel:
        """The problem in the form that samplers take."""
        own, model = self.scales, self.model
        scales = np.ones(len(self.paths))  # free factors and common paths have no unit
        if isinstance(model, FactorModel):
            scales[: len(own) + len(self.leaders)] = np.append(own, own[self.leaders,])
            # The prior holds the leaders, so other leaders compile nothing.
            model = replace(model, leaders=True) if self.leaders else model
        with_priors = scales[: len(own) + len(self.factors)]
        prior = make_panel_prior(model, self.priors, with_priors, self.leaders)
        return Panel(
            model, prior, panel_data(self.y.to_numpy(), self.zero_returns), scales[:, None]
        )

    @property
    def factors(self) -> pd.Index:
        count = getattr(self.model, "factors", 0)
        return pd.Index([f"factor {j + 1}" for j in range(count)], name="factor")

    @cached_property
    def paths(self) -> pd.Index:
        """The name of each volatility path."""
        names = ["common"]
        if isinstance(self.model, FactorModel):
            names = [*self.y.columns, *self.factors, *["common", "burst"] * self.model.common]
        return pd.Index(names, name="path", tupleize_cols=False)

    @property
    def axes(self) -> Axes:
        """The labels along the axes of the parameters, of y and of h."""
        time, path = {"time": self.y.index}, {"path": self.paths}
        series, factor = {"series": self.y.columns}, {"factor": self.factors}
        shapes, usual = parameter_shapes(self.model, self.y.shape[1]), series
        own: Axes = {}
        if isinstance(self.model, FactorModel):
            own = {"beta": factor, "loading_sd": factor, "loadings": series | factor}
            usual = {"own_path": self.paths[:-2]} if self.model.common else path
        found = {name: own.get(name, usual if shape else {}) for name, shape in shapes.items()}
        return found | {"y": time | series, "h": path | time}

    @cached_property
    def scalars(self) -> list[Entry]:
        """Every scalar but the loadings that identification fixes."""
        found, axes = [], self.axes
        for name, shape in parameter_shapes(self.model, self.y.shape[1]).items():
            priors = np.array(self.priors.get(name, self.priors.get("sigma2")), dtype=object)
            for place in np.ndindex(*shape):
                if name != "loadings" or self.posterior.prior.normal.sd[place]:
                    parts = [str(x[i]) for x, i in zip(axes[name].values(), place, strict=True)]
                    label = entry_label(name, ", ".join(parts) if shape else None)
                    found.append(Entry(label, name, place, isinstance(priors[place], Distribution)))
        return found


def make_panel_problem(
    Y: Any, model: PanelModel, priors: PriorChoice, check: bool, zeros: str = "auto"
) -> PanelProblem:
    """Check a user's arguments."""
    y = check_panel(Y, model, check_flag("check", check), zeros := check_zeros(zeros))
    zero_returns = classify_panel(y, zeros)
    chosen = choose_panel_priors(
        model, priors, _scales(y, zero_returns), find_leaders(model, y.columns)
    )
    problem = PanelProblem(y, model, chosen, zero_returns, zeros, unit=noted_unit(Y))
    names = problem.paths if len(problem.factors) else y.columns
    if len(set(map(str, names))) < len(names):
        raise InputError(
            "Two series, or a series and a factor or common path, share a name. Rename the series."
        )
    return problem


def check_panel_options(method: Any, X: Any, Z: Any, measure: Any = None) -> str:
    """The name of the sampler, if the options suit a model of several series."""
    if X is not None or Z is not None:
        raise InputError("Models of several series take no regressors. Leave out X and Z.")
    if measure is not None:
        raise InputError("Models of several series take no measure. Leave it out.")
    if check_choice("method", method, ["auto", *METHODS]) not in ("auto", "hmc"):
        raise InputError(f"method={method!r} does not apply to several series. Use method='hmc'.")
    return "hmc"


def check_panel_params(model: PanelModel, params: Any) -> dict[str, HostArray]:
    """A user's parameter values as arrays. One number serves all entries of a vector."""
    lead = "loadings" if isinstance(model, FactorModel) else "mu"
    if not isinstance(params, Mapping) or not np.ndim(np.array(params.get(lead), dtype=object)):
        raise InputError(f"params must be a dictionary, whose {lead!r} has a row for each series.")
    shapes = parameter_shapes(model, len(params[lead]))
    for name in params.keys() - shapes.keys():
        raise unknown_name(f"parameter of {model}", name, shapes)
    shapes.pop("loading_sd", None)  # which y does not depend on
    if absent := [name for name in shapes if name not in params]:
        raise InputError(f"params has no {', '.join(absent)}. Add what {model} needs.")
    found = {}
    for name, shape in shapes.items():
        given, bounds = np.array(params[name], dtype=object), Parameter(name, *RANGES.get(name, ()))
        given = given[:, None] if given.shape == shape[:1] and shape[1:] == (1,) else given
        if given.shape not in ((), shape):
            order = " The series come first, and then the factors." * (lead == "loadings")
            raise InputError(f"{name} has shape {given.shape}, but needs {shape}.{order}")
        found[name] = np.reshape([check_value(bounds, x) for x in given.flat], given.shape)
    return {name: np.broadcast_to(found[name], shape) for name, shape in shapes.items()}
