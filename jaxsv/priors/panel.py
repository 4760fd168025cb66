"""The priors of a model of several series: a univariate one for each path, and normal laws."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsv._types import HostArray
from jaxsv.errors import InputError, unknown_name
from jaxsv.models.distributions import Normal
from jaxsv.models.panel import FactorModel, PanelModel, parameter_shapes, path_model
from jaxsv.priors.presets import PAPER
from jaxsv.priors.prior import Prior
from jaxsv.priors.resolve import PriorChoice, as_mapping, choose_laws, make_prior


class Normals(NamedTuple):
    """Independent normal laws. An entry with no sd is fixed at its mean."""

    mean: Any
    sd: Any

    @property
    def precision(self) -> Any:
        """Zero for a fixed entry."""
        return (self.sd > 0) / (self.sd + (self.sd == 0)) ** 2

    @property
    def leading(self) -> Any:
        """Where a loading is fixed at one."""
        return (self.sd == 0) & (self.mean == 1)


class PanelPrior(NamedTuple):
    """`paths` has a leading axis. `normal` is of the loadings or, for the common model, has a row
    for `mu` and one for `beta` in units of each series' sd."""

    paths: Prior
    normal: Normals


def _entries(name: str, law: Any, shape: tuple[int, ...]) -> HostArray:
    """One law for each entry of a parameter."""
    given = np.array(law, dtype=object)
    if given.ndim and given.shape != shape:
        wanted = f"one law, or a list of shape {shape}" if shape else "one law"
        raise InputError(f"The prior of {name} has shape {given.shape}. Give {wanted}.")
    return np.broadcast_to(given, shape)


def choose_panel_laws(
    model: PanelModel, priors: PriorChoice, scales: HostArray, leaders: Sequence[int]
) -> dict[str, Any]:
    """The law of every entry, with defaults filled in, for series of the given scales."""
    shapes, given = parameter_shapes(model, len(scales)), dict(as_mapping(priors))
    shapes["sigma2"] = shapes["sigma"]
    for key, law in list(given.items()):
        if law is PAPER.get(key) and (key not in shapes or (key == "sigma2" and "sigma" in given)):
            del given[key]
        elif key not in shapes:
            raise unknown_name(f"parameter of {model}", key, shapes)
    if "sigma" in given and "sigma2" in given:
        raise InputError("priors has both 'sigma' and 'sigma2'. Keep one of them.")
    laws = choose_laws(path_model(model), "default", 1.0)
    laws["mu"] = [Normal(2 * math.log(s), laws["mu"].sd) for s in (*scales, *scales[leaders,])]
    if leaders:
        laws["loadings"] = [[Normal(0, 2 * s / scales[j]) for j in leaders] for s in scales]
    laws.pop("sigma" if "sigma2" in given else "", None)
    return {key: _entries(key, law, shapes[key]).tolist() for key, law in (laws | given).items()}


def _normals(name: str, laws: Any) -> Normals:
    entries = np.array(laws, dtype=object)
    if odd := [law for law in entries.flat if not isinstance(law, Normal)]:
        raise InputError(f"The prior of {name} must be sv.priors.Normal here, not {odd[0]!r}.")
    return Normals(*(np.vectorize(getattr, [float])(entries, part) for part in ("mean", "sd")))


def make_panel_prior(
    model: PanelModel, laws: Mapping[str, Any], scales: HostArray, leaders: Sequence[int]
) -> PanelPrior:
    """The prior from the laws of `choose_panel_laws`, where `scales` are those of the paths."""
    if isinstance(model, FactorModel):
        own = {key: entries for key, entries in laws.items() if key != "loadings"}
        own |= {"beta": [0.0] * len(laws["loadings"]) + own["beta"]} if model.in_mean else {}
        each = [{key: entries[i] for key, entries in own.items()} for i in range(len(scales))]
        normal = _normals("loadings", laws["loadings"])
        for factor, leader in enumerate(leaders):
            normal.mean[leader, factor:] = normal.sd[leader, factor:] = 0.0
            normal.mean[leader, factor] = 1.0
    else:
        each = [dict(laws) | {"mu": 0.0} | ({"beta": 1.0} if model.in_mean else {})]
        rows = [_normals(name, laws.get(name, laws["mu"])) for name in ("mu", "beta")]
        normal = Normals(*np.stack(rows, axis=1))
    paths = [make_prior(path_model(model), *pair) for pair in zip(each, scales, strict=True)]
    return PanelPrior(jax.tree.map(lambda *rows: np.stack(rows), *paths), normal)
