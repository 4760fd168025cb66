"""A table with its dates along the header, turned so that they run down."""

import re
from dataclasses import replace

import numpy as np

from jaxsv.errors import InputError
from jaxsv.files.cells.column import SAMPLE_ROWS, Column, with_names
from jaxsv.files.cells.date_parts import is_date
from jaxsv.files.cells.numerals import is_missing, is_number
from jaxsv.files.cells.vocabulary import DATE, fold
from jaxsv.files.formats.delimited import Grid, Row
from jaxsv.files.options import Options
from jaxsv.files.table.parser import as_table
from jaxsv.files.table.row_choice import select_rows

PERIOD = re.compile(r"(?:X|YR?|F)?((?:1[7-9]|2[01])\d\d(?:[1-4]|\.?[01]\d)?)(?: \[\w+\])?")


def _date(cell: str) -> str:
    """The date that a heading stands for, if any."""
    if period := PERIOD.fullmatch(cell):
        return period[1]
    return cell if is_date(cell) else ""


def _date_span(header: Row, below: list[Row]) -> range | None:
    """The columns whose headings are dates, if dates do not also run down."""
    headings = header.cells
    dated = [j for j, cell in enumerate(headings) if _date(cell)]
    if len(dated) < 3 or 2 * len(dated) <= dated[-1] - dated[0] + 1:
        return None
    span = range(dated[0], dated[-1] + 1)
    cells = [c for row in below for c in row.cells[span.start : span.stop][:30] if c]
    if 2 * sum(is_number(c) or is_missing(c) for c in cells) <= len(cells):
        return None
    for j in range(span.start):
        labels = {row.cell(j) for row in below}
        timed = fold(header.cell(j)) in DATE and any(map(is_number, labels))
        if timed or sum(map(is_date, labels)) > min(len(below) / 2, 2):
            return None
    if all(is_number(headings[j]) for j in dated):  # or else prices near 2000
        steps = np.diff([float(_date(headings[j]).replace(",", "")) for j in dated])
        named = span.start and not any(is_number(c) or is_date(c) for c in headings[: span.start])
        if not (named and abs(np.sign(steps).sum()) == len(steps)):
            return None
    return span


def _names(labels: list[Column], count: int) -> list[str]:
    """The first column of labels that tells the series apart, or else all that vary."""
    columns = [column.cells for column in labels]
    for cells in columns:
        if len(set(cells)) == len(cells) and all(cells):
            return cells
    varied = [cells for cells in columns if len(set(cells)) > 1]
    return [" ".join(cells[n] for cells in varied).strip() for n in range(count)]


def transposed_table(grid: Grid, options: Options) -> list[Column] | None:
    """None unless the dates run across. `where` picks among the rows as the file has them."""
    for n, header in enumerate(grid.rows[:30]):
        if span := _date_span(header, grid.rows[n + 1 : n + SAMPLE_ROWS]):
            break
        if sum(map(is_number, header.cells[:100])) > 2:
            return None
    else:
        return None
    rows = [row for row in grid.rows[n + 1 :] if any(row.cells[span.start : span.stop])]
    for row in rows if grid.separator else []:
        if row.width < span.stop or any(row.cells[header.width :]):
            raise InputError(
                f"Line {row.line} has {row.width} cells, but the dates run across "
                f"{header.width} columns. Correct the line."
            )
    options.notes.append("dates read along the header")
    table, _ = select_rows(as_table(grid, rows, header.cells), options)
    periods = [c for c in table[span.start : span.stop] if c.heading or any(c.cells)]
    dates = np.array([_date(c.heading) or c.heading for c in periods], object)
    series = [dates, *np.array([column.cells for column in periods], object).T]
    names = ["date", *_names(table[: span.start], len(table[0].lines))]
    columns = zip(series, [header.line, *table[0].lines], names, strict=True)
    return with_names(
        replace(periods[0], values=values, lines=np.full(len(values), line), heading=name)
        for values, line, name in columns
    )
