"""From text to rows of cells, with the separator that makes sense of it."""

import csv
import datetime as dt
import math
import re
from collections.abc import Iterator
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

from jaxsv.errors import InputError
from jaxsv.files.numerals import Stored, is_number
from jaxsv.files.spellings import is_date

SEPARATORS = "\t;|, "
NO_SEPARATOR = "\0"
SAMPLE = 300


class Row(NamedTuple):
    """A row that is not blank."""

    line: int
    cells: tuple[str, ...]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Grid(NamedTuple):
    """The rows of a text file or a sheet. A sheet has no separator."""

    rows: list[Row]
    separator: str | None
    from_1904: bool = False
    """Whether a workbook counts its days from 1904."""


def as_cell(value: Any) -> str:
    """A typed value as text that reads back the same."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool) and math.isfinite(value):
        return Stored(str(value).removesuffix(".0"))
    if isinstance(value, dt.timedelta):  # a time of day, formatted as a duration
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value).strip()


def _clean(cell: str) -> str:
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # Excel's text


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            swallowed = lines[start + 1 : reader.line_num]
            if any(is_date(c) or is_number(c) for s in swallowed for c in s.split(separator)[:2]):
                raise csv.Error
            if any(row := tuple(map(_clean, cells))):
                yield Row(start + 1, row)
            start = reader.line_num
    except csv.Error:
        raise InputError(
            f"Line {start + 1} has a quote that is not closed, or an overlong cell. Correct it."
        ) from None


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines split into a date and a number, and how many into several cells."""
    dated = split = 0
    for line in lines:
        cells = [
            _clean(cell)
            for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        ]
        if len(cells) > 1 and any(map(is_number, cells[:30])):
            dated, split = dated + any(map(is_date, cells[:30])), split + 1
    return (dated if 2 * dated > split else 0), split


def _separator(lines: list[str], decimal: str | None) -> str:
    sample = [line[:2000] for line in lines[:SAMPLE] if line.strip()]
    numbers = [line for line in sample if is_number(line.strip())]
    if 2 * len(numbers) > len(sample) and not any(is_date(n.split(",")[0]) for n in numbers):
        # One column of 1,5 or two of 1 and 5: the header tells, if there is one.
        header = sample[max(sample.index(numbers[0]) - 1, 0)]
        if decimal == "," or "," not in header or not any("," in line for line in numbers):
            return NO_SEPARATOR
    scores = {separator: _score(sample, separator) for separator in SEPARATORS}
    most = max(scores.values())
    for separator, (dated, split) in scores.items():
        # Spaces also stand inside cells, so they come last whatever their score.
        if (dated and 2 * dated > most[0]) or (not most[0] and split and 2 * split > most[1]):
            return separator
    return next((s for s in SEPARATORS[:-1] if any(s in line for line in sample)), NO_SEPARATOR)


def split_text(text: str, decimal: str | None) -> Grid:
    """Split text into cells. Blank rows are left out."""
    lines = text.split("\n")
    filled = [line.rstrip(",;") for line in lines[:SAMPLE] if line.strip(",; ")]
    wrapped = [line for line in filled if re.fullmatch(r'"(?:[^"]|"")*"', line)]
    inner = [line[1:-1] for line in wrapped]
    if 2 * len(wrapped) > len(filled) and any(_score(inner, s)[0] for s in SEPARATORS):
        # A spreadsheet that expects another separator saves each line as one quoted cell.
        lines = [re.sub(r'^"(.*)"[,;]*$', lambda m: m[1].replace('""', '"'), s) for s in lines]
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0], re.I):
        lines[0], separator = "", declared[1]
    else:
        separator = _separator(lines, decimal)
    if separator == " ":
        lines = [line.strip() for line in lines]
    return Grid(list(_rows(lines, separator)), separator)
