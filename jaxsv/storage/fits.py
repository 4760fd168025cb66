"""A fit to a netCDF file and back. `docs/saving.md` describes the format.

Every later release must open what this one writes, so each stored name is spelled out here and
none is taken from an internal class.
"""

import dataclasses
import os
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.errors import InputError
from jaxsv.inputs.panel_problem import PanelProblem
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.regressors import Regressors
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.stillness import all_rounded
from jaxsv.models.data import Stillness
from jaxsv.models.model import Model
from jaxsv.models.panel import CommonVolatilityModel, FactorModel
from jaxsv.results.fit import Fit
from jaxsv.results.panel_fit import PanelFit
from jaxsv.results.sampled import Sampled
from jaxsv.runner.hardware import Hardware
from jaxsv.runner.packing import pack
from jaxsv.samplers.methods import METHODS
from jaxsv.storage import netcdf
from jaxsv.storage.atomic import as_path, check_writable
from jaxsv.storage.indexes import decode_index, store_index, store_label
from jaxsv.storage.labels import decode_label
from jaxsv.storage.laws import decode_laws, encode_laws, restore_joint
from jaxsv.storage.netcdf import Contents, Group
from jaxsv.storage.runs import coordinates, draws_group, path_groups, pooled, read_run

KINDS: dict[str, Any] = {
    "univariate": Model,
    "factor": FactorModel,
    "common": CommonVolatilityModel,
}
COLUMNS = {"X": "coef", "Z": "vol_coef"}


def _header(fit: Sampled) -> dict[str, Any]:
    problem, settings = fit._problem, fit._settings
    return {
        "model": dataclasses.asdict(problem.model),
        "priors": encode_laws(problem.laws, pooled(fit.draws)),
        "index": store_index("the index of y", problem.y.index),
        "method": settings.method,
        "chains": settings.chains,
        "draws": settings.draws,
        "warmup": settings.warmup,
        "seed": list(settings.seed),
        "dtype": settings.hardware.dtype,
        "thin": fit._run.paths.thin,
        "timings": fit.timings,
    }


def _groups(fit: Sampled) -> dict[str, Group]:
    axes, y = fit._problem.axes, fit._problem.y.to_numpy()
    days, still = tuple(axes["y"]), fit._problem.stillness
    return {
        "posterior": draws_group(fit.draws, axes)._replace(attrs=fit._attrs),
        "sample_stats": draws_group(fit.sample_stats, {}),
        "observed_data": Group({"y": (days, y)}, coordinates(axes["y"])),
        "stillness": Group(
            {"blur": (days, still.blur), "untraded": (days, still.untraded.astype(np.uint8))},
            compress=True,
        ),
        **path_groups(fit._run, axes["h"]),
    }


def _add_univariate(fit: Fit, header: dict[str, Any], groups: dict[str, Group]) -> None:
    problem, regressors, labels = fit._problem, {}, dict(fit._problem.axes["y"])
    header |= {"name": store_label("the name of y", problem.y.name), "check": problem.check}
    header["columns"] = {}
    for (name, coefficient), table in zip(COLUMNS.items(), problem.regressors, strict=True):
        header["columns"][name] = store_index(f"the header of {name}", table.columns)
        if table.size:
            regressors[name] = (("time", *problem.axes[coefficient]), table.to_numpy(float))
            labels |= problem.axes[coefficient]
    groups["constant_data"] = Group(regressors, coordinates(labels))
    if fit._run.tuning is not None:
        signature, leaves = pack(fit._run.tuning)
        header["tuning"] = {"signature": signature, "sizes": [leaf.size for leaf in leaves]}
        flat = np.concatenate(leaves, dtype=float)
        groups["tuning"] = Group({"flat": (("entry",), flat)}, compress=True)


def save(fit: Sampled, path: Any) -> None:
    """Write `fit` to `path`."""
    check_writable(path := as_path("path", path))
    header, groups = _header(fit), _groups(fit)
    kind = next(kind for kind, model in KINDS.items() if isinstance(fit.model, model))
    if isinstance(fit, Fit):
        _add_univariate(fit, header, groups)
    else:
        header["series"] = store_index("the header of Y", fit._problem.y.columns)
    if kind == "factor":
        header["model"]["leaders"] = store_label("the leaders", fit.model.leaders)
    netcdf.write(path, kind, header, groups)


def _stillness(arrays: dict[str, dict[str, Any]]) -> Stillness:
    if stored := arrays.get("stillness"):
        return Stillness(stored["blur"], stored["untraded"] > 0)
    return all_rounded(arrays["observed_data"]["y"])


def _problem(contents: Contents, joint: Callable | None) -> Problem:
    _, header, arrays = contents
    index = decode_index(header["index"])
    y = pd.Series(arrays["observed_data"]["y"], index, name=decode_label(header["name"]))
    X, Z = (
        pd.DataFrame(
            arrays["constant_data"].get(name, np.empty((len(y), 0))),
            index,
            decode_index(header["columns"][name]),
        )
        for name in COLUMNS
    )
    laws = decode_laws(header["priors"])
    if joint is not None:
        laws = restore_joint(laws, joint, pooled(arrays["posterior"]))
    return Problem(
        y, Model(**header["model"]), laws, Regressors(X, Z), header["check"], _stillness(arrays)
    )


def _panel_problem(contents: Contents, joint: Callable | None) -> PanelProblem:
    kind, header, arrays = contents
    axes = (decode_index(header[name]) for name in ("index", "series"))
    options, laws = header["model"], decode_laws(header["priors"])
    if joint is not None:
        restore_joint(laws, joint, {})  # which refuses it
    if kind == "factor":
        options["leaders"] = decode_label(options["leaders"])
    return PanelProblem(
        pd.DataFrame(arrays["observed_data"]["y"], *axes),
        KINDS[kind](**options),
        laws,
        _stillness(arrays),
    )


def load(path: str | os.PathLike[str], *, joint: Callable | None = None) -> Any:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one. No code is run from it.

    Args:
        path: The file.
        joint: The fit's `"joint"` prior, if it had one, since a file cannot hold a function.
            Without it, whatever needs the prior is refused.

    Returns:
        A `Fit`, or a `PanelFit` if it was of several series.

    Raises:
        InputError: If the file is missing, damaged, not a saved fit, or of a newer format.
    """
    file = as_path("path", path)
    contents = netcdf.read(file)
    header = contents.header
    if contents.kind not in KINDS or header.get("method") not in METHODS:
        raise InputError(
            f"{file} holds a {contents.kind} fit by the method {header.get('method')!r}, which "
            f"this release does not have. Upgrade jaxsv."
        )
    with netcdf.decoding(file):
        counts = header["chains"], header["draws"], header["warmup"]
        hardware = Hardware(dtype=header.get("dtype", "float64"))
        settings = Settings(header["method"], *counts, tuple(header["seed"]), hardware)
        if contents.kind == "univariate":
            return Fit(_problem(contents, joint), settings, read_run(contents))
        return PanelFit(_panel_problem(contents, joint), settings, read_run(contents))
