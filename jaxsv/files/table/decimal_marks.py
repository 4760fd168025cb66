"""A column of text as floats, with the decimal mark that it or its table shows."""

import re
from collections.abc import Iterable

import numpy as np

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column, listed
from jaxsv.files.cells.numerals import is_missing, read_number
from jaxsv.files.options import Options

RETURN_CODE = re.compile(r"[A-E]|\.[A-Za-z]")
"""How CRSP, and SAS or Stata after it, say why a return is missing."""


def shown_marks(samples: Iterable[Iterable[str]]) -> set[str]:
    """The decimal mark of each sample's first cell that can be read with only one."""
    marks = (
        (min(n.values) for n in map(read_number, s) if n and len(n.values) == 1) for s in samples
    )
    return {next(found, "") for found in marks} - {""}


def _read_cells(column: Column, notes: list[str]) -> HostArray:
    """The values under a decimal point and under a decimal comma, NaN where there is none."""
    values, units = np.full((2, len(column.cells)), np.nan), {}
    texts: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        if cell and (number := read_number(cell)):
            values[:, row] = number.values.get(".", np.nan), number.values.get(",", np.nan)
            units[number.unit] = row
        elif not is_missing(cell):
            texts.setdefault(cell, row)
    of_returns = re.fullmatch(r"(dl)?retx?", column.name, re.I)
    if texts and not (of_returns and all(map(RETURN_CODE.fullmatch, texts))):
        few = len(texts) <= 8 and max(map(len, texts)) <= 30
        codes = f", or pass missing={list(texts)!r} if that means no value" if few else ""
        remedy = f"Correct the cell, or pass another column={codes}"
        raise column.error(min(texts.values()), f"is not a number. {remedy}")
    if len(quotes := [column.quote(row) for unit, row in units.items() if unit]) > 1:
        raise InputError(
            f"Column {column.name!r} mixes units: {' and '.join(quotes[:2])}. Use one."
        )
    notes += [f"{listed(list(texts))} taken as missing"] * bool(texts)
    notes += ["percentages kept as written"] * ("%" in units)
    return values


def _likely_mark(column: Column, point: HostArray, comma: HostArray, nearby: set[str]) -> str:
    """The mark of a column whose cells all suit both."""
    if not (differs := np.abs(point - comma) > 0).any():
        return "."
    row = differs.argmax()
    point_likely = not column.comma_likely and "," not in column.cells[row]
    if point_likely and nearby == {"."}:
        return "."
    # Beside 998, 1.002 is over a thousand. Beside 1, it is not.
    sure = np.abs(point[(point == comma) & (point != 0)])
    for mark, values in {".": point, ",": comma}.items() if sure.size else ():
        if 0.1 < np.median(np.abs(values[differs])) / np.median(sure) < 10:
            return mark
    if len(nearby) == 1 or (point_likely and not nearby):
        return min(nearby, default=".")
    remedy = "Pass decimal='.' for the first or decimal=',' for the second"
    raise column.error(row, f"may be {point[row]:g} or {comma[row]:g}. {remedy}")


def parse_numbers(column: Column, nearby: set[str], options: Options) -> HostArray:
    """The option sets the mark, or else the column's cells, or else the columns `nearby`."""
    if not column.is_text and not np.isinf(column.values).any():
        options.notes.extend(["decimal comma"] * (column.mark == ","))
        return column.values.astype(float)
    point, comma = _read_cells(column, options.notes)
    only = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    shown = {mark: rows.argmax() for mark, rows in only.items() if rows.any()}
    mark = options.decimal or next(iter(shown), None) or _likely_mark(column, point, comma, nearby)
    if wrong := [row for other, row in shown.items() if other != mark]:
        if options.decimal:
            remedy = "Correct the cell, or leave that option out"
            raise column.error(wrong[0], f"is not a number with decimal={mark!r}. {remedy}")
        cells = " and ".join(map(column.quote, sorted(shown.values())))
        raise InputError(f"Column {column.name!r} mixes decimal marks: {cells}. Use one.")
    options.notes.extend(["decimal comma"] * ("," in (mark, column.mark)))
    return comma if mark == "," else point
