"""`StateSpaceModel`, and the form of it that the library computes with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxsv._types import Params
from jaxsv.core.data import Data
from jaxsv.core.digest import is_fusable
from jaxsv.core.priors.distributions import Normal
from jaxsv.errors import InputError, check_number
from jaxsv.families.declared.model import (
    RESERVED,
    PathModel,
    check_structure,
    declared_parameters,
    is_plain_names,
    suffixes,
)
from jaxsv.families.declared.tracing import absent
from jaxsv.families.state_space.system import Feedback, Matrices, System, Systems

MOST_STATES = 64


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceModel:
    """Your own model: Gaussian paths h, and a linear Gaussian state-space model given them.

    The matrices have the names that statsmodels gives them::

        y[t]       = obs_intercept + design @ state[t] + N(0, obs_cov)
        state[t+1] = state_intercept + transition @ state[t] + N(0, state_cov)

    Args:
        matrices: `(params, h, x)` gives a dictionary of those matrices for one date, in JAX. The
            intercepts may be left out. `state_cov` may be singular, and `obs_cov` zero.
        states: Their names in order, each with its distribution on the first date: an
            `sv.priors.Normal`, or a number that fixes it. A list of these makes several states.
        parameters: More parameters with their default priors, as for a `DensityModel`. An
            `sv.priors.InverseWishart` makes a covariance matrix.
        paths: The kind of each path, as for a `DensityModel`.
        feedback: `(params, y, x)` gives what a date's y adds to the next value of h, as a
            dictionary if the paths have names. A missing y adds nothing.

    Example:
        This is a local level, observed with noise that has stochastic volatility.

        >>> def matrices(params, h, x):
        ...     return {"design": 1, "obs_cov": jnp.exp(h), "transition": 1, "state_cov": 0.01}
        >>> model = sv.StateSpaceModel(matrices, states={"level": sv.priors.Normal(0, 10)})
        >>> sv.simulate(model, {"mu": 0, "phi": 0.9, "sigma": 0.2}, 200).states["level"].shape
        (200,)
    """

    matrices: Callable
    states: Mapping[str, Any] = field(kw_only=True)
    parameters: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    paths: str | Mapping[str, str] = field(default="autoregression", kw_only=True)
    feedback: Callable | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.matrices):
            raise InputError(
                f"matrices must be a function of (params, h, x), not {self.matrices!r:.60}."
            )
        if not (self.feedback is None or callable(self.feedback)):
            raise InputError(
                f"feedback must be a function of (params, y, x), not {self.feedback!r:.60}."
            )
        check_structure(self)
        if not (self.states and is_plain_names(self.states)):
            raise InputError(
                f"states must give a distribution for each plain name, such as {{'trend': "
                f"sv.priors.Normal(0, 10)}}, not {self.states!r:.80}."
            )
        states = {name: check_first(name, given) for name, given in self.states.items()}
        object.__setattr__(self, "states", states)
        wanted = declared_parameters(self, {})
        taken = {*RESERVED, *(x.name + end for x in wanted for end in ("", "2" * x.squared))}
        if shared := [name for name in states if name in taken]:
            raise InputError(f"The name {shared[0]!r} in states has another meaning. Rename it.")
        if (count := len(state_layout(self))) > MOST_STATES:
            raise InputError(f"states has {count} states. Use at most {MOST_STATES}.")

    def __repr__(self) -> str:
        return f"StateSpaceModel({getattr(self.matrices, '__name__', 'matrices')})"


def check_first(name: str, given: Any) -> Any:
    """The distribution of a state on the first date, or a list of them."""

    def check(entry: Any) -> Any:
        try:
            return entry if isinstance(entry, Normal) else check_number(name, entry)
        except InputError:
            raise InputError(
                f"The first value of the state {name} must be an sv.priors.Normal, a number that "
                f"fixes it, or a list of these, not {entry!r:.60}."
            ) from None

    listed = isinstance(given, list | tuple) or np.ndim(given) == 1
    return list(map(check, given)) if listed and len(given) else check(given)


def state_layout(model: StateSpaceModel) -> tuple[tuple[str, int | None], ...]:
    """The name of each state, and its entry where it is one of a list."""
    return tuple(
        (name, entry)
        for name, given in model.states.items()
        for entry in (range(len(given)) if isinstance(given, list) else [None])
    )


@dataclass(frozen=True, repr=False)
class TracedStateSpace(PathModel):
    """A `StateSpaceModel` with its functions traced."""

    states: tuple[tuple[str, int | None], ...] = ()
    matrices: Any = absent
    feedback: Any = None
    varying: tuple[str, ...] = ()
    """The matrices that follow h or x."""
    has_transition: bool = True
    """False where it is always the identity, which saves most of the Kalman filter's work."""
    trend: Any = field(default=None, compare=False)
    """The `TrendModel` that it was made from, if any."""

    @property
    def digest(self) -> str:
        return repr(self.paths) + "".join(x.digest for x in (self.matrices, self.feedback) if x)

    @property
    def has_code(self) -> bool:
        return self.matrices is not absent

    @property
    def seasonality(self) -> str | None:
        return self.trend and self.trend.seasonality

    def by_state(self, values: Any) -> dict[str, Any]:
        """Split values, whose last axes are (state, time), by name."""
        return {
            name: values[..., i if entry is None else slice(i - entry, i + 1), :]
            for i, (name, entry) in enumerate(self.states)
        }

    def _used(self, params: Params, rows: Any, x: Array) -> dict[str, Array]:
        found = self.matrices(params, self.state(rows), x)
        return {name: x for name, x in found.items() if self.has_transition or name != "transition"}

    def system(self, params: Params, rows: Any, x: Array) -> System:
        """That of a date on which the paths have these values."""
        return System(**self._used(params, rows, x))

    def systems(self, params: Params, rows: Array, data: Data) -> Systems:
        """Those of all dates. The padding repeats the first, where they are known to be finite."""
        real, X = jnp.arange(len(data.y)) < data.length, jnp.asarray(data.regressors)
        rows, X = jnp.where(real, rows, rows[:, :1]), jnp.where(real, X, X[:, :1])
        first = self._used(params, rows[:, 0], X[:, 0])
        each = jax.vmap(self._used, (None, 1, 1))(params, rows, X)
        return Systems(
            {name: x for name, x in first.items() if name not in self.varying},
            {name: x for name, x in each.items() if name in self.varying},
        )

    def pushes(self, params: Params, y: Array, x: Array, observed: Array) -> list:
        """What a date adds to each path's next value."""
        if self.feedback is None:
            return [0.0] * len(self.paths)
        pushes = self.feedback(params, jnp.where(observed > 0, y, 1.0), x)
        return [jnp.where(observed > 0, push, 0.0) for push in pushes]

    def pushes_by_date(self, params: Params, data: Data) -> list:
        """The same for all dates."""
        if self.feedback is None:
            return [0.0] * len(self.paths)
        first, seen = data.observed.argmax(), data.observed > 0
        y, X = jnp.asarray(data.y), jnp.asarray(data.regressors)
        y, X = jnp.where(seen, y, y[first]), jnp.where(seen, X, X[:, first, None])
        return [seen * x for x in jax.vmap(self.feedback, (None, 0, 1))(params, y, X)]


def untraced_state_space(model: StateSpaceModel, name: str) -> TracedStateSpace:
    """The structure alone, as a saved fit has it."""
    feedback = model.feedback and absent
    return TracedStateSpace(
        model, name, suffixes(model), states=state_layout(model), feedback=feedback
    )


def trace_state_space(model: StateSpaceModel, columns: int) -> TracedStateSpace:
    """Trace the functions as they are now, in the present precision, for so many regressors."""
    if model.matrices is absent:
        absent()
    shell, x64 = untraced_state_space(model, repr(model)), jax.config.jax_enable_x64
    params, h, x = example = shell.example(columns)
    matrices = Matrices("matrices", "params, h, x", model.matrices, example, x64, len(shell.states))
    feedback = model.feedback and Feedback(
        "feedback", "params, y, x", model.feedback, (params, np.zeros(()), x), x64, shell.names
    )
    has_transition = matrices.depends_on(0, 1, 2)["transition"]
    if not has_transition:
        with jax.ensure_compile_time_eval():
            transition = jax.jit(lambda: matrices(*example)["transition"]).lower().compile()()
        has_transition = not np.array_equal(transition, np.eye(len(shell.states)))

    def total(params: Params, h: Any, x: Array) -> Any:
        def one(h: Any, x: Array) -> Any:
            return matrices(params, h, x), feedback and feedback(params, x.sum(), x)

        return sum(leaf.sum() for leaf in jax.tree.leaves(jax.vmap(one)(h, x)))

    dates = jax.tree.map(lambda leaf: np.zeros((2, *leaf.shape)), (h, x))
    return replace(
        shell,
        fusable=is_fusable(jax.value_and_grad(total, (0, 1)), params, *dates),
        columns=columns,
        matrices=matrices,
        feedback=feedback,
        varying=tuple(name for name, moves in matrices.depends_on(1, 2).items() if moves),
        has_transition=has_transition,
    )
