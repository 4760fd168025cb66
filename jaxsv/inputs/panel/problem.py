"""A checked panel, model and priors."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import Axes, HostArray
from jaxsv.errors import InputError, check_choice, check_flag, unknown_name
from jaxsv.inputs.panel.checks import check_panel, find_leaders
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.zero_returns import check_zeros, classify
from jaxsv.models.data import ZeroReturns, make_data, padded_length, robust_scale
from jaxsv.models.distributions import Distribution
from jaxsv.models.panel import FactorModel, PanelData, PanelModel, parameter_shapes
from jaxsv.models.parameters import Entry, check_value
from jaxsv.models.scalars import Parameter, entry_label
from jaxsv.priors.panel import choose_panel_priors, make_panel_prior
from jaxsv.priors.resolve import PriorChoice
from jaxsv.runner.chains.run import Run
from jaxsv.runner.chains.snapshots import Checkpointer
from jaxsv.samplers.base import Sampler
from jaxsv.samplers.methods import METHODS
from jaxsv.samplers.panel.base import Panel
from jaxsv.samplers.panel.common import COMMON
from jaxsv.samplers.panel.factor import FACTOR

RANGES = {"phi": (-1.0, 1.0), "rho": (-1.0, 1.0), "sigma": (0.0, np.inf)}


def classify_panel(
    Y: pd.DataFrame, zeros: str = "auto", known: ZeroReturns | None = None
) -> ZeroReturns:
    """That of each series, as (time, series)."""
    found = [
        classify(column, zeros, known and ZeroReturns(*(field[:, i] for field in known)))
        for i, (_, column) in enumerate(Y.items())
    ]
    return ZeroReturns(*(np.column_stack(field) for field in zip(*found, strict=True)))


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
    side_series = ()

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
        return settings.run(self.sampler(settings.method), self.posterior, progress, checkpointer)

    def sampler(self, method: str) -> Sampler:
        """Each model has one."""
        return FACTOR if self.leaders else COMMON

    @cached_property
    def posterior(self) -> Panel:
        """The problem in the form that samplers take."""
        own, model = _scales(self.y, self.zero_returns), self.model
        scales = np.append(own, own[self.leaders,]) if self.leaders else np.ones(1)
        prior = make_panel_prior(model, self.priors, scales, self.leaders)
        # The prior holds the leaders, so other leaders compile nothing.
        model = replace(model, leaders=None) if isinstance(model, FactorModel) else model
        return Panel(
            model, prior, panel_data(self.y.to_numpy(), self.zero_returns), scales[:, None]
        )

    @property
    def factors(self) -> pd.Index:
        return pd.Index([f"factor {j + 1}" for j in range(len(self.leaders))], name="factor")

    @cached_property
    def paths(self) -> pd.Index:
        """The name of each volatility path."""
        names = [*self.y.columns, *self.factors] if self.leaders else ["common"]
        return pd.Index(names, name="path", tupleize_cols=False)

    @property
    def axes(self) -> Axes:
        """The labels along the axes of the parameters, of y and of h."""
        time, path = {"time": self.y.index}, {"path": self.paths}
        series, factor = {"series": self.y.columns}, {"factor": self.factors}
        own = {"beta": factor, "loadings": series | factor} if self.leaders else {}
        shapes = parameter_shapes(self.model, self.y.shape[1])
        usual = path if self.leaders else series
        found = {name: own.get(name, usual if shape else {}) for name, shape in shapes.items()}
        return found | {"y": time | series, "h": path | time}

    @property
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
    problem = PanelProblem(y, model, chosen, zero_returns, zeros)
    if len(set(map(str, [*y.columns, *problem.factors]))) < y.shape[1] + len(problem.factors):
        raise InputError("Two series, or a series and a factor, share a name. Rename the series.")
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
