"""A run's draws and paths as the groups of a saved fit, and back.

Every later release must open what this one writes, so each stored name is spelled out here and
none is taken from an internal class.
"""

from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd

from jaxsv._types import Axes, HostArray
from jaxsv.core.target import Origin
from jaxsv.runner.chains.chunk import Record
from jaxsv.runner.chains.draw_store import Paths
from jaxsv.runner.chains.packing import Packed
from jaxsv.runner.chains.run import Run
from jaxsv.storage.indexes import coordinate
from jaxsv.storage.netcdf import Contents, Group

DRAW = ("chain", "draw")


def pooled(draws: Mapping[str, HostArray]) -> dict[str, HostArray]:
    """Join the draws of all chains along one axis."""
    return {name: np.concatenate(rows) for name, rows in draws.items()}


def coordinates(axes: Mapping[str, pd.Index]) -> dict[str, HostArray]:
    """Convert the labels of some axes to arrays that a file can hold."""
    return {dim: coordinate(pd.Index(labels)) for dim, labels in axes.items()}


def draws_group(draws: Mapping[str, HostArray], axes: Axes) -> Group:
    """Make a group of (chain, draw, ...) arrays, with further axes named as in `to_arviz`."""
    variables = {}
    coords: dict[str, HostArray] = {}
    for name, rows in draws.items():
        further = axes.get(name, {})
        dims = (*DRAW, *(further or [f"{name}_dim_{axis}" for axis in range(rows.ndim - 2)]))
        variables[name] = (dims, rows)
        coords |= {dim: np.arange(size) for dim, size in zip(dims, rows.shape, strict=True)}
        coords |= coordinates(further)
    return Group(variables, coords)


def path_groups(run: Run, h_axes: Mapping[str, pd.Index]) -> dict[str, Group]:
    """Make the groups that hold the kept paths, their moments, and the end of each draw."""
    daily, (chains, draws) = tuple(h_axes), run.records.position.shape[:2]
    part = "path" if "path" in daily else "component"
    paths = {
        "h_mean": (daily, run.paths.h_mean),
        "h_sd": (daily, run.paths.h_sd),
        "volatility_mean": (daily, run.paths.volatility_mean),
    }
    if run.paths.kept.size:
        paths["h"] = ((*DRAW, part, "time"), run.paths.kept)
    kept = {"chain": np.arange(chains), "draw": np.arange(draws)[:: run.paths.thin]}
    ends = {
        "last_state": ((*DRAW, part), run.records.origin.state),
        "last_memory": ((*DRAW, "memory"), run.records.origin.memory),
        "position": ((*DRAW, "scalar"), run.records.position),
        "lineage": (DRAW, np.empty(0) if run.lineage is None else run.lineage),
    }
    return {
        "paths": Group(paths, coordinates(h_axes) | kept),
        "state": Group({name: (dims, np.asarray(x)) for name, (dims, x) in ends.items() if x.size}),
    }


def compact(run: Run) -> Run:
    """Drop the whole paths of a run, and put its draws in single precision."""
    records = jax.tree.map(lambda x: x.astype(np.float32) if x.dtype == float else x, run.records)
    return run._replace(records=records, paths=run.paths._replace(kept=run.paths.kept[:, :0]))


def read_run(contents: Contents) -> Run:
    """Rebuild the run that a file holds."""
    _, header, arrays = contents
    state, paths, tuning = arrays["state"], arrays["paths"], None
    memory = state.get("last_memory", state.get("last_errors"))  # its name before format 5
    origin = Origin(last := state["last_state"], last[..., :0] if memory is None else memory)
    kept = paths.get("h", np.empty((len(origin.state), 0, *paths["h_mean"].shape), np.float32))
    if "tuning" in header:
        ends = np.cumsum(header["tuning"]["sizes"])[:-1]
        tuning = Packed(header["tuning"]["signature"], np.split(arrays["tuning"]["flat"], ends))
    params = dict(arrays["posterior"])
    if not kept.size:  # as `compact` left it
        params, origin = jax.tree.map(lambda x: x.astype(float), (params, origin))
    return Run(
        Record(params, origin, state["position"], dict(arrays["sample_stats"])),
        Paths(paths["h_mean"], paths["h_sd"], paths["volatility_mean"], kept, header["thin"]),
        tuning,
        header["timings"],
        state.get("lineage"),
        mode_warning=header.get("mode_warning", ""),
    )
