"""`read_series` and `read_table`: from a file to dated numbers, oldest first."""

import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsv.errors import InputError
from jaxsv.io.files.cells import SAMPLE, split_text
from jaxsv.io.files.columns import (
    listed,
    named_column,
    numeric_columns,
    price_column,
    require_numbers,
)
from jaxsv.io.files.decoding import decode, read_bytes
from jaxsv.io.files.layout import Table, find_table
from jaxsv.io.files.numerals import marks_in, parse_numbers
from jaxsv.io.files.options import Options
from jaxsv.io.files.timeline import find_dates, put_in_order
from jaxsv.io.files.words import DECIMAL_COMMA, words_of
from jaxsv.io.files.workbook import read_workbook


def read_series(
    path: str | os.PathLike,
    column: str | int | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    date_column: str | int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    duplicates: str = "error",
    quiet: bool = False,
) -> pd.Series:
    """Read one column of a CSV, TSV or xlsx file, oldest first, with NaN where it is missing.

    What was chosen goes to standard error and to `.attrs`. The options are needed only where the
    file is ambiguous, and the error then names the one to pass.

    Args:
        path: A file of at most 256 MB.
        column: A name in any letter case, or a position from 0. By default, the adjusted close,
            the close, or the only column of numbers.
        dayfirst: Whether 01/02/2020 is in February.
        decimal: The decimal mark, `"."` or `","`.
        date_column: The column of dates, or False to keep the file's order with no dates.
        sheet: The name or position of a workbook's sheet.
        encoding: The encoding of a text file, such as `"cp1250"`.
        duplicates: For a date with different values: `"error"`, or keep the `"first"` or `"last"`.
        quiet: Whether to print nothing.

    Raises:
        InputError: If the file cannot be read, or could be read in more than one way.
    """
    options = Options(dayfirst, decimal, date_column, sheet, encoding, duplicates, quiet)
    frame = _read(path, [column], options)
    series = frame.iloc[:, 0]
    series.attrs = frame.attrs
    return series


def read_table(
    path: str | os.PathLike,
    columns: Iterable[str | int] | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    date_column: str | int | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    duplicates: str = "error",
    quiet: bool = False,
) -> pd.DataFrame:
    """Read several `columns`, by default all that hold numbers. Options are as in `read_series`."""
    options = Options(dayfirst, decimal, date_column, sheet, encoding, duplicates, quiet)
    if columns is None:
        return _read(path, None, options)
    single = isinstance(columns, str) or not isinstance(columns, Iterable)
    if not (labels := [columns] if single else list(columns)):
        raise InputError("columns is empty. Name some, or leave it out to read all.")
    return _read(path, labels, options)


def _read(path: Any, labels: list | None, options: Options) -> pd.DataFrame:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the path of a file, not {path!r:.60}.")
    file = Path(os.path.expanduser(path))
    try:
        frame = _frame(read_bytes(file), labels, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    frame.attrs["path"] = str(file)
    if not options.quiet:
        print(_describe(file.name, frame), file=sys.stderr)
    return frame


def _positions(table: Table, labels: list | None, taken: list[int]) -> list[int]:
    """A label of None stands for the closing price."""
    if labels is None:
        return require_numbers(table, numeric_columns(table, taken))
    return [
        price_column(table, taken) if label is None else named_column(table, label, taken)
        for label in labels
    ]


def _frame(content: bytes, labels: list | None, options: Options) -> pd.DataFrame:
    notes: list[str] = []
    if content.startswith(b"PK\x03\x04"):
        grid, sheet = read_workbook(content, options)
        notes.append(f"sheet {sheet!r}")
    elif options.sheet is not None:
        raise InputError(f"The file is not a workbook. Leave out sheet={options.sheet!r}.")
    else:
        grid = split_text(decode(content, options.encoding, notes), options.decimal)
    table = find_table(grid, notes)
    dates, taken = find_dates(table, options, notes)

    sample = table.rows[:SAMPLE]
    nearby = marks_in(c for row in sample for j, c in enumerate(row.cells[:30]) if j not in taken)
    comma_likely = (
        grid.separator == ";"
        or any(words_of(heading) & DECIMAL_COMMA for heading in table.headings)
        or any(sample[0].cell(j).count(".") == 2 for j in taken)
    )
    values = {
        table.names[j]: parse_numbers(table.column(j), options.decimal, nearby, comma_likely, notes)
        for j in _positions(table, labels, taken)
    }
    frame = pd.DataFrame(values, index=dates)
    if empty := list(frame.columns[frame.isna().all()]):
        raise InputError(f"Column {listed(empty)} has no values. Pass another column=.")
    if dates is not None:
        frame = put_in_order(frame, [row.line for row in table.rows], options.duplicates, notes)
    kept = frame.loc[frame.first_valid_index() : frame.last_valid_index()].copy()
    if len(kept) < len(frame):
        notes.append(f"{len(frame) - len(kept):,} row(s) with no value dropped from the ends")
    if dates is None:
        kept = kept.reset_index(drop=True)
    kept.attrs = {
        "columns": list(values),
        "date_column": None if dates is None else table.names[taken[0]],
        "notes": list(dict.fromkeys(notes)),
    }
    return kept


def _describe(name: str, frame: pd.DataFrame) -> str:
    missing = int(frame.isna().sum().sum())
    span = "with no dates, in the file's order"
    if frame.attrs["date_column"] is not None:
        first, last = frame.index[[0, -1]].astype(str)
        span = f"from {first} to {last} by {frame.attrs['date_column']!r}"
    notes = [f"{missing:,} missing"] * bool(missing) + frame.attrs["notes"]
    rows = f"Read {listed(list(frame.columns))} of {name}: {len(frame):,} rows {span}"
    return "; ".join([rows, *notes]) + "."
