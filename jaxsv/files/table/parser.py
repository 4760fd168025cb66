"""From the rows of data to columns. pandas parses the plain numbers of a text file."""

import csv
import io
import re
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column, as_text, with_names
from jaxsv.files.cells.date_parts import is_date
from jaxsv.files.cells.numerals import is_missing, is_number
from jaxsv.files.cells.vocabulary import DATE, DECIMAL_COMMA, words_of
from jaxsv.files.formats.archives import CELL_BYTES, check_size
from jaxsv.files.formats.delimited import CELL_END, ROW_END, Grid, Row
from jaxsv.files.table.decimal_marks import shown_marks

MOST_COLUMNS = 16_384
PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT = {"float_precision": "round_trip"} if PANDAS < (3, 1) else {}
"""Later releases round correctly by default, and deprecate the option."""
BLANKS = {"", ".", "-", "NA", "N/A", "#N/A", "NaN", "nan", "null"}
WHOLE = re.compile(rf"{CELL_END} *-?\d++(?!\.)")
CODES = re.compile(r"(\d{1,6}(\.0)?( |$))+|(.* )?0\d.*")


def _is_quantity(sample: Sequence[str]) -> bool:
    """Tickers are not, for parsing would turn 000001 into 1 and NA into a blank."""
    filled = [cell for cell in sample if not is_missing(cell)]
    return all(map(is_number, filled[:3])) and not CODES.fullmatch(" ".join(filled))


def _parse(text: str, width: int, numeric: dict[int, set[str]], mark: str | None) -> pd.DataFrame:
    """The `numeric` columns come with their codes for no value. One that fails stays text."""
    return pd.read_csv(
        io.BytesIO(f"_{CELL_END * (width - 1)}{ROW_END}{text}".encode(errors="replace")),
        sep=CELL_END,
        lineterminator=ROW_END,
        quoting=csv.QUOTE_NONE,
        header=0,
        names=range(width),
        dtype={j: object for j in range(width) if not (mark and j in numeric)},
        na_values=numeric,
        keep_default_na=False,
        decimal=mark or ".",
        low_memory=False,
        **EXACT,
    )


def as_table(grid: Grid, rows: list[Row], headings: Sequence[str]) -> list[Column]:
    """A column for each heading. Dates, codes and numbers in doubt keep their spelling."""
    headings, width = [" ".join(heading.split()) for heading in headings], len(headings)
    if width > MOST_COLUMNS:
        raise InputError(f"The table has {width:,} columns. Put each series in one, dates down.")
    widths = np.array([width, *(row.width for row in rows)])
    check_size(CELL_BYTES * (widths.max() - widths).sum(), "Filled out, the table")
    words, mark = list(map(words_of, headings)), None
    dotted = any(cell.count(".") == 2 and is_date(cell) for cell in rows[0].cells)
    comma_likely = grid.separator == ";" or dotted or bool(DECIMAL_COMMA & set().union(*words))
    sample = rows[:: len(rows) // 30 + 1] if grid.separator else rows
    values = list(np.array([(row.cells + ("",) * width)[:width] for row in sample], object).T)
    if grid.separator:
        numeric = {
            j: BLANKS.union(filter(is_missing, values[j]))
            for j in range(1, width)
            if not words[j] & DATE and _is_quantity(list(values[j]))
        }
        text = ROW_END.join([str(row.content) for row in rows])
        samples = [values[j] for j in numeric]
        marks = {grid.decimal} if grid.decimal else shown_marks(samples[:30])
        if not marks and not ("." in text and (comma_likely or WHOLE.search(text))):
            marks = {"."}  # nothing speaks against a point
        mark = marks.pop() if len(marks) == 1 else None
        parsed = _parse(text, widths.max(), numeric, mark).iloc[:, :width]
        values = [c.to_numpy() if c.dtype.kind in "if" else as_text(c) for _, c in parsed.items()]
    column = partial(Column, lines=np.array([row.line for row in rows]), comma_likely=comma_likely)
    return with_names(
        column(cells, heading=heading, mark=mark if cells.dtype == float else None)
        for cells, heading in zip(values, headings, strict=True)
    )
