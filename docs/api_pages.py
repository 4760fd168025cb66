"""A page of the site for each name in the tables of `reference/api.md`, from its docstring."""

import inspect
import re
import shutil
import sys
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import jaxsv as sv
from jaxsv.core.model import AnyModel

REFERENCE = Path(__file__).parent / "reference"
RESULTS = ("jaxsv.results", "jaxsv.api", "jaxsv.analysis", "jaxsv.families")
"""The packages that define what the public calls return."""


class Name(NamedTuple):
    """A public object, with the module from which it is documented."""

    module: str
    name: str
    value: Any

    @property
    def path(self) -> str:
        return f"{self.module}.{self.name}"

    @property
    def page(self) -> str:
        """`fit` and `Fit` must differ where file names ignore case."""
        return self.name + "_class" * inspect.isclass(self.value)

    @property
    def is_result(self) -> bool:
        defined_there = inspect.isclass(self.value) and self.value.__module__.startswith(RESULTS)
        return defined_there and not issubclass(self.value, AnyModel)


def _find(written: str) -> Name:
    *parents, name = written.split(".")
    if parents:
        module = reduce(getattr, parents[1:], sv)
        return Name(module.__name__, name, getattr(module, name))
    modules = [module for path, module in sys.modules.items() if path.startswith(RESULTS)]
    values = (vars(module)[name] for module in modules if name in vars(module))
    value = next(value for value in values if value.__module__.startswith(RESULTS))
    return Name(value.__module__, name, value)


def public_names() -> dict[str, Name]:
    """By the way in which the manual writes them, such as `sv.fit` or `Forecast`."""
    cells = re.findall(r"^\| (`.+?) \|", (REFERENCE / "api.md").read_text(encoding="utf-8"), re.M)
    return {written: _find(written) for written in re.findall(r"`(.+?)`", "".join(cells))}


def members(entry: Name) -> list[str]:
    """The documented methods and properties of a result, less those that it shares with `Fit`."""
    if not entry.is_result or issubclass(entry.value, tuple | float):
        return []
    names = [name for name in dir(entry.value) if not name.startswith("_")]
    if sv.Fit in entry.value.__mro__[1:]:
        return [
            name for name in names if getattr(entry.value, name) is not getattr(sv.Fit, name, None)
        ]
    return names


def _page(written: str, entry: Name) -> str:
    lines = [f"``{written}``", "=" * (len(written) + 4), "", f".. currentmodule:: {entry.module}\n"]
    if inspect.isfunction(entry.value):
        lines.append(f".. autofunction:: {entry.name}")
    elif not inspect.isclass(entry.value):
        lines += [f".. autodata:: {entry.name}", "   :no-value:"]
    else:
        constructed = not (entry.is_result or issubclass(entry.value, Exception))
        lines.append(f".. autoclass:: {entry.name}{'' if constructed else '()'}")
        if listed := members(entry):
            lines += [f"   :members: {', '.join(listed)}", "   :inherited-members:"]
    return "\n".join([*lines, ""])


def write_reference(names: dict[str, Name]) -> None:
    shutil.rmtree(folder := REFERENCE / "api", ignore_errors=True)
    folder.mkdir()
    for written, entry in names.items():
        (folder / f"{entry.page}.rst").write_text(_page(written, entry), encoding="utf-8")
