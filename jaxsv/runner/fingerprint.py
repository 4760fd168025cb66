"""A key for all that shapes a compiled program, found without tracing it."""

import dataclasses
import hashlib
import os
import platform
import sys
import types
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

PACKAGES = ("jax", "jaxlib", "blackjax", "optax", "numpy", "scipy")
HARMLESS = ("cache", "log", "dump", "traceback", "default_device")
"""Words in the names of those settings of JAX that change no program."""


class ForeignError(Exception):
    """The program holds something that is not ours, such as a user's joint prior."""


def _hash(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def _source() -> str:
    root = Path(__file__).parents[1]
    files = sorted(root.rglob("*.py"))
    return _hash(
        *(path.relative_to(root).as_posix().encode() + path.read_bytes() for path in files)
    )


SOURCE = _source()
"""Read at import, so that it is that of the running code even if the files change later."""


def _processor() -> list[Any]:
    """Code is compiled for the very features of this CPU."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return [platform.processor(), platform.node()]
    return [line for line in lines if line.startswith(("model", "flags", "Features", "CPU part"))]


@cache
def _machine() -> str:
    versions = []
    for name in PACKAGES:
        try:
            versions.append(metadata.version(name))
        except metadata.PackageNotFoundError:
            versions.append("")
    return repr([SOURCE, versions, sys.version, sys.platform, platform.machine(), _processor()])


def describe(value: Any) -> Any:
    """Plain values that stand for a static argument or a tree's structure."""
    if value is None or isinstance(value, str | int | float | np.dtype):
        return repr(value)
    if isinstance(value, jax.ShapeDtypeStruct):
        return [value.shape, str(value.dtype)]
    if isinstance(value, jax.tree_util.PyTreeDef):
        return [describe(value.node_data()), *map(describe, value.children())]
    if isinstance(value, dict):
        return describe(list(value.items()))
    if isinstance(value, tuple | list):
        return [type(value).__name__, *map(describe, value)]
    if isinstance(value, partial):
        return describe([value.func, value.args, value.keywords])
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    if getattr(value, "__module__", "").split(".")[0] != "jaxsv":
        raise ForeignError
    if dataclasses.is_dataclass(value):
        return describe([type(value), *(getattr(value, f.name) for f in dataclasses.fields(value))])
    if not isinstance(value, types.FunctionType):
        raise ForeignError
    cells = [cell.cell_contents for cell in value.__closure__ or ()]
    return [value.__module__, value.__qualname__, value.__code__.co_firstlineno, describe(cells)]


def fingerprint(recipe: Any, device: Any) -> str | None:
    """The key of a program, or None if something in its recipe cannot be told by its name."""
    try:
        described = describe(recipe)
    except ForeignError:
        return None
    settings = {k: v for k, v in jax.config.values.items() if not any(x in k for x in HARMLESS)}
    where = [device.client.platform_version, device.platform, device.device_kind, device.id]
    rest = [described, sorted(settings.items()), os.environ.get("XLA_FLAGS"), where]
    return _hash(_machine().encode(), repr(rest).encode())
