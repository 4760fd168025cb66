"""`Family`: all that the public calls ask of a family of models."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, TypeVar, cast

import jax
import numpy as np

from jaxsv._types import Params, Scalar
from jaxsv.analysis.evidence import likelihood
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Dynamics, Simulator
from jaxsv.core.model import AnyModel, ResolvedModel, ScalarModel
from jaxsv.core.parameters import check_params, rows_of_params
from jaxsv.core.presets import PriorChoice
from jaxsv.core.priors.drawing import draw_params
from jaxsv.core.scalars import Extras
from jaxsv.errors import InputError, check_count
from jaxsv.inputs.arguments import Inputs
from jaxsv.inputs.known_series import known_series, within_trace
from jaxsv.inputs.problem import Problem, SeriesProblem, checked_series
from jaxsv.inputs.settings import TRANSPORT_HMC, Method
from jaxsv.results.kernel import Kernel
from jaxsv.results.likelihood import AtParams, Filter, Filtering, filter_series
from jaxsv.results.sampled import Sampled
from jaxsv.runner.chains.run import Run
from jaxsv.storage.netcdf import Contents

GivenT = TypeVar("GivenT", bound=AnyModel)
ModelT = TypeVar("ModelT", bound=ResolvedModel)
ScalarModelT = TypeVar("ScalarModelT", bound=ScalarModel)


class Family(ABC, Generic[GivenT, ModelT]):
    """The models that share a kind of problem, a sampler and a fit.

    `GivenT` is a model as a user passes it, and `ModelT` is what `resolve` makes of that.
    """

    name: ClassVar[str]
    models: ClassVar[tuple[type[AnyModel], ...]]
    """The types of model that the family handles, both as given and as resolved."""
    fit: ClassVar[type[Sampled]]
    short_names: ClassVar[Mapping[str, AnyModel]] = {}
    inputs: ClassVar[tuple[str, ...]] = ()
    """Which of X, Z and measure the family's models take."""

    @abstractmethod
    def methods(self, model: GivenT) -> Sequence[Method]:
        """List the samplers of a model, with the default first."""

    @abstractmethod
    def prepare(self, y: Any, model: GivenT, priors: PriorChoice, inputs: Inputs) -> Problem:
        """Check a user's data and priors, and fill in the defaults."""

    @abstractmethod
    def decode(self, contents: Contents, fields: dict[str, Any]) -> Problem:
        """Rebuild the problem of a saved fit, given the `fields` that every problem has."""

    @abstractmethod
    def simulator(self, model: ModelT) -> Simulator:
        """Return the functions that simulate a resolved model."""

    @abstractmethod
    def check_params(self, model: ModelT, params: Any, extras: Extras, count: int) -> Params:
        """Check a user's values of the parameters, and give them a leading axis of `count`."""

    @abstractmethod
    def draw_params(
        self,
        rng: np.random.Generator,
        model: ModelT,
        priors: PriorChoice,
        extras: Extras,
        count: int,
    ) -> tuple[dict[str, Any], Params]:
        """Return priors that no longer follow the data, and `count` draws from them."""

    @abstractmethod
    def filter(self, y: Any, model: GivenT, params: Any, inputs: Inputs, how: Filtering) -> Filter:
        """Filter a user's data at known parameters."""

    @abstractmethod
    def log_likelihood(
        self, y: Any, model: GivenT, params: Any, inputs: Inputs, grid_size: int | None
    ) -> Scalar | np.float64:
        """Compute the exact log likelihood at known parameters, or refuse a model that has none."""

    # A family overrides the rest only where it must.

    def resolve(self, model: GivenT, columns: int) -> ModelT:
        """Put a model in the form that the library computes with, for so many columns of X."""
        return cast(ModelT, model)

    def choose_method(self, model: GivenT, name: Any, inputs: Inputs) -> Method:
        """Return the sampler that a user names, if it applies to this model and these inputs."""
        methods = {method.name: method for method in self.methods(model)}
        default = next(iter(methods.values()))
        if (method := ({"auto": default} | methods).get(str(name).lower())) is None:
            raise InputError(
                f"method={name!r} does not apply to {model.label}. Use method={default.name!r}."
            )
        return method

    def extras(self, model: ModelT, params: Any, extras: Extras) -> Extras:
        """Return the `extras` of a simulation, with any that the given parameters imply."""
        return extras

    def split_states(self, model: ModelT, given: Any, data: Data, seen: bool) -> tuple[Any, Data]:
        """Move any first states that `given` names into the data, and return the rest with those.

        `given` is a user's parameters or priors. `seen` is whether the data hold a real series.
        """
        return given, data

    def check_simulation(self, model: ModelT, params: Params, frame: Data) -> None:
        """Refuse rows of parameters at which a model cannot be simulated."""
        return

    def kernel(self, model: GivenT, priors: PriorChoice) -> Kernel:
        """Return the sampler as a block of a user's own, where a family offers that."""
        raise InputError(f"The step does not take {model.label}. Pass it residuals, or use sv.fit.")

    def restore(self, problem: Any, run: Run, model: object) -> Problem:
        """Give a loaded problem the functions of a user's model back."""
        raise InputError("This fit is of a built-in model. Leave out model=.")


class SeriesFamily(Family[GivenT, ScalarModelT]):
    """A family of one series. Its problem, its `Dynamics` and its list of scalars give the rest."""

    problem: ClassVar[type[SeriesProblem]]

    def methods(self, model: GivenT) -> Sequence[Method]:
        return [TRANSPORT_HMC]

    def prepare(self, y: Any, model: GivenT, priors: PriorChoice, inputs: Inputs) -> Problem:
        series, regressors = checked_series(y, inputs)
        with jax.enable_x64(True):
            resolved = self.resolve(model, regressors.X.shape[1])
        problem = self.problem.bare(series, resolved, regressors, check=inputs.check)
        return problem.with_defaults(priors)

    def decode(self, contents: Contents, fields: dict[str, Any]) -> Problem:
        model = self.models[0](**contents.header["model"])
        return self.problem(model=cast(ScalarModel, model), **fields)

    def simulator(self, model: ScalarModelT) -> Dynamics:
        return self.problem.dynamics_type(model)

    def check_params(self, model: ScalarModelT, params: Any, extras: Extras, count: int) -> Params:
        return rows_of_params(model, params, extras, count)

    def draw_params(
        self,
        rng: np.random.Generator,
        model: ScalarModelT,
        priors: PriorChoice,
        extras: Extras,
        count: int,
    ) -> tuple[dict[str, Any], Params]:
        return draw_params(rng, model, priors, count, extras)

    def _resolve_for(self, y: Any, model: GivenT, params: Any, inputs: Inputs) -> ScalarModelT:
        """Resolve a model in float64, or in the caller's precision if JAX is tracing the call."""
        wide = jax.config.jax_enable_x64 or not within_trace(y, params, *inputs[:3])
        with jax.enable_x64(wide):
            return self.resolve(model, inputs.columns)

    def at_params(self, y: Any, model: ScalarModelT, params: Any, inputs: Inputs) -> AtParams:
        """Check a series and the parameters that are to explain it. JAX may be tracing either."""
        data, extras, index = known_series(y, model, inputs)
        params, data = self.split_states(model, params, data, seen=True)
        return AtParams(self.simulator(model), check_params(model, params, extras), data, index)

    def filter(self, y: Any, model: GivenT, params: Any, inputs: Inputs, how: Filtering) -> Filter:
        resolved = self._resolve_for(y, model, params, inputs)
        return filter_series(self.at_params(y, resolved, params, inputs), how)

    def log_likelihood(
        self, y: Any, model: GivenT, params: Any, inputs: Inputs, grid_size: int | None
    ) -> Scalar | np.float64:
        resolved = self._resolve_for(y, model, params, inputs)
        likelihood.require_grid(self.simulator(resolved))  # before checks that cannot take tracers
        dynamics, values, data, _ = self.at_params(y, resolved, params, inputs)
        size = None if grid_size is None else check_count("grid_size", grid_size, 8)
        return likelihood.on_any_grid(dynamics, size, values, data, within_trace(values, data))
