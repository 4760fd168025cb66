"""The options that settle what a file leaves open."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxsv.errors import InputError, check_choice, check_flag
from jaxsv.files.cells.numerals import as_cell


def check_label(name: str, value: Any) -> str | int:
    """A column or a sheet, by name or by position."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise InputError(f"{name} must be a name or a position from 0, not {value!r}.")
    return value if isinstance(value, str) else int(value)


def _as_cells(name: str, values: Any) -> tuple[str, ...]:
    """One value or several, as a file would spell them."""
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    values = list(values) if several else [values]
    if not all(isinstance(value, str | numbers.Real) for value in values):
        raise InputError(f"{name} takes text or numbers, not {values!r:.60}.")
    return tuple(map(as_cell, values))


@dataclass
class Options:
    """None leaves a choice to the reader. `read_series` describes each option."""

    dayfirst: bool | None
    decimal: str | None
    date_column: str | int | None
    sheet: str | int | None
    encoding: str | None
    duplicates: str
    quiet: bool
    where: Any
    missing: Any
    date_format: str | None
    notes: list[str] = field(default_factory=list)
    """What the reader has chosen so far."""

    def __post_init__(self) -> None:
        check_flag("quiet", self.quiet)
        rules = ("error", "first", "last")
        self.duplicates = check_choice("value of duplicates", self.duplicates, rules)
        if not isinstance(where := {} if self.where is None else self.where, Mapping):
            raise InputError(
                f"where must be a dict such as {{'ticker': 'AAA'}}, not {where!r:.60}."
            )
        where = {check_label("A key of where", k): _as_cells("where", v) for k, v in where.items()}
        if not all(where.values()):
            raise InputError("where has a key with no values. Give it some, or leave it out.")
        self.where = where
        self.missing = () if self.missing is None else _as_cells("missing", self.missing)
        if self.dayfirst is not None:
            check_flag("dayfirst", self.dayfirst)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.date_column is not None and self.date_column is not False:
            check_label("date_column", self.date_column)
        if self.sheet is not None:
            check_label("sheet", self.sheet)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"Unknown encoding {self.encoding!r}. Use a name such as 'utf-8' or 'cp1252'."
                ) from None
