"""The options that settle what a file leaves open."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxsv.errors import InputError, check_choice, check_flag
from jaxsv.files.cells.values import as_cell


def check_label(name: str, value: Any) -> str | int:
    """Return the name or the position of a column or a sheet, or refuse anything else."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise InputError(f"{name} must be a name or a position from 0, not {value!r}.")
    return value if isinstance(value, str) else int(value)


def _as_cells(name: str, values: Any) -> tuple[str, ...]:
    """Return one value or several, as a file would spell them."""
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    values = list(values) if several else [values]
    if not all(isinstance(value, str | numbers.Real) for value in values):
        raise InputError(f"{name} takes text or numbers, not {values!r:.60}.")
    return tuple(map(as_cell, values))


def _check_where(name: str, where: Any) -> dict[str | int, tuple[str, ...]]:
    if not isinstance(where, Mapping) or not all(_as_cells(name, v) for v in where.values()):
        raise InputError(f"{name} must be a dict such as {{'ticker': 'AAA'}}, not {where!r:.60}.")
    return {check_label(f"A key of {name}", k): _as_cells(name, v) for k, v in where.items()}


class Options:
    """The checked arguments of `read_series`, and what the reader has learned of the file.

    None leaves a choice to the reader, which tells of it in `notes`.
    """

    def __init__(self, given: Mapping[str, Any], spread: bool) -> None:
        def optional(name: str, check: Callable[[str, Any], Any]) -> Any:
            return None if given[name] is None else check(name, given[name])

        self.quiet = check_flag("quiet", given["quiet"])
        rules = ("error", "first", "last")
        self.duplicates = check_choice("value of duplicates", given["duplicates"], rules)
        self.where: dict[str | int, tuple[str, ...]] = optional("where", _check_where) or {}
        self.missing: tuple[str, ...] = optional("missing", _as_cells) or ()
        self.dayfirst: bool | None = optional("dayfirst", check_flag)
        self.decimal: str | None = given["decimal"]
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        undated = given["date_column"] is False
        self.date_column = False if undated else optional("date_column", check_label)
        self.date_format: str | None = given["date_format"]
        self.sheet: str | int | None = optional("sheet", check_label)
        self.encoding: str | None = given["encoding"]
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(f"Unknown encoding {self.encoding!r}. Try 'cp1252', say.") from None
        self.spread = spread  # whether a long table gets a column for each series
        self.separator: str | None = None  # a sheet has none
        self.from_1904 = False  # whether a workbook counts its days from 1904
        self.comma_likely = False  # whether semicolons, headings or dates suggest a decimal comma
        self.nearby_marks: set[str] = set()  # the decimal marks that columns show
        self.notes: list[str] = []
