"""The priors of a model of several series: a univariate one for each path, and normals."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsv._types import HostArray
from jaxsv.core.distributions import Beta, Distribution, Gamma, HalfNormal, Normal, TruncatedNormal
from jaxsv.core.presets import PAPER, PriorChoice, as_mapping
from jaxsv.core.priors.prior import Prior
from jaxsv.core.priors.resolve import choose_priors, entries_of, make_prior
from jaxsv.errors import InputError, check_number, unknown_name
from jaxsv.families.factor.model import (
    COMMON_NAMES,
    COMMON_PATH,
    FactorModel,
    PanelModel,
    parameter_shapes,
    path_model,
)

DEFAULTS = {
    # Nearer to 2, a few draws of nu would make most of a forecast's variance.
    "nu": TruncatedNormal(0, 15, low=2.5),
    "phi_common": Beta(20, 1.5),
    "sigma_common": HalfNormal(0.5),
    "sigma_burst": HalfNormal(0.5),
    "loading_sd": HalfNormal(0.5),
}
WITH_T_ERRORS = {"phi": Beta(100, 2), "sigma": Gamma(4, 40)}
"""A path with little memory could stand in for the tails, which mixes and forecasts worse."""


class Normals(NamedTuple):
    """Independent normal distributions. An entry with no sd is fixed at its mean."""

    mean: Any
    sd: Any

    @property
    def precision(self) -> Any:
        """The inverse of the variance, and zero for a fixed entry."""
        return (self.sd > 0) / (self.sd + (self.sd == 0)) ** 2

    @property
    def leading(self) -> Any:
        """Whether each loading is fixed at one."""
        return (self.sd == 0) & (self.mean == 1)


class PanelPrior(NamedTuple):
    """The prior of a panel. `paths` stacks the univariate priors along a leading axis.

    `normal` is the prior of the loadings, in units of any `loading_sd`. For the common volatility
    model it has a row for `mu`, and one for `beta` in units of each series' sd.
    """

    paths: Prior
    normal: Normals
    common: Prior | None = None
    loading_sd: Any = None
    """For each factor, the sd of the half-normal prior of `loading_sd`."""
    coef: Normals | None = None


def choose_panel_priors(
    model: PanelModel,
    priors: PriorChoice,
    scales: HostArray,
    leaders: Sequence[int],
    coef_units: HostArray,
) -> dict[str, Any]:
    """Give every entry its distribution, with defaults for series of the given scales.

    `coef_units` has the size of each series over that of each column of X, as (series, column).
    """
    shapes, given = parameter_shapes(model, *coef_units.shape), dict(as_mapping(priors))
    shapes["sigma2"] = shapes["sigma"]
    for key, dist in list(given.items()):
        if dist is PAPER.get(key) and (key not in shapes or (key == "sigma2" and "sigma" in given)):
            del given[key]
        elif key not in shapes:
            raise unknown_name(f"parameter of {model}", key, shapes)
    if "sigma" in given and "sigma2" in given:
        raise InputError("priors has both 'sigma' and 'sigma2'. Keep one of them.")
    chosen = choose_priors(path_model(model), "default", 1.0)
    chosen |= {name: dist for name, dist in DEFAULTS.items() if name in shapes}
    chosen |= WITH_T_ERRORS if "nu" in shapes else {}
    chosen["mu"] = [Normal(2 * math.log(s), chosen["mu"].sd) for s in (*scales, *scales[leaders,])]
    if leaders:
        chosen["loadings"] = [[Normal(0, 2 * s / scales[j]) for j in leaders] for s in scales]
    elif isinstance(model, FactorModel):
        chosen["loadings"] = [[Normal(0, s)] * model.factors for s in scales]
        # A wide prior would let a spare factor stand in for one series' own error.
        usual = [Normal(2 * math.log(s) - 1, 1) for s in scales]
        mu = np.array(given.pop("mu", usual), dtype=object)
        if mu.shape != shapes["mu"]:  # it is that of the series alone
            mu = [*entries_of("mu", mu, scales.shape), *[0.0] * model.factors]  # type: ignore[assignment]
        chosen["mu"] = mu
    if "coef" in shapes:
        chosen["coef"] = [[Normal(0, 2 * unit) for unit in row] for row in coef_units]
        if np.array(given.get("coef"), dtype=object).shape == shapes["coef"][1:]:
            given["coef"] = [list(given["coef"])] * len(scales)  # one for each column
    chosen.pop("sigma" if "sigma2" in given else "", None)
    return {
        key: entries_of(key, dist, shapes[key]).tolist() for key, dist in (chosen | given).items()
    }


def _fields(name: str, chosen: Any, kind: type, *parts: str) -> list[HostArray]:
    entries = np.array(chosen, dtype=object)
    if odd := [dist for dist in entries.flat if not isinstance(dist, kind)]:
        raise InputError(
            f"The prior of {name} must be sv.priors.{kind.__name__} here, not {odd[0]!r}."
        )
    return [np.vectorize(getattr, [float])(entries, part) for part in parts]


def _normals(name: str, chosen: Any) -> Normals:
    return Normals(*_fields(name, chosen, Normal, "mean", "sd"))


def _coef_prior(chosen: Any) -> Normals:
    """Return the prior of the coefficients of X, of which a number fixes one."""

    def moments(dist: Any) -> tuple[float, float]:
        if isinstance(dist, Distribution) and not isinstance(dist, Normal):
            raise InputError(
                f"The prior of coef must be sv.priors.Normal here, or a number that fixes it, not "
                f"{dist!r}."
            )
        if isinstance(dist, Normal):
            return dist.mean, dist.sd
        return check_number("A fixed value of coef", dist), 0.0

    return Normals(*np.vectorize(moments, [float, float])(np.array(chosen, dtype=object)))


def _common_prior(chosen: Mapping[str, Any]) -> Prior:
    try:
        return make_prior(
            COMMON_PATH, {"mu": 0.0} | {COMMON_NAMES[n]: chosen[n] for n in COMMON_NAMES}, 1.0
        )
    except InputError as error:
        names = ", ".join(f"{inner} is {name}" for name, inner in COMMON_NAMES.items())
        raise InputError(f"In the common log-variance, where {names}: {error}") from None


def make_panel_prior(
    model: PanelModel, chosen: Mapping[str, Any], scales: HostArray, leaders: Sequence[int]
) -> PanelPrior:
    """Build the prior from what `choose_panel_priors` gave, for paths of these `scales`."""
    common = loading_sd = None
    coef = _coef_prior(chosen["coef"]) if "coef" in chosen else None
    chosen = {key: entries for key, entries in chosen.items() if key != "coef"}
    if isinstance(model, FactorModel):
        others = ("loadings", "loading_sd", *COMMON_NAMES)
        of_paths = {key: entries for key, entries in chosen.items() if key not in others}
        of_paths |= (
            {"beta": [0.0] * len(chosen["loadings"]) + of_paths["beta"]} if model.in_mean else {}
        )
        each = [{key: entries[i] for key, entries in of_paths.items()} for i in range(len(scales))]
        normal = _normals("loadings", chosen["loadings"])
        for factor, leader in enumerate(leaders):
            normal.mean[leader, factor:] = normal.sd[leader, factor:] = 0.0
            normal.mean[leader, factor] = 1.0
        common = _common_prior(chosen) if model.common else None
        if model.leaders is False:
            (loading_sd,) = _fields("loading_sd", chosen["loading_sd"], HalfNormal, "sd")
            if normal.mean.any():
                raise InputError(
                    "With free loadings a factor has no sign, so the prior of loadings must have "
                    "mean 0. Change it, or name leaders."
                )
    else:
        each = [dict(chosen) | {"mu": 0.0} | ({"beta": 1.0} if model.in_mean else {})]
        rows = [_normals(name, chosen.get(name, chosen["mu"])) for name in ("mu", "beta")]
        normal = Normals(*np.stack(rows, axis=1))
    paths = [make_prior(path_model(model), *pair) for pair in zip(each, scales, strict=True)]
    return PanelPrior(
        jax.tree.map(lambda *rows: np.stack(rows), *paths), normal, common, loading_sd, coef
    )
