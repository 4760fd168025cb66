"""The folder in which a study keeps its finished chunks.

Each series is filed under a digest of all that its draws depend on. A study therefore finds its
own series whatever the chunks were, and leaves those of any other study alone.
"""

import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsv._atomic import as_path, check_writable, replacing
from jaxsv._types import HostArray
from jaxsv.core.target import Origin
from jaxsv.errors import InputError, warn
from jaxsv.runner.chains.chunk import Record
from jaxsv.runner.chains.draw_store import Paths
from jaxsv.runner.chains.run import Run

PATTERN = "chunk-{}.npz"


def open_folder(path: Any) -> Path:
    """Make the folder of a study's checkpoints if need be, and check that it is writable."""
    folder = as_path("checkpoint", path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"checkpoint must be a folder, and {folder} cannot be one: {error.strerror}. Choose "
            f"another path."
        ) from None
    check_writable(folder / PATTERN.format("new"))
    return folder


def write_chunk(folder: Path, runs: Mapping[str, Run]) -> None:
    """Keep runs by their digests. A failure costs only the chance to resume."""
    header = {}
    arrays: dict[str, Any] = {}
    for digest, run in runs.items():
        records, paths, notes = run.records, run.paths, (run.timings, run.mode_warning)
        header[digest] = [list(records.params), list(records.stats), paths.thin, *notes]
        leaves = jax.tree.leaves((records, paths[:-1]))
        arrays |= {f"{digest}_{i}": leaf for i, leaf in enumerate(leaves)}
    name = PATTERN.format(hashlib.sha256("".join(runs).encode()).hexdigest()[:20])
    try:
        with replacing(folder / name) as stream:
            np.savez(stream, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
    except (InputError, OSError) as error:
        warn(f"A finished chunk was not written to {folder}: {error}", UserWarning)


def _run(archive: Mapping[str, HostArray], digest: str, entry: list) -> Run:
    params, stats, thin, timings, mode_warning = entry
    record: Any = Record(dict.fromkeys(params, 0), Origin(0, 0), 0, dict.fromkeys(stats, 0))  # type: ignore[arg-type]
    tree: Any = jax.tree.structure((record, (0,) * 4))
    leaves = [archive[f"{digest}_{i}"] for i in range(tree.num_leaves)]
    records, paths = jax.tree.unflatten(tree, leaves)
    return Run(records, Paths(*paths, thin), None, timings, mode_warning=mode_warning)  # type: ignore[call-arg]


def read_chunks(folder: Path, wanted: Collection[str]) -> dict[str, Run]:
    """Read the finished runs that have the wanted digests, and warn of damaged files."""
    runs: dict[str, Run] = {}
    for path in sorted(folder.glob(PATTERN.format("*"))):
        try:
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                runs |= {d: _run(archive, d, x) for d, x in header.items() if d in wanted}
        except Exception:  # a file of unknown content can fail in any way
            warn(f"{path} is damaged, so its series are fitted again. Delete it.", UserWarning)
    return runs
