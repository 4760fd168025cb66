"""A key for all that shapes a compiled program, found without tracing it.

The key is made from the code in memory that the program can reach: each function's bytecode, and
in turn whatever the names in it stand for. Libraries count by name and version. A program that
reaches anything else, such as a user's function, has no key and is never stored.
"""

import dataclasses
import hashlib
import os
import platform
import re
import sys
import types
from functools import cache, cached_property, partial, reduce
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsv._version import __version__
from jaxsv.families.declared.tracing import Traced

PACKAGES = ("jax", "jaxlib", "blackjax", "optax", "numpy", "scipy")
LIBRARIES, TYPING = {*PACKAGES, *sys.stdlib_module_names}, ("typing", "jaxtyping")
HARMLESS = re.compile(r"_(cache|log|logging|dump|tracebacks?|default_device)(_|$)")
"""The settings of JAX that change no program."""
PLAIN = (str, bytes, int, float, bool, slice, range, type(None), type(...))
WRAPPERS: dict[type, tuple[str, ...]] = {
    partial: ("func", "args", "keywords"),
    type(cache(len)): ("__wrapped__",),
    property: ("fget",),
    cached_property: ("func",),
    classmethod: ("__func__",),
    staticmethod: ("__func__",),
    jax.custom_jvp: ("fun", "jvp", "nondiff_argnums"),
    jax.custom_vjp: ("fun", "fwd", "bwd", "nondiff_argnums"),
    jax.sharding.NamedSharding: ("mesh", "spec"),
}
"""Objects that these attributes describe."""

_first_seen: dict[str, Any] = {}
"""What each name stood for. JAX keeps old traces, so one that has changed cannot be trusted."""


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


@cache
def _read_code(code: types.CodeType) -> tuple[str, frozenset[str]]:
    """A digest of the code, and every name in it."""
    parts, names = [code.co_code, code.co_names, code.co_varnames], set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            constant, inner = _read_code(constant)
            names |= inner
        parts.append(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
    return _hash(repr(parts)), frozenset(names)


def _library_name(value: Any) -> str | None:
    """The name under which a library offers this very object."""
    module = getattr(value, "__module__", None) or type(value).__module__
    name = getattr(value, "__qualname__", None) or getattr(value, "__name__", "")
    found = reduce(lambda x, part: getattr(x, part, None), name.split("."), sys.modules.get(module))
    return f"{module}.{name}" if found is value and _package(module) in LIBRARIES else None


class _Reader:
    """Turns values into plain ones, and collects the `definitions` that they lead to."""

    def __init__(self) -> None:
        self.definitions: dict[str, Any] = {}
        self.foreign = False
        self._waiting: list[tuple[str, Any]] = []

    def read(self, value: Any) -> Any:
        described = self._describe(value)
        while self._waiting:
            name, value = self._waiting.pop()
            self.definitions[name] = self._describe(value)
        return described

    def _define(self, name: str, value: Any) -> str:
        if name not in self.definitions:
            self.definitions[name] = None
            self._waiting.append((name, value))
        return name

    def _follow(self, namespace: dict[str, Any], names: frozenset[str]) -> None:
        """Define the globals of these names, and the attributes of our modules among them."""
        for name in names & namespace.keys():
            self._define(f"{namespace['__name__']}.{name}", value := namespace[name])
            if isinstance(value, types.ModuleType) and _package(value.__name__) == "jaxsv":
                self._follow(vars(value), names - {name})

    def _function(self, function: Any) -> Any:
        digest, names = _read_code(function.__code__)
        self._follow(function.__globals__, names)
        if "<" not in (name := function.__code__.co_qualname):
            self._define(f"def {function.__globals__['__name__']}.{name}", digest)
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        return [digest, self._describe([function.__defaults__, function.__kwdefaults__, cells])]

    def _class(self, kind: type) -> str:
        """Methods that Python writes are left out, since the fields say as much."""
        members = {
            name: member
            for name, member in vars(kind).items()
            if (name == "__call__" or not name.startswith("__"))
            and name not in ("_make", "_replace", "_asdict", "_abc_impl")
            and name not in getattr(kind, "_fields", ())
        }
        return self._define(
            f"class {kind.__module__}.{kind.__qualname__}", [members, kind.__bases__]
        )

    def _describe(self, value: Any) -> Any:
        kind, describe = type(value), self._describe
        if kind in PLAIN or isinstance(value, np.dtype | np.generic | jax.sharding.PartitionSpec):
            return repr(value)
        if (
            isinstance(value, types.FunctionType)
            and _package(value.__globals__.get("__name__")) == "jaxsv"
        ):
            return self._function(value)
        if isinstance(value, type) and _package(value.__module__) == "jaxsv":
            return self._class(value)
        if isinstance(value, type) and _package(value.__module__) in LIBRARIES:
            return f"{value.__module__}.{value.__qualname__}"
        if isinstance(value, tuple | list):
            return [describe(kind), *map(describe, value)]
        if kind in (dict, types.MappingProxyType):
            return describe(list(value.items()))
        if kind in (set, frozenset):
            return describe(sorted(value, key=repr))
        if kind is jax.ShapeDtypeStruct:
            return [value.shape, str(value.dtype)]
        if kind is np.ndarray:
            return [value.shape, value.dtype.str, value.tobytes()]
        if isinstance(value, jax.tree_util.PyTreeDef):
            return describe([value.node_data(), *value.children()])
        if kind is jax.sharding.Mesh:
            return [value.axis_names, [device.id for device in value.devices.flat]]
        if kind is types.ModuleType and _package(value.__name__) in {"jaxsv", *LIBRARIES}:
            return value.__name__
        if kind is types.GenericAlias or _package(kind.__module__) in TYPING:
            return "annotation"
        if name := _library_name(value):
            return name
        if kind in WRAPPERS:
            return describe([getattr(value, name) for name in WRAPPERS[kind]])
        if dataclasses.is_dataclass(value):
            compared = (f.name for f in dataclasses.fields(value) if f.compare)
            return describe([kind, *(getattr(value, name) for name in compared)])
        if isinstance(value, Traced):
            return describe([kind, value.identity])
        self.foreign = True
        return id(value)


def _processor() -> list[Any]:
    """Code is compiled for the very features of this CPU."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return [platform.processor(), platform.node()]
    return [line for line in lines if line.startswith(("model", "flags", "Features", "CPU part"))]


@cache
def _machine() -> str:
    versions = [__version__]
    for name in PACKAGES:
        try:
            versions.append(metadata.version(name))
        except metadata.PackageNotFoundError:
            versions.append("")
    return repr([versions, sys.version, sys.platform, platform.machine(), _processor()])


def fingerprint(signature: Any, device: Any) -> str | None:
    """The key of a program, or None if it holds code that is foreign or has changed."""
    reader = _Reader()
    described, definitions = reader.read(signature), sorted(reader.definitions.items())
    changed = [name for name, now in definitions if _first_seen.setdefault(name, now) != now]
    _first_seen.update(dict.fromkeys(changed))
    if reader.foreign or changed:
        return None
    settings = sorted(item for item in jax.config.values.items() if not HARMLESS.search(item[0]))
    where = [device.client.platform_version, device.platform, device.device_kind, device.id]
    return _hash(
        repr([_machine(), described, definitions, settings, os.environ.get("XLA_FLAGS"), where])
    )
