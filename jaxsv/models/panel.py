"""The two models of several series (Hiraki, Chib and Omori 2025, section 5).

Each has a set of volatility paths, which are univariate autoregressions. A factor model has one
for each series and then one for each factor, and the common model has just one.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsv._types import Key, Params
from jaxsv.errors import InputError, check_count, check_flag
from jaxsv.models import state
from jaxsv.models.data import Data, ObservationModel
from jaxsv.models.innovations.base import Jump
from jaxsv.models.model import Model
from jaxsv.models.observation.terms import UNIT_SCALE, Branch, Day, no_jump, plain_error, with_jump


@dataclass(frozen=True)
class FactorModel:
    """Series that share a few factors. Each factor, and each series' own error, has a volatility.

    Args:
        factors: The number of factors.
        in_mean: Whether a factor's mean is its `beta` times its volatility.
        leverage: Whether each shock has correlation `rho` with its own next volatility.
        leaders: For each factor, the name or position of the series that loads 1 on it and 0 on
            all later ones. By default the first series lead.
    """

    factors: int = 1
    in_mean: bool = True
    leverage: bool = False
    leaders: tuple[Hashable, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "factors", check_count("factors", self.factors, 1))
        for name in ("in_mean", "leverage"):
            object.__setattr__(self, name, check_flag(name, getattr(self, name)))
        if self.leaders is None:
            return
        single = isinstance(self.leaders, str) or not np.iterable(self.leaders)
        leaders = (self.leaders,) if single else tuple(self.leaders)
        if len(leaders) != self.factors or not all(isinstance(x, Hashable) for x in leaders):
            raise InputError(
                f"leaders is {self.leaders!r}. Name one series for each of the {self.factors} "
                f"factor(s)."
            )
        object.__setattr__(self, "leaders", leaders)


@dataclass(frozen=True)
class CommonVolatilityModel:
    """Uncorrelated series whose volatilities move together: exp((mu[i] + h[t]) / 2).

    Args:
        in_mean: Whether series i has the mean `beta[i]` exp(h[t] / 2).
    """

    in_mean: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "in_mean", check_flag("in_mean", self.in_mean))


PanelModel = FactorModel | CommonVolatilityModel


def path_model(model: PanelModel) -> Model:
    """The univariate model that each path follows."""
    return Model("sd" if model.in_mean else None, getattr(model, "leverage", False))


def parameter_shapes(model: PanelModel, series: int) -> dict[str, tuple[int, ...]]:
    """Every parameter of a model, in the order of summaries."""
    shapes: dict[str, tuple[int, ...]]
    if isinstance(model, CommonVolatilityModel):
        shapes = {"mu": (series,), "phi": (), "sigma": ()}
        return shapes | {"beta": (series,)} if model.in_mean else shapes
    names = ("mu", "phi", "sigma", "rho")[: 3 + model.leverage]
    shapes = dict.fromkeys(names, (series + model.factors,))
    shapes |= {"beta": (model.factors,)} if model.in_mean else {}
    return shapes | {"loadings": (series, model.factors)}


class NoisyObservation(NamedTuple):
    """How a factor model shows one path: as y = exp(h/2) (beta + ε) + noise of this variance."""

    noise: Array

    @property
    def reveals_shock(self) -> bool:
        return False

    def branch(self, params: Params, day: Day, h: Array) -> Branch:
        noise = Jump(0.0, self.noise)  # it enters as a jump that is sure to happen
        return with_jump(plain_error(params, day, h), UNIT_SCALE, noise, 0.0)


class PooledObservation(NamedTuple):
    """How the common model shows its path: as `observed` values of y = exp(h/2) (beta tilt + ε)."""

    beta_weight: Array

    @property
    def reveals_shock(self) -> bool:
        return True

    def branch(self, params: Params, day: Day, h: Array) -> Branch:
        return no_jump(plain_error(params, day, h, self.beta_weight))


class PanelData(NamedTuple):
    """As `Data`, with a row for each series. At least one day is padding."""

    y: Float[Array, "series time"]
    observed: Float[Array, "series time"]
    rounding_variance: Float[Array, "series time"]
    length: Int[Array, ""]

    def one_series(
        self,
        y: Array,
        observed: Array,
        rounding_variance: Array,
        observation_model: ObservationModel,
    ) -> Data:
        """A univariate series on the same days."""
        none = jnp.zeros((0, len(y)))
        return Data(
            y,
            observed,
            rounding_variance,
            none,
            none,
            none,
            self.length,
            self.length - 1,
            observation_model,
        )


def path_params(params: Params) -> Params:
    """The parameters of the univariate models, with an entry for each path."""
    if "loadings" not in params:
        return {"mu": jnp.zeros(1), "phi": params["phi"][None], "sigma": params["sigma"][None]}
    own = {name: values for name, values in params.items() if name != "loadings"}
    if "beta" in own:
        own["beta"] = jnp.pad(own["beta"], (len(params["loadings"]), 0))
    return own


class DayDistribution(NamedTuple):
    """Given h, y = mean + sd ε + exposure @ ζ, for independent standard normal ε and ζ."""

    mean: Float[Any, "... series"]
    sd: Float[Any, "... series"]
    exposure: Float[Any, "... series factor"]


def day_distribution(params: Any, h: Any) -> DayDistribution:
    """The distribution of y given h as (..., path). NumPy and JAX arrays serve alike."""
    xp, beta = h.__array_namespace__(), params.get("beta")
    volatility = xp.exp(h / 2)
    if "loadings" not in params:
        sd = volatility * xp.exp(params["mu"] / 2)
        return DayDistribution(
            0 * sd if beta is None else beta * volatility, sd, sd[..., None][..., :0]
        )
    series = params["loadings"].shape[-2]
    sd, exposure = volatility[..., :series], params["loadings"] * volatility[..., None, series:]
    return DayDistribution(
        0 * sd if beta is None else (exposure * beta[..., None, :]).sum(-1), sd, exposure
    )


def pool(params: Params, data: PanelData) -> tuple[Data, Array]:
    """The common model's series as one with `beta` 1, and the log density that this leaves out."""
    precision, count = data.observed * jnp.exp(-params["mu"])[:, None], data.observed.sum(0)
    beta, divisor = params.get("beta", 0 * params["mu"])[:, None], jnp.maximum(count, 1)
    y = jnp.sqrt((precision * data.y**2).sum(0) / divisor)
    beta_weight = (precision * data.y * beta).sum(0) / (divisor * jnp.where(y > 0, y, 1))
    rounding_variance = (precision * data.rounding_variance).sum(0) / divisor
    rest = count * beta_weight**2 - (precision * beta**2).sum(0) - params["mu"] @ data.observed
    return data.one_series(y, count, rounding_variance, PooledObservation(beta_weight)), rest / 2


def pooled_params(params: Params) -> Params:
    """The parameters of the series that `pool` gives."""
    return {"mu": jnp.zeros(()), "beta": jnp.ones(())} | {n: params[n] for n in ("phi", "sigma")}


def simulate_panel(
    key: Key, params: Params, length: int, first: Array | None = None
) -> tuple[Float[Array, "time series"], Float[Array, "time path"]]:
    """Draw y and h, from the given first day of h or from its stationary distribution."""
    each, (shock_key, move_key) = path_params(params), jax.random.split(key)
    shocks = jax.random.normal(shock_key, (length, len(params["mu"])))

    def advance(h: Array, today: tuple[Array, Array]) -> tuple[Array, Array]:
        spread = jnp.sqrt(state.transition_variance(each, 1.0))
        return state.transition_mean(each, h, today[0]) + spread * today[1], h

    noise = jax.random.normal(move_key, (length + 1, len(each["mu"])))
    if first is None:
        first = each["mu"] + jnp.sqrt(state.stationary_variance(each)) * noise[0]
    h = jax.lax.scan(advance, first, (shocks[:, : len(first)], noise[1:]))[1]
    mean, sd, exposure = day_distribution(params, h)
    own, shared = jnp.split(shocks, [sd.shape[1]], axis=1)
    return mean + sd * own + (exposure * shared[:, None]).sum(-1), h
