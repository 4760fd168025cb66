"""A file is a list of rows, and a table is a list of columns that know what they hold."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import filterfalse, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError, spell
from jaxsv.files.cells.values import as_cell, is_date, is_missing, is_number
from jaxsv.files.cells.vocabulary import DATE, KNOWN, fold, words_of

SAMPLE_ROWS = 300  # on which a guess at the layout rests


def not_utf8() -> str:
    return (
        f"is not UTF-8 text. Pass the file's {spell('encoding')}, "
        f"such as {spell('encoding', 'cp1252')}"
    )


def listed(names: Sequence[str]) -> str:
    """Quote the first few names for a message."""
    more = f" and {len(names) - 12:,} more" if len(names) > 12 else ""
    return ", ".join(repr(name[:60]) for name in names[:12]) + more


def as_text(values: HostArray | pd.Index) -> HostArray:
    """Return values of any type as cells, which are blank where a value is missing."""
    codes, distinct = pd.factorize(values)
    return np.array([*map(as_cell, distinct), ""], object)[codes]


def mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    return 2 * len(list(filter(test, cells))) > len(cells)


class Row(NamedTuple):
    """A row of a text file or a sheet, and the number of its line."""

    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table. Its `values` are text, or the numbers of a Parquet or Stata file."""

    values: HostArray
    lines: HostArray
    heading: str
    group: str = ""  # what tells repeated headings apart, as a ticker does
    above: str = ""  # the upper lines of a heading that was written over several
    name: str = ""

    @cached_property
    def words(self) -> set[str]:
        return words_of(self.heading)

    @cached_property
    def cells(self) -> list[str]:
        return (self.values if self.values.dtype == object else as_text(self.values)).tolist()

    @cached_property
    def sample(self) -> list[str]:
        """The first cells that have a value."""
        cells = self.values if self.values.dtype == object else map(as_cell, self.values)
        return list(islice(filterfalse(is_missing, cells), 15))

    @cached_property
    def holds_numbers(self) -> bool:
        return 2 * sum(map(is_number, self.sample)) >= max(len(self.sample), 1)

    @cached_property
    def holds_dates(self) -> bool:
        """Whether most cells are dates. A volume of 20200312 is not one."""
        quantity = self.words and self.words <= KNOWN - DATE and self.holds_numbers
        return not quantity and mostly(is_date, self.sample)

    def take(self, rows: HostArray | slice) -> "Column":
        return replace(self, values=self.values[rows], lines=self.lines[rows])

    def head(self) -> list[str]:
        return self.take(slice(SAMPLE_ROWS)).cells

    def quote(self, row: int | np.integer) -> str:
        return f"{self.cells[int(row)][:60]!r} on line {self.lines[row]}"

    def error(self, row: int | np.integer, complaint: str) -> InputError:
        """Return the refusal of the cell in this row."""
        complaint = not_utf8() if "\ufffd" in self.cells[int(row)] else complaint
        return InputError(f"Column {self.name!r} has {self.quote(row)}, which {complaint}.")


def with_names(columns: Sequence[Column]) -> list[Column]:
    """Give each column a name that no other has."""
    names = [f"{column.heading} {column.group}".strip() for column in columns]
    if garbled := [name for name in names if "\ufffd" in name]:
        raise InputError(f"The heading {garbled[0][:60]!r} {not_utf8()}.")
    while not all(names) or len(set(names)) < len(names):
        counts = Counter(names)
        names = [n if n and counts[n] == 1 else f"{n or 'column'}_{j}" for j, n in enumerate(names)]
    return [replace(column, name=name) for column, name in zip(columns, names, strict=True)]


def as_table(rows: list[Row], headings: Sequence[str]) -> list[Column]:
    """Return a column of the rows for each heading, as yet without names."""
    width, lines = len(headings), np.array([row.line for row in rows])
    grid = np.array([(row.cells + ("",) * width)[:width] for row in rows], object)
    return [Column(grid[:, j], lines, " ".join(headings[j].split())) for j in range(width)]


def names_of(columns: Iterable[Column]) -> list[str]:
    return [column.name for column in columns]


def several(what: str, names: Sequence[str], option: str) -> InputError:
    """Return the refusal of a choice among names, which an option must settle."""
    return InputError(f"Several {what}: {listed(names)}. Pass {spell(option, names[0])}, say.")


def only_one(columns: Sequence[Column], what: str, option: str) -> Column:
    """Return the first of the columns, or refuse unless the others are copies of it."""
    if any(column.cells != columns[0].cells for column in columns[1:]):
        raise several(f"columns {what}", names_of(columns), option)
    return columns[0]


def find_label(option: str, label: str | int, names: list[str]) -> int:
    """Return the position of a name, in any letter case. A number that is no name is a position."""
    if label in names:
        return names.index(str(label))
    wanted, *simple = (re.sub(r"[\s_.<>-]", "", fold(name)) for name in (str(label), *names))
    if isinstance(label, str) and simple.count(wanted) == 1:
        return simple.index(wanted)
    if str(label) in map(str, range(len(names))):
        return int(label)
    nearest = difflib.get_close_matches(str(label), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Nothing matches {spell(option, label)}.{hint} Choose from {listed(names)}.")
