"""The two models of several series (Hiraki, Chib and Omori 2025, section 5).

Each has a set of volatility paths, which are univariate autoregressions. A factor model has one
for each series, then one for each factor, and last the two of any common log-variance. The common
volatility model has just one.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsv._types import HostArray, Params
from jaxsv.core.data import Data, ObservationModel
from jaxsv.core.model import ResolvedModel
from jaxsv.core.special import namespace
from jaxsv.errors import InputError, check_choice, check_count, check_flag
from jaxsv.families.returns.model import Model
from jaxsv.families.returns.observation.terms import Branch, Day, no_jump, plain_error

OWN_NAMES = ("mu", "phi", "sigma", "rho", "nu")
"""The parameters of a factor model that have an entry for each series and each factor."""
COMMON_NAMES = {"phi_common": "phi", "sigma_common": "sigma", "sigma_burst": "tau"}
COMMON_PATH = Model(errors="lognormal")
"""The model that has the parameters of the common log-variance, under those other names."""


@dataclass(frozen=True, repr=False)
class FactorModel(ResolvedModel):
    """Series that share a few factors. Each factor, and each series' own error, has a volatility.

    The defaults are those that we recommend for the risk of a portfolio. With `X=` in a call, each
    series also has its own coefficients `coef` on those regressors.

    Args:
        factors: The number of factors.
        in_mean: Whether a factor's mean is its `beta` times its volatility. By default every
            series has mean zero, so that a forecast of risk carries no drift.
        leverage: Whether each shock has correlation `rho` with its own next volatility.
        leaders: By default all loadings are free, and the factors that are not needed shrink.
            Otherwise, for each factor, the name or position of the series that loads 1 on it and 0
            on all later ones. With `True` the first series lead.
        errors: `"t"` or `"normal"`, for the series' own errors and the factors alike.
        common: Whether every log-variance gains the same term: an autoregression, plus a burst
            that is new each day.

    Example:
        The second is the model of Hiraki, Chib and Omori (2025).

        >>> model = sv.FactorModel(2)
        >>> paper = sv.FactorModel(2, in_mean=True, leaders=True, errors="normal", common=False)
    """

    factors: int = 1
    in_mean: bool = False
    leverage: bool = False
    leaders: tuple[Hashable, ...] | bool | None = False
    errors: str = "t"
    common: bool = True

    kind = "factor"
    of_returns = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", check_count("factors", self.factors, 1))
        object.__setattr__(self, "errors", check_choice("errors", self.errors, ("normal", "t")))
        for name in ("in_mean", "leverage", "common"):
            object.__setattr__(self, name, check_flag(name, getattr(self, name)))
        if self.leaders is None or isinstance(self.leaders, bool | np.bool_):
            object.__setattr__(self, "leaders", self.leaders in (None, True))
            return
        single = isinstance(self.leaders, str) or not np.iterable(self.leaders)
        leaders = (self.leaders,) if single else tuple(self.leaders)
        if len(leaders) != self.factors or not all(isinstance(x, Hashable) for x in leaders):
            raise InputError(
                f"leaders is {self.leaders!r}. Name one series for each of the {self.factors} "
                f"factor(s)."
            )
        object.__setattr__(self, "leaders", leaders)

    def __repr__(self) -> str:
        changed = [x.name for x in fields(self)[1:] if getattr(self, x.name) != x.default]
        return (
            f"FactorModel({', '.join(f'{x}={getattr(self, x)!r}' for x in ['factors', *changed])})"
        )


@dataclass(frozen=True)
class CommonVolatilityModel(ResolvedModel):
    """Uncorrelated series whose volatilities move together: exp((mu[i] + h[t]) / 2).

    Args:
        in_mean: Whether series i has the mean `beta[i]` exp(h[t] / 2).

    Example:
        >>> truth = {"mu": [0, -1, 1], "phi": 0.95, "sigma": 0.2, "beta": 0}
        >>> sv.simulate(sv.CommonVolatilityModel(), truth, 250).y.shape
        (250, 3)
    """

    in_mean: bool = True

    kind = "common"
    of_returns = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "in_mean", check_flag("in_mean", self.in_mean))


PanelModel = FactorModel | CommonVolatilityModel


def path_model(model: PanelModel) -> Model:
    """Return the univariate model that each path follows."""
    plain = Model("sd" if model.in_mean else None)
    if isinstance(model, FactorModel):
        return replace(plain, leverage=model.leverage, errors=model.errors)
    return plain


def parameter_shapes(
    model: PanelModel, series: int, columns: int = 0
) -> dict[str, tuple[int, ...]]:
    """Return the shape of every parameter, in the order of summaries, for so many columns of X."""
    shapes: dict[str, tuple[int, ...]]
    coef = {"coef": (series, columns)} if columns else {}
    if isinstance(model, CommonVolatilityModel):
        shapes = {"mu": (series,), "phi": (), "sigma": ()}
        return shapes | ({"beta": (series,)} if model.in_mean else {}) | coef
    names = ["mu", "phi", "sigma"] + ["rho"] * model.leverage + ["nu"] * (model.errors == "t")
    shapes = dict.fromkeys(names, (series + model.factors,))
    shapes |= {"beta": (model.factors,)} if model.in_mean else {}
    shapes |= dict.fromkeys(COMMON_NAMES, ()) if model.common else {}
    shapes |= {"loading_sd": (model.factors,)} if model.leaders is False else {}
    return shapes | {"loadings": (series, model.factors)} | coef


class PooledObservation(NamedTuple):
    """The common model's pooled series: `observed` values of y = exp(h/2) (beta_weight + ε)."""

    beta_weight: Array

    def branch(self, params: Params, day: Day, h: Array) -> Branch:
        return no_jump(plain_error(params, day, h, self.beta_weight))


class PanelData(NamedTuple):
    """A panel for compiled code, with a row for each series and a day or more of padding."""

    y: Float[Array, "series time"]
    observed: Float[Array, "series time"]
    rounding_variance: Float[Array, "series time"]
    length: Int[Array, ""]
    regressors: Float[Array, "column time"] | None = None

    @property
    def columns(self) -> int:
        """The number of columns of X."""
        return 0 if self.regressors is None else len(self.regressors)

    def net(self, coef: Array | HostArray | None) -> "PanelData":
        """Return the panel of what these coefficients of X leave, which has no regressors."""
        if coef is None or self.regressors is None:
            return self
        return self._replace(y=self.y - self.observed * (coef @ self.regressors), regressors=None)

    def one_series(
        self,
        y: Array,
        observed: Array,
        rounding_variance: Array,
        observation_model: ObservationModel | None = None,
    ) -> Data:
        """Make the `Data` of one series on the panel's days, with no lags or regressors."""
        none = jnp.zeros((0, len(y)))
        data = Data(y, observed, rounding_variance, none, none, none, self.length, self.length - 1)
        return data._replace(observation_model=observation_model)


def path_params(params: Mapping[str, Any]) -> Params:
    """Return the parameters of every path's autoregression, along the last axis."""
    xp = namespace(params)
    if "loadings" not in params:
        phi, sigma = params["phi"][..., None], params["sigma"][..., None]
        return {"mu": 0 * phi, "phi": phi, "sigma": sigma}
    by_shock = {name: params[name] for name in ("mu", "phi", "sigma", "rho") if name in params}
    if "sigma_burst" not in params:
        return by_shock
    phi, sigma, burst = (params[name] for name in COMMON_NAMES)
    last = {"phi": [phi, 0 * phi], "sigma": [sigma, burst]}
    return {
        name: xp.concatenate([x, xp.stack(last.get(name, [0 * phi] * 2), -1)], -1)
        for name, x in by_shock.items()
    }


class Shocks(NamedTuple):
    """The independent normals of a day: each series' own error, and then each factor."""

    mean: Float[Any, "... shock"]
    variance: Float[Any, "... shock"]


def log_variances(params: Mapping[str, Any], h: Any) -> Any:
    """Return each shock's log-variance, without its error scale, given h as (..., path)."""
    if "loadings" not in params:
        return params["mu"] + h
    return h[..., :-2] + h[..., -2:].sum(-1, keepdims=True) if "sigma_burst" in params else h


def premia(params: Mapping[str, Any]) -> Any:
    """Return the mean of each of the `Shocks` over its volatility."""
    xp = namespace(params)
    if "beta" not in params:
        return 0.0
    if "loadings" not in params:
        return params["beta"] * xp.exp(-params["mu"] / 2)
    none = xp.zeros((*params["beta"].shape[:-1], params["loadings"].shape[-2]))
    return xp.concatenate([none, params["beta"]], -1)


def day_shocks(
    params: Mapping[str, Any], h: Any, error_scale: Any = None, move: Any = None
) -> Shocks:
    """Return the distribution of a day's shocks given h, in NumPy or in JAX.

    It may also be given their `error_scale` λ, and the standard normal `move` of each path to the
    next day. An unknown λ counts at its mean.
    """
    xp = namespace(params, h)
    if error_scale is None:
        error_scale = params["nu"] / (params["nu"] - 2) if "nu" in params else 1.0
    variance, centre, unexplained = xp.exp(log_variances(params, h)), premia(params), 1.0
    if move is not None and "rho" in params:
        hint = params["rho"] * move[..., : variance.shape[-1]]
        centre, unexplained = centre + xp.sqrt(error_scale) * hint, 1 - params["rho"] ** 2
    return Shocks(centre * xp.sqrt(variance), variance * error_scale * unexplained)


def loadings_of(params: Mapping[str, Any]) -> Any:
    """Return the loadings, which for the common volatility model have no columns."""
    return params["loadings"] if "loadings" in params else params["mu"][..., None][..., :0]


def select_series(params: dict[str, Any], places: list[int]) -> tuple[dict, list[int]]:
    """Return the parameters of the model of some series alone, and the paths that it has."""
    if "coef" in params:
        params = params | {"coef": params["coef"][..., places, :]}
    if "loadings" not in params:
        return params | {n: params[n][..., places] for n in ("mu", "beta") if n in params}, [0]
    series, size = params["loadings"].shape[-2:]
    paths = [*places, *range(series, series + size + 2 * ("sigma_burst" in params))]
    selected = {n: params[n][..., paths[: len(places) + size]] for n in OWN_NAMES if n in params}
    return params | selected | {"loadings": params["loadings"][..., places, :]}, paths


class DayDistribution(NamedTuple):
    """y = mean + sd ε + exposure @ ζ, for independent standard normal ε and ζ."""

    mean: Float[Any, "... series"]
    sd: Float[Any, "... series"]
    exposure: Float[Any, "... series factor"]

    @classmethod
    def of(cls, loadings: Any, shocks: Shocks) -> "DayDistribution":
        """Make the distribution of y, which is the series' own errors plus loadings @ factors."""
        series, mean, sd = loadings.shape[-2], shocks.mean, shocks.variance**0.5
        shared = (loadings @ mean[..., series:, None])[..., 0]
        return cls(mean[..., :series] + shared, sd[..., :series], loadings * sd[..., None, series:])


def day_distribution(params: Mapping[str, Any], h: Any) -> DayDistribution:
    """Return the mean and covariance of y, less the part of any X, given h as (..., path)."""
    return DayDistribution.of(loadings_of(params), day_shocks(params, h))


def regression_mean(params: Mapping[str, Any], x: HostArray) -> Any:
    """Return what a row of X adds to the mean of each series, which is zero without regressors."""
    return params["coef"] @ x if "coef" in params else 0.0


def pool(params: Params, data: PanelData) -> tuple[Data, Array]:
    """Pool the common model's series into one with `beta` 1. Also give the log density left out."""
    data = data.net(params.get("coef"))
    precision, count = data.observed * jnp.exp(-params["mu"])[:, None], data.observed.sum(0)
    beta, divisor = params.get("beta", 0 * params["mu"])[:, None], jnp.maximum(count, 1)
    y = jnp.sqrt((precision * data.y**2).sum(0) / divisor)
    beta_weight = (precision * data.y * beta).sum(0) / (divisor * jnp.where(y > 0, y, 1))
    rounding_variance = (precision * data.rounding_variance).sum(0) / divisor
    rest = count * beta_weight**2 - (precision * beta**2).sum(0) - params["mu"] @ data.observed
    return data.one_series(y, count, rounding_variance, PooledObservation(beta_weight)), rest / 2


def pooled_params(params: Params) -> Params:
    """Return the parameters of the series that `pool` gives."""
    return {"mu": jnp.zeros(()), "beta": jnp.ones(())} | {n: params[n] for n in ("phi", "sigma")}
