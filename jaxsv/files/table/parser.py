"""From rows to columns, and on to floats. pandas parses the plain numbers of a text file."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column, as_text, listed, with_names
from jaxsv.files.cells.values import is_date, is_missing, is_number, read_number
from jaxsv.files.cells.vocabulary import DATE, DECIMAL_COMMA, words_of
from jaxsv.files.formats.archives import CELL_BYTES, check_size
from jaxsv.files.formats.text import CELL_END, ROW_END, Row
from jaxsv.files.options import Options

MOST_COLUMNS = 16_384
PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT = {"float_precision": "round_trip"} if PANDAS < (3, 1) else {}
"""Later releases round correctly by default, and deprecate the option."""
BLANKS = {"", ".", "-", "NA", "N/A", "#N/A", "NaN", "nan", "null"}
WHOLE = re.compile(rf"{CELL_END} *-?\d++(?!\.)")
CODES = re.compile(r"(\d{1,6}(\.0)?( |$))+|(.* )?0\d.*")
RETURN_CODE = re.compile(r"[A-E]|\.[A-Za-z]")
"""How CRSP, and SAS or Stata after it, say why a return is missing."""


def _is_quantity(sample: Iterable[str]) -> bool:
    """Tickers are not, for parsing would turn 000001 into 1 and NA into a blank."""
    filled = [cell for cell in sample if not is_missing(cell)]
    return all(map(is_number, filled[:3])) and not CODES.fullmatch(" ".join(filled))


def _parse(text: str, width: int, numeric: dict[int, HostArray], mark: str | None) -> pd.DataFrame:
    """The `numeric` columns come with samples of their cells. One that fails stays text."""
    return pd.read_csv(
        io.BytesIO(f"_{CELL_END * (width - 1)}{ROW_END}{text}".encode(errors="replace")),
        sep=CELL_END,
        lineterminator=ROW_END,
        quoting=csv.QUOTE_NONE,
        header=0,
        names=range(width),
        dtype={j: object for j in range(width) if not (mark and j in numeric)},
        na_values={j: BLANKS.union(filter(is_missing, cells)) for j, cells in numeric.items()},
        keep_default_na=False,
        decimal=mark or ".",
        low_memory=False,
        **EXACT,
    )


def as_table(rows: list[Row], headings: Sequence[str], options: Options) -> list[Column]:
    """A column for each heading. Dates, codes and numbers in doubt keep their spelling."""
    headings, width = [" ".join(heading.split()) for heading in headings], len(headings)
    if width > MOST_COLUMNS:
        raise InputError(f"The table has {width:,} columns. Put each series in one, dates down.")
    widths = np.array([width, *(row.width for row in rows)])
    check_size(CELL_BYTES * int((widths.max() - widths).sum()), "Filled out, the table")
    words, mark = list(map(words_of, headings)), None
    dotted = any(cell.count(".") == 2 and is_date(cell) for cell in rows[0].cells)
    foreign = any(DECIMAL_COMMA & heading_words for heading_words in words)
    options.comma_likely = options.separator == ";" or dotted or foreign
    sample = rows[:: len(rows) // 30 + 1] if options.separator else rows
    values = list(np.array([(row.cells + ("",) * width)[:width] for row in sample], object).T)
    if options.separator:
        undated = [j for j in range(1, width) if not words[j] & DATE]
        numeric = {j: values[j] for j in undated if _is_quantity(values[j])}
        text = ROW_END.join([str(row.content) for row in rows])
        marks = {options.decimal} if options.decimal else shown_marks([*numeric.values()][:30])
        if not marks and not ("." in text and (options.comma_likely or WHOLE.search(text))):
            marks = {"."}  # nothing speaks against a point
        mark = marks.pop() if len(marks) == 1 else None
        parsed = _parse(text, int(widths.max()), numeric, mark).iloc[:, :width]
        values = [c.to_numpy() if c.dtype.kind in "if" else as_text(c) for _, c in parsed.items()]
    lines = np.array([row.line for row in rows])
    return with_names(
        Column(cells, lines, heading, mark=mark if cells.dtype == float else None)
        for cells, heading in zip(values, headings, strict=True)
    )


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
        cells = " and ".join(quotes[:2])
        raise InputError(f"Column {column.name!r} mixes units: {cells}. Use one.")
    notes += [f"{listed(list(texts))} taken as missing"] * bool(texts)
    notes += ["percentages kept as written"] * ("%" in units)
    return values


def _likely_mark(column: Column, point: HostArray, comma: HostArray, options: Options) -> str:
    """The mark of a column whose cells all suit both."""
    if not (differs := np.abs(point - comma) > 0).any():
        return "."
    row, nearby = differs.argmax(), options.nearby_marks
    point_likely = not options.comma_likely and "," not in column.cells[row]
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


def parse_numbers(column: Column, options: Options) -> HostArray:
    """The option sets the mark, or else the column's cells, or else the columns nearby."""
    if not column.is_text and not np.isinf(column.values).any():
        options.notes.extend(["decimal comma"] * (column.mark == ","))
        return column.values.astype(float)
    point, comma = _read_cells(column, options.notes)
    only = {".": np.isnan(comma) & ~np.isnan(point), ",": np.isnan(point) & ~np.isnan(comma)}
    shown = {mark: rows.argmax() for mark, rows in only.items() if rows.any()}
    mark = options.decimal or next(iter(shown), "") or _likely_mark(column, point, comma, options)
    if wrong := [row for other, row in shown.items() if other != mark]:
        if options.decimal:
            remedy = "Correct the cell, or leave that option out"
            raise column.error(wrong[0], f"is not a number with decimal={mark!r}. {remedy}")
        cells = " and ".join(map(column.quote, sorted(shown.values())))
        raise InputError(f"Column {column.name!r} mixes decimal marks: {cells}. Use one.")
    options.notes.extend(["decimal comma"] * ("," in (mark, column.mark)))
    return comma if mark == "," else point
