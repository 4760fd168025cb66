"""`TrendModel`: a drifting mean, written as any user would write a `StateSpaceModel`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array

from jaxsv._types import Params
from jaxsv.core.distributions import HalfNormal, InverseWishart, Normal
from jaxsv.core.model import AnyModel
from jaxsv.errors import InputError, check_choice, check_count, check_flag, check_number
from jaxsv.families.state_space.model import StateSpaceModel
from jaxsv.inputs.seasons import SEASONS_A_YEAR


@dataclass(frozen=True, repr=False)
class TrendModel(AnyModel):
    """A series about a random-walk trend, with stochastic volatility.

    `docs/methods/trends.md` has the whole model. Its equation for y is::

        y[t] = trend[t] + beta[t] exp(h[t]) + X[t] @ coef + u[t] + ma[0] u[t-1] + ...

    Args:
        volatility: How h, the log-variance of u, moves: `"autoregression"` or `"random_walk"`.
        trend_volatility: Whether the trend's steps have a log-variance that is a random walk, in
            place of the constant sd `trend_sd`.
        ma: The number of lagged errors.
        in_mean: Whether there is the state `beta`. Its steps and the trend's have the covariance
            `omega`. With `trend_volatility` they are independent, and its sd is `beta_sd`.
        feedback: Whether h[t] gains `feedback` times y[t-1].
        drifting: Whether the coefficients of `X` are random walks, with steps of sd `coef_sd`.
        outliers: Whether the log-variance of u has a further term with no memory, for heavy tails.
        seasonality: `"month"` or `"quarter"`, to add a level `season` to the mean for each, by the
            dates of y. The levels sum to zero, so the trend is seasonally adjusted.
        tick: The step to which y was rounded, such as 0.25, or 0 if y is exact. By default a fit
            infers it where y often repeats its last value.

    Example:
        This is `"ucsv"` with a moving average.

        >>> model = sv.TrendModel("random_walk", trend_volatility=True, ma=1)
    """

    volatility: str = "autoregression"
    trend_volatility: bool = False
    ma: int = 0
    in_mean: bool = False
    feedback: bool = False
    drifting: bool = False
    outliers: bool = False
    seasonality: str | None = None
    tick: float | None = None

    seasonalities = tuple(SEASONS_A_YEAR)

    def __post_init__(self) -> None:
        kind = check_choice(
            "kind of volatility", self.volatility, ("autoregression", "random_walk")
        )
        object.__setattr__(self, "volatility", kind)
        object.__setattr__(self, "ma", check_count("ma", self.ma, 0))
        for name in ("trend_volatility", "in_mean", "feedback", "drifting", "outliers"):
            object.__setattr__(self, name, check_flag(name, getattr(self, name)))
        if self.seasonality is not None:
            kind = check_choice("seasonality of a trend model", self.seasonality, SEASONS_A_YEAR)
            object.__setattr__(self, "seasonality", kind)
        if self.tick is not None:
            object.__setattr__(self, "tick", tick := check_number("tick", self.tick))
            if tick < 0:
                raise InputError(f"tick is {tick:g}. Pass the step of the rounding, such as 0.25.")

    @property
    def label(self) -> str:
        """The model's short name, whatever its tick, or else the call that makes it."""
        plain = replace(self, tick=None)
        return next((name for name, model in TREND_NAMES.items() if model == plain), repr(self))


TREND_NAMES = {
    "ucsv": TrendModel(volatility="random_walk", trend_volatility=True),
    "ucma": TrendModel(ma=1),
    "tvpsvm": TrendModel(in_mean=True, feedback=True),
}


def season_columns(model: TrendModel) -> int:
    """Count the columns that the seasons take after those of X. The last season has none."""
    return SEASONS_A_YEAR[model.seasonality] - 1 if model.seasonality else 0


def matrices(
    model: TrendModel, params: Params, h: Array | dict[str, Array], x: Array
) -> dict[str, Any]:
    """Build a date's matrices, in which each group of states has a block of its own."""
    h = h if isinstance(h, dict) else {"noise": h}
    variance = jnp.exp(h["noise"] + h.get("outlier", 0.0))
    columns = len(x) - season_columns(model)
    x, seasons = x[:columns], x[columns:]
    means = [z @ params[name] for name, z in (("coef", x), ("season", seasons)) if name in params]
    rounding = (model.tick or 0.0) ** 2 / 12  # the variance of a uniform error
    groups: list[tuple] = []
    if "omega" in params:
        groups.append((jnp.array([jnp.exp(h["noise"]), 1.0]), jnp.eye(2), params["omega"]))
    else:
        groups += [(jnp.exp(h["noise"]), 1.0, params["beta_sd"] ** 2)] if model.in_mean else []
        step = jnp.exp(h["trend"]) if model.trend_volatility else params["trend_sd"] ** 2
        groups.append((1.0, 1.0, step))
    if model.drifting:
        groups.append((x, jnp.eye(len(x)), jnp.diag(params["coef_sd"] ** 2)))
    if model.ma:  # the states are today's standard normal shock, and then the lags of u
        sd, first = jnp.sqrt(variance), jnp.arange(model.ma + 1) == 0
        shift = jnp.eye(model.ma + 1, k=-1) * jnp.where(first, sd, 1.0)
        groups.append((jnp.append(sd, params["ma"]), shift, jnp.diag(1.0 * first)))
    design, transition, state_cov = zip(*groups, strict=True)
    return {
        "design": jnp.hstack(design),
        "obs_cov": rounding if model.ma else variance + rounding,
        "transition": block_diag(*transition),
        "state_cov": block_diag(*state_cov),
    } | ({"obs_intercept": sum(means)} if means else {})


def feedback(model: TrendModel, params: Params, y: Array, x: Array) -> Array | dict[str, Array]:
    """Return what today's y adds to tomorrow's log-variance of the noise."""
    push = params["feedback"] * y
    return {"noise": push} if model.trend_volatility or model.outliers else push


def as_state_space(model: TrendModel, columns: int) -> StateSpaceModel:
    """Write a trend model as a `StateSpaceModel`. `trend_priors.py` replaces these priors."""
    if model.drifting and not columns:
        raise InputError("drifting=True needs regressors, whose coefficients drift. Pass X.")
    real, positive = Normal(0, 1), HalfNormal(1)
    joint = model.in_mean and not model.trend_volatility
    paths = {
        "noise": model.volatility,
        "trend": model.trend_volatility and "random_walk",
        "outlier": model.outliers and "white_noise",
    }
    states = {
        "beta": model.in_mean and real,
        "trend": real,
        "coef": model.drifting and [real] * columns,
        "shock": model.ma and real,
        "lagged_error": [0.0] * model.ma,
    }
    parameters = {
        "feedback": model.feedback and real,
        "omega": joint and InverseWishart(4, [[1, 0], [0, 1]]),
        "beta_sd": model.in_mean and not joint and positive,
        "trend_sd": not (joint or model.trend_volatility) and positive,
        "ma": [real] * model.ma,
        "coef": not model.drifting and [real] * columns,
        "coef_sd": model.drifting and [positive] * columns,
        "season": [real] * season_columns(model),
    }
    return StateSpaceModel(
        partial(matrices, model),
        states=_present(states),
        parameters=_present(parameters),
        paths=_present(paths) if len(_present(paths)) > 1 else model.volatility,
        feedback=partial(feedback, model) if model.feedback else None,
    )


def _present(entries: dict[str, Any]) -> dict[str, Any]:
    return {name: entry for name, entry in entries.items() if entry}
