"""From the rows of data to columns. pandas parses the plain decimals of a text file."""

import csv
import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxsv.errors import InputError
from jaxsv.files.cells import CELL_END, ROW_END, Grid, Row
from jaxsv.files.column import Column, with_names
from jaxsv.files.containers import CELL_BYTES, check_size
from jaxsv.files.floats import shown_mark, suggests_comma
from jaxsv.files.words import DATE, words_of

MOST_COLUMNS = 16_384
FRACTION = re.compile(r"-?\d+[.,]\d*[1-9].*")
WHOLE = re.compile(rf"{CELL_END} *-?\d++(?!\.)")
BLANKS = ["", ".", "-", "NA", "N/A", "#N/A", "NaN", "nan", "null"]


def _table_mark(samples: list, text: str, comma_likely: bool) -> str | None:
    """The table's one decimal mark, or None if each column has to be judged by itself."""
    if shown := {found[0] for found in map(shown_mark, samples) if found}:
        return shown.pop() if len(shown) == 1 else None
    return None if comma_likely or WHOLE.search(text) else "."


def _parse(grid: Grid, rows: list[Row], headings: list[str], head: list, most: int) -> list[Column]:
    """Dates, codes and whatever is in doubt stay text, since their spelling matters."""
    decimals = {
        j: cells
        for j, (heading, cells) in enumerate(zip(headings, head, strict=True))
        if j and (any(map(FRACTION.fullmatch, cells)) or not any(cells))
        if not words_of(heading) & DATE
    }
    text = ROW_END.join([f"_{CELL_END * (most - 1)}", *(str(row.content) for row in rows)])
    comma_likely = suggests_comma(grid.separator, headings, rows[0].cells)
    mark = grid.decimal or _table_mark(list(decimals.values()), text, comma_likely)
    frame = pd.read_csv(
        io.BytesIO(text.encode(errors="replace")),
        sep=CELL_END,
        lineterminator=ROW_END,
        quoting=csv.QUOTE_NONE,
        header=0,
        names=range(most),
        dtype={j: object for j in range(most) if not (mark and j in decimals)},
        na_values=dict.fromkeys(decimals, BLANKS),
        keep_default_na=False,
        decimal=mark or ".",
        float_precision="round_trip",
        low_memory=False,
    )
    lines, columns = np.array([row.line for row in rows]), []
    for heading, (_, cells) in zip(headings, frame.items(), strict=False):
        if cells.dtype == float:
            columns.append(Column(cells.to_numpy(), lines, heading, mark=mark))
        else:
            codes, distinct = pd.factorize(cells.to_numpy())
            values = np.array([*map(str.strip, map(str, distinct)), ""], object)[codes]
            columns.append(Column(values, lines, heading))
    return columns


def as_table(grid: Grid, rows: list[Row], headings: Sequence[str]) -> list[Column]:
    """A column for each heading."""
    headings, width = [" ".join(heading.split()) for heading in headings], len(headings)
    if width > MOST_COLUMNS:
        raise InputError(f"The table has {width:,} columns. Put each series in one, dates down.")
    widths = np.array([row.width for row in rows])
    most = max(width, widths.max())
    check_size(CELL_BYTES * (most - widths).sum(), "Filled out, the table")
    cells = [(row.cells + ("",) * width)[:width] for row in (rows[:30] if grid.separator else rows)]
    columns = list(np.array(cells, object).T)
    if grid.separator:
        return with_names(_parse(grid, rows, headings, columns, most))
    lines = np.array([row.line for row in rows])
    return with_names([Column(v, lines, name) for v, name in zip(columns, headings, strict=True)])
