"""A fit to a netCDF file and back. `docs/reference/saving.md` describes the format.

Every later release must open what this one writes, so each stored name is spelled out here and
none is taken from an internal class.
"""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsv._atomic import as_path, check_writable
from jaxsv.core.data import ZeroReturns
from jaxsv.errors import InputError
from jaxsv.families.declared.saving import decode_problem, encode_model, restore_model
from jaxsv.families.density.model import TracedModel
from jaxsv.families.factor.model import CommonVolatilityModel, FactorModel
from jaxsv.families.factor.problem import PanelProblem
from jaxsv.families.returns.methods import METHODS
from jaxsv.families.returns.model import Model
from jaxsv.families.state_space.model import TracedStateSpace
from jaxsv.inputs.problem import Problem
from jaxsv.inputs.regressors import Regressors
from jaxsv.inputs.seasons import Seasons
from jaxsv.inputs.settings import Settings
from jaxsv.inputs.zero_returns import all_rounded
from jaxsv.runner.chains.packing import pack
from jaxsv.runner.chains.run import Run
from jaxsv.runner.hardware import Hardware
from jaxsv.storage import netcdf
from jaxsv.storage.indexes import decode_index, store_index, store_label
from jaxsv.storage.labels import decode_label
from jaxsv.storage.netcdf import Contents, Group
from jaxsv.storage.prior_codec import decode_priors, encode_priors, restore_joint
from jaxsv.storage.runs import coordinates, draws_group, path_groups, pooled, read_run

COLUMNS = {"X": "coef", "Z": "vol_coef"}


class Stored(NamedTuple):
    """All that a fit is made of."""

    problem: Any
    settings: Settings
    run: Run
    resampled: str = ""

    @property
    def draws(self) -> dict[str, Any]:
        return {x.name: np.asarray(self.run.records.params[x.name]) for x in self.problem.scalars}


def _header(fit: Stored) -> dict[str, Any]:
    problem, settings = fit.problem, fit.settings
    return {
        "priors": encode_priors(problem.priors, pooled(fit.draws)),
        "index": store_index("the index of y", problem.y.index),
        "method": settings.method,
        "chains": settings.chains,
        "draws": settings.draws,
        "warmup": settings.warmup,
        "seed": list(settings.seed),
        "dtype": settings.hardware.dtype,
        "zeros": problem.zeros,
        "unit": problem.unit,
        "resampled": fit.resampled,
        "thin": fit.run.paths.thin,
        "timings": fit.run.timings,
    }


def _groups(fit: Stored, attrs: dict[str, str]) -> dict[str, Group]:
    axes, y = fit.problem.axes, fit.problem.y.to_numpy()
    days, still = tuple(axes["y"]), fit.problem.zero_returns
    return {
        "posterior": draws_group(fit.draws, axes)._replace(attrs=attrs),
        "sample_stats": draws_group(
            {n: np.asarray(x) for n, x in fit.run.records.stats.items()}, {}
        ),
        "observed_data": Group({"y": (days, y)}, coordinates(axes["y"])),
        "stillness": Group(
            {
                "blur": (days, still.rounding_variance),
                "untraded": (days, still.unscored.astype(np.uint8)),
            },
            compress=True,
        ),
        **path_groups(fit.run, axes["h"]),
    }


def _add_univariate(fit: Stored, header: dict[str, Any], groups: dict[str, Group]) -> None:
    problem, labels = fit.problem, dict(fit.problem.axes["y"])
    regressors: dict[str, Any] = {}
    header |= {"name": store_label("the name of y", problem.y.name), "check": problem.check}
    built_in = isinstance(problem.model, Model)
    header["model"] = (
        dataclasses.asdict(problem.model) if built_in else encode_model(problem, fit.run)
    )
    header["columns"] = {}
    for (name, coefficient), table in zip(COLUMNS.items(), problem.regressors[:2], strict=True):
        header["columns"][name] = store_index(f"the header of {name}", table.columns)
        if table.size:
            regressors[name] = (("time", f"{coefficient}_column"), table.to_numpy(float))
            labels[f"{coefficient}_column"] = problem.regressors.columns()[coefficient]
    if seasons := problem.regressors.seasons:
        header["seasons"] = {
            "knots": seasons.knots,
            "night": seasons.night,
            "opening": seasons.opening,
        }
    if problem.measure is not None:
        regressors["measure"] = (("time",), problem.measure)
        header["outlying"] = list(problem.outlying)
    groups["constant_data"] = Group(regressors, coordinates(labels))
    if fit.run.tuning is not None:
        signature, leaves = pack(fit.run.tuning)
        header["tuning"] = {"signature": signature, "sizes": [leaf.size for leaf in leaves]}
        flat = np.concatenate(leaves, dtype=float)
        groups["tuning"] = Group({"flat": (("entry",), flat)}, compress=True)


def _add_state_space(fit: Stored, header: dict[str, Any], groups: dict[str, Group]) -> None:
    _add_univariate(fit, header, groups)
    axes = {"state": fit.problem.state_labels, "time": fit.problem.y.index}
    tables = {column: (tuple(axes), x) for column, x in fit.problem.saved_states.items()}
    groups["states"] = Group(tables, coordinates(axes))


def _add_panel(fit: Stored, header: dict[str, Any], groups: dict[str, Group]) -> None:
    header["model"] = dataclasses.asdict(fit.problem.model)
    header["series"] = store_index("the header of Y", fit.problem.y.columns)
    header["added"], header["mode_warning"] = fit.problem.added, fit.run.mode_warning
    if "leaders" in header["model"]:
        header["model"]["leaders"] = store_label("the leaders", fit.problem.model.leaders)


def _zero_returns(arrays: dict[str, dict[str, Any]]) -> ZeroReturns:
    if stored := arrays.get("stillness"):
        return ZeroReturns(stored["blur"], stored["untraded"] > 0)
    return all_rounded(arrays["observed_data"]["y"])


def _problem(contents: Contents, joint: Callable | None) -> Problem:
    kind, header, arrays = contents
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
    chosen = decode_priors(header["priors"])
    if joint is not None:
        chosen = restore_joint(chosen, joint, pooled(arrays["posterior"]))
    seasons = header.get("seasons") and Seasons(
        header["model"].get("trend", header["model"])["seasonality"],
        tuple(header["seasons"]["knots"]),
        header["seasons"]["night"],
        header["seasons"]["opening"],
    )
    fields: dict[str, Any] = {
        "y": y,
        "priors": chosen,
        "regressors": Regressors(X, Z).on(y, seasons),
        "check": header["check"],
        "zero_returns": _zero_returns(arrays),
        "measure": arrays["constant_data"].get("measure"),
        "unit": header.get("unit", "percent" if header.get("percent") else None),
        "zeros": header.get("zeros", "auto"),
        "outlying": tuple(header.get("outlying", ())),
    }
    if kind == "univariate":
        return Problem(model=Model(**header["model"]), **fields)
    states = {"saved_states": arrays["states"]} if kind == "state_space" else {}
    return decode_problem(header["model"], fields | states)


def _panel_problem(contents: Contents, joint: Callable | None) -> PanelProblem:
    kind, header, arrays = contents
    axes = (decode_index(header[name]) for name in ("index", "series"))
    options, chosen = header["model"], decode_priors(header["priors"])
    if joint is not None:
        restore_joint(chosen, joint, {})  # which refuses it
    if kind == "factor":  # before format 4, every such model had these errors and no common path
        options = {"errors": "normal", "common": False} | options
        options["leaders"] = decode_label(options["leaders"])
    return PanelProblem(
        pd.DataFrame(arrays["observed_data"]["y"], *axes),
        KINDS[kind].model(**options),
        chosen,
        _zero_returns(arrays),
        header.get("zeros", "auto"),
        header.get("added", 0),
        header.get("unit"),
    )


class Kind(NamedTuple):
    """What one kind of file adds to the common part, and how its problem is read."""

    model: type
    add: Callable[[Stored, dict[str, Any], dict[str, Group]], None]
    problem: Callable[[Contents, Callable | None], Any]


KINDS = {
    "univariate": Kind(Model, _add_univariate, _problem),
    "density": Kind(TracedModel, _add_univariate, _problem),
    "state_space": Kind(TracedStateSpace, _add_state_space, _problem),
    "factor": Kind(FactorModel, _add_panel, _panel_problem),
    "common": Kind(CommonVolatilityModel, _add_panel, _panel_problem),
}


def write(fit: Stored, path: Any, attrs: dict[str, str]) -> None:
    """Write a fit, with `attrs` on its posterior group."""
    check_writable(path := as_path("path", path))
    header, groups = _header(fit), _groups(fit, attrs)
    name = next(name for name, kind in KINDS.items() if isinstance(fit.problem.model, kind.model))
    KINDS[name].add(fit, header, groups)
    netcdf.write(path, name, header, groups)


def read(file: Path, joint: Callable | None, model: Any = None) -> Stored:
    """Read a fit, and give it back its `joint` prior and a user's `model`."""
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
        problem = KINDS[contents.kind].problem(contents, joint)
        run = read_run(contents)
    problem = problem if model is None else restore_model(problem, run, model)
    return Stored(problem, settings, run, header.get("resampled", ""))
