"""The options that settle what a file leaves open."""

import numbers
from dataclasses import dataclass
from typing import Any

from jaxsv.errors import InputError, check_choice, check_flag


def check_label(name: str, value: Any) -> str | int:
    """A column or a sheet, by name or by position."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise InputError(f"{name} must be a name or a position from 0, not {value!r}.")
    return value if isinstance(value, str) else int(value)


@dataclass(frozen=True)
class Options:
    """None leaves a choice to the reader. `read_series` describes each option."""

    dayfirst: bool | None
    decimal: str | None
    date_column: str | int | None
    sheet: str | int | None
    encoding: str | None
    duplicates: str
    quiet: bool

    def __post_init__(self) -> None:
        check_flag("quiet", self.quiet)
        rule = check_choice("value of duplicates", self.duplicates, ("error", "first", "last"))
        object.__setattr__(self, "duplicates", rule)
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
