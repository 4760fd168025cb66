"""What the command writes: notes, JSON, CSV and pictures."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsv.errors import InputError
from jaxsv.io.atomic import as_path, check_writable, replacing

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)
    except OSError:  # one is yet to be written
        return os.path.realpath(first) == os.path.realpath(second)


def check_targets(args: Namespace) -> None:
    """Refuse a file that cannot or must not be written, before any work is done for it."""
    used = {"the input": as_path("FILE", args.file)}
    for flag in ("out", "csv", "plot"):
        if getattr(args, flag, None) is None:
            continue
        path = as_path(f"--{flag}", getattr(args, flag))
        for role, other in used.items():
            if _same_file(path, other):
                raise InputError(f"--{flag} would overwrite {role}, {other}. Name another file.")
        if flag == "plot" and path.suffix.lower() not in PICTURES:
            raise InputError(f"--plot must end in one of {', '.join(PICTURES)}, unlike {path}.")
        check_writable(path)
        used[f"the file of --{flag}"] = path


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(result: dict[str, Any]) -> str:
    """Strict JSON, with null for a number that is undefined."""
    return json.dumps(_finite(result), indent=2, allow_nan=False, default=str)


def labels(index: pd.Index) -> list:
    """Dates as ISO text, and steps as numbers."""
    if index.inferred_type == "integer":
        return index.tolist()
    return index.to_flat_index().astype(str).tolist()


def write_csv(name: str, table: pd.DataFrame) -> None:
    """An apostrophe keeps a spreadsheet from running a heading as a formula."""
    header = [f"'{c}" if c.startswith(("=", "+", "-", "@")) else c for c in table.columns]
    with replacing(as_path("--csv", name)) as stream:
        stream.write(table.to_csv(header=header).encode("utf-8-sig"))  # Excel needs the mark


def write_plot(name: str, draw: Callable[[], Any]) -> None:
    import matplotlib

    matplotlib.use("agg")  # no window, and no need of a display
    from matplotlib import pyplot

    path, figure = as_path("--plot", name), draw()
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(name).suffix[1:].lower(), dpi=150)
    pyplot.close(figure)
