"""The key under which a compiled program is stored, found without tracing it.

The package's code counts by the digest of its source, and libraries count by version. A function
or a class of the package then needs only its name, and a user's function has a digest of its own.
A program that holds anything else has no key and is never stored.
"""

import dataclasses
import hashlib
import linecache
import os
import platform
import re
import sys
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from types import FunctionType, MethodType, NoneType
from typing import Protocol, runtime_checkable

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsv._source import source_digest

LIBRARIES = ("jax", "jaxlib", "blackjax", "optax", "numpy", "scipy")
HARMLESS = re.compile(r"_(cache|log|logging|dump|tracebacks?|default_device)(_|$)")
"""Matches the settings of JAX that change no program."""
PLAIN = (str, int, float, bool, NoneType, PartitionSpec)
"""The types whose `repr` says all about a value."""


@runtime_checkable
class UserCode(Protocol):
    """An object of the package that wraps a function, which may be a user's."""

    def program_digest(self) -> str | None:
        """Return text that changes with what the function computes, or None if none does."""


class _UnidentifiedError(Exception):
    """A value could mean something else in another process."""


def _in_package(module: str) -> bool:
    return module.partition(".")[0] == "jaxsv"


def _describe_class(kind: type) -> str:
    """Name a container, or a class of the package that no function has made."""
    if kind in (tuple, list, dict, NoneType) or (
        _in_package(kind.__module__) and "<locals>" not in kind.__qualname__
    ):
        return f"{kind.__module__}.{kind.__qualname__}"
    raise _UnidentifiedError


def _describe_function(function: FunctionType) -> object:
    """Give the place of a function in the package, and the values that it has captured."""
    # `functools.wraps` copies `__module__` and `__qualname__`, so they may be another function's.
    module, code = function.__globals__.get("__name__", ""), function.__code__
    if not _in_package(module):
        raise _UnidentifiedError
    line = code.co_firstlineno
    if (
        code.co_name == "<lambda>"
        and linecache.getline(code.co_filename, line).count("lambda") != 1
    ):
        raise _UnidentifiedError  # two on one line have the same name and place
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    defaults = function.__defaults__, function.__kwdefaults__
    return module, code.co_qualname, line, _describe([captured, defaults])


def _describe(value: object) -> object:
    """Turn a value into nested strings and numbers, which differ where programs would."""
    if type(value) in PLAIN or isinstance(value, np.dtype | np.generic):
        return repr(value)
    match value:
        case type():
            return _describe_class(value)
        case FunctionType():
            return _describe_function(value)
        case MethodType():
            return "method", _describe([value.__func__, value.__self__])
        case partial() if type(value) is partial:
            return "partial", _describe([value.func, value.args, value.keywords])
        case jax.ShapeDtypeStruct():
            return value.shape, str(value.dtype), value.weak_type
        case jax.tree_util.PyTreeDef():
            return "tree", _describe([value.node_data(), *value.children()])
        case Mesh():
            return value.axis_names, value.device_ids.tolist()
        case NamedSharding():
            return "sharding", _describe([value.mesh, value.spec])
    name = _describe_class(type(value))
    if isinstance(value, tuple | list):
        return name, *map(_describe, value)
    if isinstance(value, dict):
        return name, *map(_describe, value.items())
    if isinstance(value, UserCode):
        if (digest := value.program_digest()) is not None:
            return name, digest
    elif dataclasses.is_dataclass(value):
        compared = [field.name for field in dataclasses.fields(value) if field.compare]
        return name, *(_describe(getattr(value, field)) for field in compared)
    raise _UnidentifiedError


def _processor() -> list[str]:
    """Name the CPU and its features, for which the code is compiled."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return [platform.processor(), platform.node()]
    return [line for line in lines if line.startswith(("model", "flags", "Features", "CPU part"))]


@cache
def _machine() -> str:
    versions = []
    for name in LIBRARIES:
        try:
            versions.append(metadata.version(name))
        except metadata.PackageNotFoundError:
            versions.append("")
    return repr([versions, sys.version, sys.platform, platform.machine(), _processor()])


def fingerprint(signature: object, device: jax.Device) -> str | None:
    """Return the key of a program on a device, or None if the program must not be stored."""
    if (source := source_digest()) is None:
        return None
    try:
        program = _describe(signature)
    except (_UnidentifiedError, RecursionError):  # the latter for a function that captures itself
        return None
    settings = sorted(item for item in jax.config.values.items() if not HARMLESS.search(item[0]))
    hardware = device.client.platform_version, device.platform, device.device_kind, device.id
    text = repr([source, program, _machine(), settings, os.environ.get("XLA_FLAGS"), hardware])
    return hashlib.sha256(text.encode()).hexdigest()
