"""A fit to a netCDF file and back. `docs/saving.md` describes the format.

Every later release must open what this one writes, so each stored name is spelled out here and
none is taken from an internal class.
"""

import dataclasses
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.io import netcdf
from jaxsv.io.atomic import as_path, check_writable
from jaxsv.io.indexes import coordinate, decode_index, store_index, store_label
from jaxsv.io.labels import decode_label
from jaxsv.io.laws import decode_laws, encode_laws, restore_joint
from jaxsv.io.netcdf import Contents, Group
from jaxsv.io.regressors import Regressors
from jaxsv.models.model import Model
from jaxsv.models.simulation import Origin
from jaxsv.problem import Problem
from jaxsv.result import Fit
from jaxsv.runner.chains import Run
from jaxsv.runner.chunk import Record
from jaxsv.runner.hardware import Hardware
from jaxsv.runner.packing import Packed, pack
from jaxsv.runner.storage import Paths
from jaxsv.samplers.methods import METHODS
from jaxsv.settings import Settings

KIND = "univariate"
DRAW = ("chain", "draw")
COLUMNS = {"X": "coef", "Z": "vol_coef"}


def pooled(draws: Mapping[str, HostArray]) -> dict[str, HostArray]:
    """The draws of all chains along one axis."""
    return {name: np.concatenate(rows) for name, rows in draws.items()}


def draws_group(draws: Mapping[str, HostArray], columns: Mapping[str, Any]) -> Group:
    """Arrays of (chain, draw, ...), with their further axes named as `to_arviz` names them."""
    variables = {}
    coords: dict[str, HostArray] = {}
    for name, rows in draws.items():
        further = [f"{name}_dim_{axis}" for axis in range(rows.ndim - 2)]
        dims = (*DRAW, *([f"{name}_column"] if name in columns else further))
        variables[name] = (dims, rows)
        coords |= {dim: np.arange(size) for dim, size in zip(dims, rows.shape, strict=True)}
    named = {f"{name}_column": coordinate(pd.Index(names)) for name, names in columns.items()}
    return Group(variables, coords | named)


def _header(fit: Fit) -> dict[str, Any]:
    problem, settings = fit._problem, fit._settings
    tables = {"X": problem.regressors.X, "Z": problem.regressors.Z}
    return {
        "model": dataclasses.asdict(problem.model),
        "priors": encode_laws(problem.laws, pooled(fit.draws)),
        "name": store_label("the name of y", problem.y.name),
        "index": store_index("the index of y", problem.y.index),
        "columns": {k: store_index(f"the header of {k}", t.columns) for k, t in tables.items()},
        "check": problem.check,
        "method": settings.method,
        "chains": settings.chains,
        "draws": settings.draws,
        "warmup": settings.warmup,
        "seed": list(settings.seed),
        "dtype": settings.hardware.dtype,
        "thin": fit._run.paths.thin,
        "timings": fit.timings,
    }


def _groups(fit: Fit) -> dict[str, Group]:
    problem, run = fit._problem, fit._run
    posterior = draws_group(fit.draws, problem.regressors.columns())
    time = {"time": coordinate(problem.y.index)}
    regressors = {
        name: (("time", f"{coefficient}_column"), values)
        for (name, coefficient), values in zip(
            COLUMNS.items(), problem.regressors.arrays(), strict=True
        )
        if values.size
    }
    columns = {dims[1]: posterior.coords[dims[1]] for dims, _ in regressors.values()}
    paths = {
        "h_mean": (("time",), run.paths.h_mean),
        "h_sd": (("time",), run.paths.h_sd),
        "volatility_mean": (("time",), run.paths.volatility_mean),
        "h": ((*DRAW, "component", "time"), run.paths.kept),
    }
    kept = {dim: posterior.coords[dim] for dim in DRAW}
    kept["draw"] = kept["draw"][:: run.paths.thin]
    ends = {
        "last_state": ((*DRAW, "component"), run.records.origin.state),
        "last_errors": ((*DRAW, "lag"), run.records.origin.errors),
        "position": ((*DRAW, "scalar"), run.records.position),
        "lineage": (DRAW, np.empty(0) if run.lineage is None else run.lineage),
    }
    return {
        "posterior": posterior._replace(attrs=fit._attrs),
        "sample_stats": draws_group(fit.sample_stats, {}),
        "observed_data": Group({"y": (("time",), problem.y.to_numpy())}, time),
        "constant_data": Group(regressors, time | columns),
        "paths": Group(paths, time | kept),
        "state": Group({name: (dims, np.asarray(x)) for name, (dims, x) in ends.items() if x.size}),
    }


def save(fit: Fit, path: Any) -> None:
    """Write `fit` to `path`."""
    check_writable(path := as_path("path", path))
    header, groups = _header(fit), _groups(fit)
    if fit._run.tuning is not None:
        signature, leaves = pack(fit._run.tuning)
        header["tuning"] = {"signature": signature, "sizes": [leaf.size for leaf in leaves]}
        flat = np.concatenate(leaves, dtype=float)
        groups["tuning"] = Group({"flat": (("entry",), flat)}, compress=True)
    netcdf.write(path, KIND, header, groups)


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
    return Problem(y, Model(**header["model"]), laws, Regressors(X, Z), header["check"])


def _run(contents: Contents) -> Run:
    _, header, arrays = contents
    state, paths, tuning = arrays["state"], arrays["paths"], None
    origin = Origin(state["last_state"], state.get("last_errors", state["last_state"][..., :0]))
    if "tuning" in header:
        ends = np.cumsum(header["tuning"]["sizes"])[:-1]
        tuning = Packed(header["tuning"]["signature"], np.split(arrays["tuning"]["flat"], ends))
    return Run(
        Record(dict(arrays["posterior"]), origin, state["position"], dict(arrays["sample_stats"])),
        Paths(paths["h_mean"], paths["h_sd"], paths["volatility_mean"], paths["h"], header["thin"]),
        tuning,
        header["timings"],
        state.get("lineage"),
    )


def load(path: str | os.PathLike[str], *, joint: Callable | None = None) -> Fit:
    """Read a fit that `Fit.save` wrote, in this release or an earlier one. No code is run from it.

    Args:
        path: The file.
        joint: The fit's `"joint"` prior, if it had one, since a file cannot hold a function.
            Without it, whatever needs the prior is refused.

    Raises:
        InputError: If the file is missing, damaged, not a saved fit, or of a newer format.
    """
    file = as_path("path", path)
    contents = netcdf.read(file)
    header = contents.header
    if contents.kind != KIND or header.get("method") not in METHODS:
        raise InputError(
            f"{file} holds a {contents.kind} fit by the method {header.get('method')!r}, which "
            f"this release does not have. Upgrade jaxsv."
        )
    with netcdf.decoding(file):
        counts = header["chains"], header["draws"], header["warmup"]
        hardware = Hardware(dtype=header.get("dtype", "float64"))
        settings = Settings(header["method"], *counts, tuple(header["seed"]), hardware)
        return Fit(_problem(contents, joint), settings, _run(contents))
