"""`DensityModel`, and the form of it that the library computes with."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxsv._types import Params
from jaxsv.errors import InputError, check_choice, check_number
from jaxsv.models import distributions
from jaxsv.models.custom.tracing import Traced, absent, is_fusable
from jaxsv.models.distributions import Beta, Distribution, HalfNormal, Normal
from jaxsv.models.scalars import Parameter, entry_label

DYNAMICS, MOST_PATHS = ("autoregression", "random_walk"), 5
SIGNATURES = {
    "log_density": "params, h, y, x",
    "sample": "key, params, h, x",
    "cdf": "params, h, y, x",
    "shock": "params, h, y, x",
}
NEEDS = {
    "sample": "sample=, a function (key, params, h, x) that draws one date's y",
    "cdf": "cdf=, a function (params, h, y, x) that gives the chance of at most y",
}
RESERVED = ("joint", "h", "y", "chain", "draw", "time", "vol_coef")
CONSTRAINED = ("ar", "ma", "phi", "rho")


@dataclass(frozen=True, eq=False, repr=False)
class DensityModel:
    """Your own model: Gaussian paths h, and any density of each date's y given them.

    Every function gets one date, and must be one that JAX can trace. `params` has every parameter
    by name, and `x` is the date's row of `X`, which is empty if there is none.

    Args:
        log_density: `(params, h, y, x)` gives the log density of y, or the log of its probability.
        parameters: More parameters, each with its default prior, whose support is its range. A
            list of priors makes a vector.
        paths: `"autoregression"`, with `mu`, `phi` and `sigma`, or `"random_walk"`, which starts at
            `mu`. With a dictionary of these, `h` is a dictionary too, and the parameters are
            `mu_name`, `sigma_name` and so on.
        sample: `(key, params, h, x)` draws y. Simulation and forecasts need it.
        cdf: `(params, h, y, x)` gives the chance of a value of at most y. Without it, residuals
            and risk come from samples.
        shock: `(params, h, y, x)` gives the date's standard normal shock. Each path's next move
            then has a correlation `rho` with it.
    """

    log_density: Callable
    parameters: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    paths: str | Mapping[str, str] = field(default="autoregression", kw_only=True)
    sample: Callable | None = field(default=None, kw_only=True)
    cdf: Callable | None = field(default=None, kw_only=True)
    shock: Callable | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for role, signature in SIGNATURES.items():
            if not callable(given := getattr(self, role)) and (
                given is not None or role == "log_density"
            ):
                raise InputError(f"{role} must be a function of ({signature}), not {given!r:.60}.")
        object.__setattr__(self, "paths", _check_paths(self.paths))
        object.__setattr__(self, "parameters", _check_parameters(self.parameters))
        taken = {x.name + end for x in _path_parameters(self, {}) for end in ("", "2" * x.squared)}
        for name, prior in self.parameters.items():
            if name in (*taken, *RESERVED) or (name in CONSTRAINED and isinstance(prior, list)):
                raise InputError(
                    f"The name {name!r} in parameters has a meaning of its own. Choose another, or "
                    f"give the prior of a path's parameter by priors= in sv.fit."
                )

    def __repr__(self) -> str:
        return f"DensityModel({getattr(self.log_density, '__name__', 'log_density')})"


def _check_paths(paths: Any) -> str | dict[str, str]:
    if not isinstance(paths, Mapping):
        return check_choice("kind of path", paths, DYNAMICS)
    if not 0 < len(paths) <= MOST_PATHS or not all(
        isinstance(x, str) and x.isidentifier() for x in paths
    ):
        raise InputError(
            f"paths must name 1 to {MOST_PATHS} paths by plain words, such as {{'noise': "
            f"'random_walk'}}, not {paths!r:.80}."
        )
    return {name: check_choice("kind of path", kind, DYNAMICS) for name, kind in paths.items()}


def _check_parameters(parameters: Any) -> dict[str, Any]:
    parameters = {} if parameters is None else parameters
    if not isinstance(parameters, Mapping) or not all(
        isinstance(x, str) and x.isidentifier() for x in parameters
    ):
        raise InputError(
            f"parameters must give a prior for each plain name, such as {{'shape': "
            f"sv.priors.Gamma(4, 2)}}, not {parameters!r:.80}."
        )

    def check(name: str, prior: Any) -> Any:
        try:
            return prior if isinstance(prior, Distribution) else check_number(name, prior)
        except InputError:
            raise InputError(
                f"The prior of {name} must be a distribution from sv.priors, a number that fixes "
                f"it, or a list of these, not {prior!r:.60}."
            ) from None

    return {
        name: [check(name, x) for x in prior]
        if isinstance(prior, list | tuple) and prior
        else check(name, prior)
        for name, prior in parameters.items()
    }


def _suffixes(model: DensityModel) -> dict[str, str]:
    """The dynamics of each path, by the ending of its parameters' names."""
    paths = model.paths
    return (
        {"": paths}
        if isinstance(paths, str)
        else {f"_{name}": kind for name, kind in paths.items()}
    )


def _declared(name: str, prior: Any, **fields: Any) -> Parameter:
    return Parameter(name, prior=lambda _: prior, **fields)


def _path_parameters(model: DensityModel, start: Mapping[str, tuple]) -> list[Parameter]:
    found = []
    for end, kind in _suffixes(model).items():
        level, stationary = start.get(f"mu{end}", (0.0,))[0], kind == "autoregression"
        found.append(_declared(f"mu{end}", Normal(round(level, 2), 5), guess=level))
        found += [_declared(f"phi{end}", Beta(5, 1.5), low=-1.0, high=1.0, guess=0.9)] * stationary
        prior, guess = (HalfNormal(1), 0.3) if stationary else (HalfNormal(0.3), 0.15)
        found.append(_declared(f"sigma{end}", prior, low=0.0, guess=guess, squared=True))
        found += [_declared(f"rho{end}", Beta(4, 4), low=-1.0, high=1.0)] * bool(model.shock)
    return found


def _typical(prior: Any) -> tuple[float, float]:
    """A central value of a prior, and a unit that suits it."""
    match prior:
        case Normal(mean, sd) | distributions.TruncatedNormal(mean, sd):
            return mean, sd
        case distributions.Uniform(low, high):
            return (low + high) / 2, high - low
        case Beta(a, b):
            return a / (a + b), 1.0
        case HalfNormal(sd):
            value = 0.67 * sd
        case distributions.LogNormal(mean):
            value = math.exp(mean)
        case distributions.Gamma(shape, rate):
            value = shape / rate
        case distributions.InverseGamma(shape, scale):
            value = scale / shape
        case distributions.Exponential(rate):
            value = 0.7 / rate
        case _:
            return 0.0, 1.0
    return value, 3 * value


def declared_parameters(model: DensityModel, start: Mapping[str, tuple]) -> list[Parameter]:
    """Every scalar. `start` may give, by label, a better value and unit than the prior does."""
    found = _path_parameters(model, start)
    for name, priors in model.parameters.items():
        for entry, prior in enumerate(priors) if isinstance(priors, list) else [(None, priors)]:
            value, unit = start.get(entry_label(name, entry), _typical(prior))
            low, high = (
                prior.support() if isinstance(prior, Distribution) else (-math.inf, math.inf)
            )
            low, high = (0.0, 1.0) if isinstance(prior, Beta) else (low, high)
            found.append(
                _declared(
                    name,
                    prior,
                    low=low,
                    high=high,
                    guess=value / unit,
                    entry=entry,
                    spread=1 / unit,
                )
            )
    return found


@dataclass(frozen=True, repr=False)
class TracedModel:
    """A `DensityModel` with its functions traced. Two are equal if they compute the same."""

    source: DensityModel = field(compare=False)
    name: str = field(compare=False)
    paths: tuple[tuple[str, str], ...]
    """The ending of each path's parameters, and its dynamics."""
    log_density: Any = absent
    sample: Any = None
    cdf: Any = None
    shock: Any = None
    fusable: bool = False
    columns: int = 0
    """Those of X."""
    ar = 0

    def __repr__(self) -> str:
        return self.name

    @property
    def names(self) -> list[str]:
        """Those of the paths."""
        return [end[1:] or "h" for end, _ in self.paths]

    @property
    def digest(self) -> str:
        """Text that changes with the posterior, for a checkpoint."""
        return repr(self.paths) + "".join(x.digest for x in (self.log_density, self.shock) if x)

    @property
    def discrete(self) -> bool:
        """Whether `sample` gives whole numbers."""
        return isinstance(self.sample, Traced) and self.sample.result.dtype.kind in "biu"

    def parts(self, params: Params) -> list[Params]:
        """The parameters of each path, without their endings."""
        roles = [
            ("mu", "sigma", *["phi"] * (kind == "autoregression"), *["rho"] * bool(self.shock))
            for _, kind in self.paths
        ]
        return [
            {x: params[x + end] for x in own}
            for own, (end, _) in zip(roles, self.paths, strict=True)
        ]

    def state(self, rows: Any) -> Any:
        """`h` as the user's functions take it, from a row for each path."""
        return dict(zip(self.names, rows, strict=True)) if self.paths[0][0] else rows[0]

    def require(self, purpose: str, *roles: str) -> None:
        """Refuse to go on without the model's code, or with none of these functions."""
        if self.log_density is absent:
            absent()
        if roles and not any(getattr(self, role) for role in roles):
            needs = ", or else ".join(NEEDS[role] for role in roles)
            raise InputError(f"{purpose} needs {needs}. Add it to the DensityModel.")


def untraced(model: DensityModel, name: str) -> TracedModel:
    """The structure alone, as a saved fit has it."""
    shock = model.shock and absent
    return TracedModel(model, name, tuple(_suffixes(model).items()), shock=shock)


def trace_model(model: DensityModel | TracedModel, columns: int) -> TracedModel:
    """Trace the functions as they are now, in the present precision, for so many regressors."""
    if isinstance(model, TracedModel):
        return model
    shell, zero = untraced(model, repr(model)), np.zeros(())
    if model.log_density is absent:
        absent()
    params = {
        p.name: zero if p.entry is None else np.zeros(p.entry + 1)
        for p in declared_parameters(model, {})
    }
    h, x = shell.state([zero] * len(shell.paths)), np.zeros(columns)
    traced = {
        role: Traced(
            role,
            signature,
            source,
            (params, h, x) if role == "sample" else (params, h, zero, x),
            jax.config.jax_enable_x64,
        )
        for role, signature in SIGNATURES.items()
        if (source := getattr(model, role)) is not None
    }

    def total(params: Params, h: Any, y: Any, x: Any) -> Any:
        used = (traced[role] for role in ("log_density", "shock") if role in traced)
        return sum(jax.vmap(function, (None, 0, 0, 0))(params, h, y, x).sum() for function in used)

    dates = jax.tree.map(lambda leaf: np.zeros((2, *leaf.shape)), (h, zero, x))
    fusable = is_fusable(jax.value_and_grad(total, (0, 1)), params, *dates)
    return TracedModel(model, shell.name, shell.paths, fusable=fusable, columns=columns, **traced)
