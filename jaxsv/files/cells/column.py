"""A table is a list of columns, each of which knows its headings and what it holds."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse, islice
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.values import UNCALCULATED, as_cell, is_date, is_missing, is_number
from jaxsv.files.cells.vocabulary import DATE, KNOWN, fold, words_of

SAMPLE_ROWS = 300
"""How many rows a guess at the layout rests on."""


def listed(names: Sequence[str]) -> str:
    """Names for a message."""
    more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
    return ", ".join(repr(name[:60]) for name in names[:12]) + more


def as_text(values: Any) -> HostArray:
    """Values of any type as cells, which are blank where a value is missing."""
    codes, distinct = pd.factorize(values)
    cells = distinct.astype(str) if distinct.dtype.kind == "M" else map(as_cell, distinct)
    return np.array([*cells, ""], object)[codes]


def mostly(test: Callable[[str], Any], cells: Sequence[str]) -> bool:
    return 2 * len(list(filter(test, cells))) > len(cells)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` are text, or numbers where their spelling does not matter."""

    values: HostArray
    lines: HostArray
    heading: str
    group: str = ""
    """What tells repeated headings apart, as a ticker does."""
    above: str = ""
    """The upper lines of a heading that was written over several."""
    name: str = ""
    mark: str | None = None
    """The decimal mark, if the numbers were parsed from text."""

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    @cached_property
    def words(self) -> set[str]:
        return words_of(self.heading)

    @cached_property
    def cells(self) -> list[str]:
        return (self.values if self.is_text else as_text(self.values)).tolist()

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that have a value."""
        cells = filter(None, self.values) if self.is_text else map(as_cell, self.values)
        return list(islice(filterfalse(is_missing, cells), 30))

    @cached_property
    def holds_numbers(self) -> bool:
        if not self.is_text:
            return not np.isnan(self.values).all()
        return 2 * sum(map(is_number, self.sample)) >= max(len(self.sample), 1)

    @cached_property
    def holds_dates(self) -> bool:
        """A volume of 20200312 is no date."""
        if not (self.is_text or (self.values > 1e7).any()):
            return False
        quantity = self.words and self.words <= KNOWN - DATE and self.holds_numbers
        return not quantity and mostly(is_date, self.sample)

    def take(self, rows: Any) -> "Column":
        return replace(self, values=self.values[rows], lines=self.lines[rows])

    def head(self) -> list[str]:
        return self.take(slice(SAMPLE_ROWS)).cells

    def quote(self, row: int | np.integer) -> str:
        return f"{self.cells[int(row)][:60]!r} on line {self.lines[row]}"

    def error(self, row: int | np.integer, complaint: str) -> InputError:
        """The refusal of one cell."""
        if self.cells[int(row)] == UNCALCULATED:
            return InputError(
                f"Column {self.name!r} has a formula with no stored value on line "
                f"{self.lines[row]}. Open the workbook in a spreadsheet program and save it, which "
                f"calculates it."
            )
        return InputError(f"Column {self.name!r} has {self.quote(row)}, which {complaint}.")


def with_names(unnamed: Iterable[Column]) -> list[Column]:
    """The columns, each with a name of its own."""
    columns = list(unnamed)
    names = [f"{column.heading} {column.group}".strip() for column in columns]
    while not all(names) or len(set(names)) < len(names):
        counts = Counter(names)
        names = [n if n and counts[n] == 1 else f"{n or 'column'}_{j}" for j, n in enumerate(names)]
    return [replace(column, name=name) for column, name in zip(columns, names, strict=True)]


def names_of(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]


def several(doubt: str, names: Sequence[str], option: str) -> InputError:
    return InputError(f"Several {doubt}: {listed(names)}. Pass {option}={names[0]!r}, say.")


def only_one(columns: Sequence[Column], doubt: str, option: str) -> Column:
    """The first of the columns, if the others are copies of it."""
    if any(column.cells != columns[0].cells for column in columns[1:]):
        raise several(f"columns {doubt}", names_of(columns), option)
    return columns[0]


def simplified(name: str) -> str:
    return re.sub(r"[\s_.<>-]", "", fold(name))


def find_label(option: str, label: str | int, names: list[str]) -> int:
    """The position of a name, in any letter case. A number that is no name is a position."""
    if label in names:
        return names.index(str(label))
    alike = [j for j, name in enumerate(names) if simplified(name) == simplified(str(label))]
    if isinstance(label, str) and len(alike) == 1:
        return alike[0]
    if str(label) in map(str, range(len(names))):
        return int(label)
    nearest = difflib.get_close_matches(str(label), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Nothing matches {option}={label!r}.{hint} Choose from {listed(names)}.")
