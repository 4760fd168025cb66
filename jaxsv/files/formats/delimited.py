"""From text to rows of cells, with the separator that makes sense of it."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxsv.errors import InputError
from jaxsv.files.cells.column import SAMPLE_ROWS
from jaxsv.files.cells.date_parts import is_date
from jaxsv.files.cells.numerals import is_number

SEPARATORS = "\t;|, "
NO_SEPARATOR = "\0"
CELL_END, ROW_END = "\x1f", "\x1e"


class Row(NamedTuple):
    """A row that is not blank. Text is split only on demand, since most rows never need it."""

    line: int
    content: str | tuple[str, ...]
    width: int

    @property
    def cells(self) -> tuple[str, ...]:
        text = self.content
        return tuple(map(str.strip, text.split(CELL_END))) if isinstance(text, str) else text

    def cell(self, column: int) -> str:
        text = self.content
        cells = text.split(CELL_END, column + 1) if isinstance(text, str) else text
        return cells[column].strip() if column < len(cells) else ""


class Grid(NamedTuple):
    """The rows of a text file or a sheet. A sheet has no separator."""

    rows: list[Row]
    separator: str | None
    decimal: str | None = None


def _split(lines: Iterable[str], separator: str) -> list[str]:
    """The cells of one row, which takes further lines while a quote is open."""
    cells = next(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    return [c[2:-1] if c[:2] == '="' else c for c in map(str.strip, cells)]  # Excel's text


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    start = 0
    while start < len(lines):
        text, end = lines[start].replace(separator, CELL_END), start + 1
        if '"' in text or separator == " ":
            rest = iter(range(start, len(lines)))
            try:
                text = CELL_END.join(_split((f"{lines[n]}\n" for n in rest), separator))
                end = next(rest, len(lines))
                swallowed = (c for s in lines[start + 1 : end] for c in s.split(separator)[:2])
                if any(is_date(cell) or is_number(cell) for cell in swallowed):
                    raise csv.Error
            except csv.Error:
                raise InputError(
                    f"Line {start + 1} has a quote that is not closed, or an overlong cell. "
                    f"Correct it."
                ) from None
        if text and not text.isspace():  # the end of a cell counts as a space
            yield Row(start + 1, text, text.count(CELL_END) + 1)
        start = end


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many lines split into a date and a number, and how many into several cells."""
    rows = [_split([line[:1000]], separator)[:30] for line in lines if separator in line]
    split = [row for row in rows if len(row) > 1 and any(map(is_number, row))]
    dated = sum(any(map(is_date, row)) for row in split)
    return (dated if 2 * dated > len(split) else 0), len(split)


def _separator(lines: list[str], decimal: str | None) -> str:
    sample = [line[:1000] for line in lines[:SAMPLE_ROWS] if line.strip()]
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
    lines = text.replace(CELL_END, " ").replace(ROW_END, " ").split("\n")
    filled = [line.rstrip(",;") for line in lines[:SAMPLE_ROWS] if line.strip(",; ")]
    wrapped = [line for line in filled if re.fullmatch(r'"(?:[^"]++|"")*+"', line)]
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
    return Grid(list(_rows(lines, separator)), separator, decimal)
