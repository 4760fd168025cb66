"""A run's draws and paths as the groups of a saved fit, and back.

Every later release must open what this one writes, so each stored name is spelled out here and
none is taken from an internal class.
"""

from collections.abc import Mapping
from typing import Any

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


def pooled(draws: Mapping[str, Any]) -> dict[str, Any]:
    """The draws of all chains along one axis."""
    return {name: np.concatenate(rows) for name, rows in draws.items()}


def coordinates(own: Mapping[str, Any]) -> dict[str, HostArray]:
    """The labels of some axes, as a file can hold them."""
    return {dim: coordinate(pd.Index(labels)) for dim, labels in own.items()}


def draws_group(draws: Mapping[str, HostArray], axes: Axes) -> Group:
    """Arrays of (chain, draw, ...), with their further axes named as `to_arviz` names them."""
    variables = {}
    coords: dict[str, HostArray] = {}
    for name, rows in draws.items():
        own = axes.get(name, {})
        dims = (*DRAW, *(own or [f"{name}_dim_{axis}" for axis in range(rows.ndim - 2)]))
        variables[name] = (dims, rows)
        coords |= {dim: np.arange(size) for dim, size in zip(dims, rows.shape, strict=True)}
        coords |= coordinates(own)
    return Group(variables, coords)


def path_groups(run: Run, h_axes: Mapping[str, Any]) -> dict[str, Group]:
    """What is kept of the paths, and the end of each draw."""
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
    """The run with no whole paths, and with its draws in single precision."""
    records = jax.tree.map(lambda x: x.astype(np.float32) if x.dtype == float else x, run.records)
    return run._replace(records=records, paths=run.paths._replace(kept=run.paths.kept[:, :0]))


def read_run(contents: Contents) -> Run:
    """The run that a file holds."""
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
