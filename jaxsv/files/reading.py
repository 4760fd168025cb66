"""`read_series` and `read_table`: from a file to dated numbers, oldest first."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsv.errors import InputError, check_choice, one_line
from jaxsv.files.assembly import assemble
from jaxsv.files.cells.column import listed
from jaxsv.files.dates.numeric_dates import DATE_FORMATS
from jaxsv.files.options import Options, check_label


def read_series(
    path: str | os.PathLike,
    column: str | int | None = None,
    *,
    where: Mapping[Any, Any] | None = None,
    missing: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    date_column: str | int | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    duplicates: str = "error",
    quiet: bool = False,
) -> pd.Series:
    """Read one column of a table in a file, oldest first, with NaN where it is missing.

    What was chosen goes to standard error and to `.attrs`. The options are needed only where the
    file is ambiguous, and the error then names the one to pass.

    Args:
        path: A CSV, TSV, xlsx, xls, Parquet or Stata file, which may be packed as .gz or .zip.
            At most 256 MB once unpacked.
        column: A name in any letter case, or a position from 0. By default, the adjusted close,
            the close, or the only column of numbers.
        where: The rows to read from a table of several series, such as `{"ticker": "AAA"}`.
        missing: The file's own codes for no value, such as `[-99.99, "B"]`.
        dayfirst: Whether 01/02/2020 is in February.
        decimal: The decimal mark, `"."` or `","`.
        date_column: The column of dates, or False to keep the file's order with no dates.
        date_format: What dates that are plain numbers count, such as `"days1960"` or `"yyyyq"`.
        sheet: The name or position of a workbook's sheet.
        encoding: The encoding of a text file, such as `"cp1250"`.
        duplicates: For a date with different values: `"error"`, or keep the `"first"` or `"last"`.
        quiet: Whether to print nothing.

    Raises:
        InputError: If the file cannot be read, or could be read in more than one way.
    """
    return _read(path, [column], Options(locals()), spread=False).iloc[:, 0]


def read_table(
    path: str | os.PathLike,
    columns: Iterable[str | int] | None = None,
    *,
    where: Mapping[Any, Any] | None = None,
    missing: Any = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    date_column: str | int | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    duplicates: str = "error",
    quiet: bool = False,
) -> pd.DataFrame:
    """Read several `columns`, by default all that hold numbers. Options are as in `read_series`.

    A long table gets a column for each series in it. A list in `where` picks some of them.
    """
    options = Options(locals())
    if columns is None:
        return _read(path, None, options, spread=True)
    single = isinstance(columns, str) or not isinstance(columns, Iterable)
    if not (labels := [columns] if single else list(columns)):
        raise InputError("columns is empty. Name some, or leave it out to read all.")
    return _read(path, labels, options, spread=True)


def _read(path: Any, labels: list | None, options: Options, spread: bool) -> pd.DataFrame:
    if options.date_format is not None:
        options.date_format = check_choice("date_format", options.date_format, DATE_FORMATS)
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the path of a file, not {path!r:.60}.")
    file = Path(os.path.expanduser(path))
    if labels and labels != [None]:
        labels = [check_label("column", label) for label in labels]
    try:
        frame = assemble(file, labels, spread, options)
    except InputError as error:
        raise InputError(one_line(f"{path}: {error}")) from None
    if not options.quiet:
        print(one_line(_describe(file.name, frame)), file=sys.stderr)
    return frame


def _describe(name: str, frame: pd.DataFrame) -> str:
    missing = int(frame.isna().to_numpy().sum())
    span = "with no dates, in the file's order"
    if frame.attrs["date_column"] is not None:
        first, last = frame.index[[0, -1]].astype(str)
        span = f"from {first} to {last} by {frame.attrs['date_column']!r}"
    notes = [f"{missing:,} missing"] * bool(missing) + frame.attrs["notes"]
    rows = f"Read {listed(list(frame.columns))} of {name}: {len(frame):,} rows {span}"
    return "; ".join([rows, *notes]) + "."
