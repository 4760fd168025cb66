"""From a column of cells to floats, under the one decimal mark that suits all of it."""

import contextlib
import re

import numpy as np

from jaxsv._types import HostArray
from jaxsv.errors import spell
from jaxsv.files.cells.column import Column, listed
from jaxsv.files.cells.values import PLAIN, is_date, is_missing, read_number
from jaxsv.files.cells.vocabulary import DECIMAL_COMMA
from jaxsv.files.options import Options

RETURN_CODE = re.compile(r"[A-E]|\.[A-Za-z]")  # why a return is missing, in CRSP, SAS and Stata


def note_conventions(table: list[Column], options: Options) -> None:
    """Record in the options what a whole table suggests of its decimal mark."""
    cells = [cell for column in table[:30] for cell in column.sample]
    dotted = any(cell.count(".") == 2 and is_date(cell) for cell in cells)
    foreign = any(DECIMAL_COMMA & column.words for column in table)
    options.comma_likely = options.separator == ";" or dotted or foreign
    numbers = filter(None, map(read_number, cells))
    options.nearby_marks = {min(number.values) for number in numbers if len(number.values) == 1}


def _decimal_mark(column: Column, options: Options) -> str:
    """Return the mark that a column's own cells show, or else the one that its table suggests."""
    marked = [cell for cell in column.cells if "." in cell or "," in cell]
    nearby, sample = options.nearby_marks, marked[:: len(marked) // 30 + 1]
    if shown := next((x for x in map(read_number, sample) if x and len(x.values) == 1), None):
        return min(shown.values)
    numbers = {cell: number.values for cell in sample if (number := read_number(cell))}
    if not (unclear := [cell for cell, values in numbers.items() if values["."] != values[","]]):
        return "."
    whole = (len(cell) == 3 and cell.isdecimal() for cell in column.cells)  # 998, then 1.002
    if len(nearby) == 1 or not (nearby or options.comma_likely or "," in marked[0] or any(whole)):
        return min(nearby, default=".")
    row, (point, comma) = column.cells.index(unclear[0]), numbers[unclear[0]].values()
    remedy = f"Pass {spell('decimal', '.')} for the first or {spell('decimal', ',')} for the second"
    raise column.error(row, f"may be {point:g} or {comma:g}. {remedy}")


def _plain_numbers(cells: list[str], mark: str) -> HostArray:
    """Convert a column of bare numbers and blanks at once. Any other is left to be read by cell."""
    if not (text := "|".join(cells)).encode().translate(None, f"0123456789{mark}eE+-|".encode()):
        with contextlib.suppress(ValueError):
            numbers = [cell or "nan" for cell in text.replace(",", ".").split("|")]
            return np.array(numbers, float).reshape(len(cells))
    return np.array([float(c.replace(",", ".")) if PLAIN[mark](c) else np.nan for c in cells])


def parse_numbers(column: Column, options: Options) -> HostArray:
    """Return a column's values, NaN where one is missing, or refuse a cell that is no number."""
    if column.values.dtype != object and not np.isinf(column.values).any():
        return column.values.astype(float)
    mark, cells = options.decimal or _decimal_mark(column, options), column.cells
    values = _plain_numbers(cells, mark)
    units: dict[str, np.integer] = {}
    texts: dict[str, np.integer] = {}
    for row in np.flatnonzero(~np.isfinite(values)):
        if number := read_number(cells[row]):
            if mark not in number.values:
                remedy = (
                    f"Correct it, or pass {spell('decimal', min(number.values))} if all are like it"
                )
                raise column.error(row, f"mixes decimal marks with {mark!r}. {remedy}")
            values[row], units[number.unit] = number.values[mark], row
        elif not is_missing(cells[row]):
            texts.setdefault(cells[row], row)
    of_returns = re.fullmatch(r"(dl)?retx?", column.name, re.I)
    if texts and not (of_returns and all(map(RETURN_CODE.fullmatch, texts))):
        few = len(texts) <= 8 and max(map(len, texts)) <= 30
        codes = f", or pass {spell('missing', list(texts))} if that means no value" if few else ""
        remedy = f"Correct the cell, or pass another {spell('column')}{codes}"
        raise column.error(next(iter(texts.values())), f"is not a number. {remedy}")
    if len(signed := [row for unit, row in units.items() if unit]) > 1:
        raise column.error(signed[1], f"mixes units with {column.quote(signed[0])}. Use one")
    options.notes += [f"{listed(list(texts))} taken as missing"] * bool(texts)
    options.notes += ["percentages kept as written"] * ("%" in units)
    options.notes += ["decimal comma"] * (mark == ",")
    return values
