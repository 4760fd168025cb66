"""A column as floats: first its decimal mark, then all its cells at once."""

import re
from collections.abc import Iterable
from itertools import filterfalse, islice

import numpy as np

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.column import SAMPLE, Column, listed
from jaxsv.files.numerals import Stored, is_missing, read_number
from jaxsv.files.options import Options
from jaxsv.files.spellings import is_date
from jaxsv.files.words import DECIMAL_COMMA, words_of

EITHER_MARK = re.compile(r"[^.,]*|-?[1-9]\d{0,2}[.,]\d{3}")
RETURN_CODE = re.compile(r"[A-E]|\.[A-Za-z]")
"""How CRSP, and SAS or Stata after it, say why a return is missing."""


def suggests_comma(separator: str | None, headings: Iterable[str], cells: Iterable[str]) -> bool:
    """Whether semicolons, the language or dotted dates point to a place of decimal commas."""
    foreign = any(words_of(heading) & DECIMAL_COMMA for heading in headings)
    return separator == ";" or foreign or any(c.count(".") == 2 and is_date(c) for c in cells)


def shown_mark(cells: Iterable[str]) -> tuple[str, str] | None:
    """The decimal mark of the first cell that can be read with only one, and that cell."""
    for cell in filterfalse(EITHER_MARK.fullmatch, cells):
        if (number := read_number(cell)) and len(number.values) == 1:
            return min(number.values), cell
    return None


def _likely_mark(column: Column, nearby: set[str], comma_likely: bool) -> str | None:
    """The mark of a column whose cells all suit both. None if it makes no difference."""
    cells = [cell for cell in column.cells if "." in cell or "," in cell]
    both = ((cell, n.values) for cell in cells if (n := read_number(cell)))
    doubtful = ((cell, values) for cell, values in both if values["."] != values[","])
    if not (first := next(doubtful, None)):
        return None
    cell, values = first
    point_likely = not comma_likely and "," not in cell
    if point_likely and nearby == {"."}:
        return "."
    # Beside 998, 1.002 is over a thousand. Beside 1, it is not.
    sure = (c for c in column.cells if isinstance(c, Stored) or not ("." in c or "," in c))
    if sizes := [abs(n.values["."]) for n in map(read_number, sure) if n and n.values["."]]:
        sample = [values, *(values for _, values in islice(doubtful, SAMPLE))]
        for mark in ".,":
            if 0.1 < np.median([abs(values[mark]) for values in sample]) / np.median(sizes) < 10:
                return mark
    if len(nearby) == 1 or (point_likely and not nearby):
        return min(nearby, default=".")
    raise column.error(
        column.cells.index(cell),
        f"may be {values['.']:g} or {values[',']:g}. Pass decimal='.' for the first or "
        f"decimal=',' for the second",
    )


def _bare_numbers(cells: list[str], mark: str) -> HostArray:
    """The cells that Python's own parser reads, with NaN for the rest."""
    if mark == "," or "_" in "".join(cells):  # to Python, 1_2 is 12
        other = "," if mark == "." else "."
        cells = [cell.replace("_", "?").replace(other, "?").replace(mark, ".") for cell in cells]
    values = []
    for cell in cells:
        try:
            values.append(float(cell or "nan"))
        except ValueError:
            values.append(np.nan)
    return np.array(values)


def _check_codes(column: Column, texts: dict[str, int], notes: list[str]) -> None:
    of_returns = re.fullmatch(r"(dl)?retx?", column.name, re.I)
    if not (of_returns and all(map(RETURN_CODE.fullmatch, texts))):
        few = len(texts) <= 8 and max(map(len, texts)) <= 30
        codes = f", or pass missing={list(texts)!r} if that means no value" if few else ""
        remedy = f"Correct the cell, or pass another column={codes}"
        raise column.error(min(texts.values()), f"is not a number. {remedy}")
    notes.append(f"{listed(list(texts))} taken as missing")


def parse_numbers(
    column: Column, nearby: set[str], comma_likely: bool, options: Options
) -> HostArray:
    """The column as floats.

    The decimal mark is the option's, or else what the column shows, or else what the columns
    `nearby` show. Failing those, 1.234 has a decimal point unless `comma_likely`.
    """
    if not column.is_text and not np.isinf(column.values).any():
        options.notes.extend(["decimal comma"] * (column.mark == ","))
        return column.values.astype(float)
    cells = column.cells
    mark, proof = (options.decimal, "") if options.decimal else shown_mark(cells) or (None, "")
    mark = mark or _likely_mark(column, nearby, comma_likely) or "."
    values, units = _bare_numbers(cells, mark), {}
    texts: dict[str, int] = {}
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        if not cells[row] or is_missing(cells[row]):
            continue
        if not (number := read_number(cells[row])):
            texts.setdefault(cells[row], row)
        elif mark in number.values:
            values[row], units[number.unit] = number.values[mark], row
        elif options.decimal:
            remedy = "Correct the cell, or leave that option out"
            raise column.error(row, f"is not a number with decimal={mark!r}. {remedy}")
        else:
            raise InputError(
                f"Column {column.name!r} mixes decimal marks: {column.quote(cells.index(proof))} "
                f"and {column.quote(row)}. Correct the cells that are wrong."
            )
    if texts:
        _check_codes(column, texts, options.notes)
    units.pop("", None)
    if len(units) > 1:
        first, second, *_ = map(column.quote, units.values())
        raise InputError(f"Column {column.name!r} mixes units: {first} and {second}. Use one.")
    if mark == "," and any("," in cell or "." in cell for cell in cells):
        options.notes.append("decimal comma")
    options.notes.extend(["percentages kept as written"] * ("%" in units))
    return values
