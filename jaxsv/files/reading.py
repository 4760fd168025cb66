"""`read_series` and `read_table`, and their steps from a file to dated numbers, oldest first."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError, check_choice, one_line
from jaxsv.files.cells.column import Column, listed, names_of
from jaxsv.files.cells.values import is_missing
from jaxsv.files.cells.vocabulary import TICKER
from jaxsv.files.dates.date_columns import find_dates, own_date_columns, without_yearly_means
from jaxsv.files.dates.numeric_dates import DATE_FORMATS
from jaxsv.files.formats.archives import CELL_BYTES, check_size, read_bytes
from jaxsv.files.formats.parquet_stata import PARQUET, STATA, read_frame
from jaxsv.files.formats.text import decode, split_text
from jaxsv.files.formats.workbook import WORKBOOK, read_workbook
from jaxsv.files.options import Options, check_label
from jaxsv.files.table import selection
from jaxsv.files.table.layout import find_table, ordinary_table, transposed_table
from jaxsv.files.table.parser import parse_numbers, shown_marks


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
    """Read one column of a table in a file.

    It prints a line on standard error with what it chose. The options are needed only where the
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

    Returns:
        A Series, oldest first, with NaN where a value is missing. Its `attrs` have the `path`,
        `columns`, `date_column` and `notes` of the reading.

    Raises:
        InputError: If the file cannot be read, or could be read in more than one way.

    Example:
        >>> sv.read_series("prices.csv", quiet=True).name
        'Close'
    """
    return _read(path, [column], Options(locals(), spread=False)).iloc[:, 0]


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
    """Read several columns of a table in a file, oldest first.

    Args:
        path: The file, as for `sv.read_series`.
        columns: Their names or positions. The default is every column that holds numbers.
            Under two rows of headings, one name such as `"Close"` gives a column for each ticker.
        where: The rows to read from a long table. A list of values picks several series.
        missing, dayfirst, decimal, date_column, date_format: As for `sv.read_series`.
        sheet, encoding, duplicates, quiet: As for `sv.read_series`.

    Returns:
        A DataFrame. A long table gets a column for each series in it.

    Example:
        >>> sv.read_table("stocks.csv", ["A", "B"], quiet=True).columns.tolist()
        ['A', 'B']
    """
    options = Options(locals(), spread=True)
    if columns is None:
        return _read(path, None, options)
    single = isinstance(columns, str) or not isinstance(columns, Iterable)
    if not (labels := [columns] if single else list(columns)):
        raise InputError("columns is empty. Name some, or leave it out to read all.")
    return _read(path, labels, options)


def read_prices(path: str, column: str | None, options: Mapping[str, Any]) -> pd.DataFrame:
    """Read a column for each ticker. Where it has several, that is `column`, or its close."""
    return _read(path, [column], Options({**options, "quiet": False}, spread=True))


def _read(path: Any, labels: list | None, options: Options) -> pd.DataFrame:
    if options.date_format is not None:
        options.date_format = check_choice("date_format", options.date_format, DATE_FORMATS)
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the path of a file, not {path!r:.60}.")
    file = Path(os.path.expanduser(path))
    if labels and labels != [None]:
        labels = [check_label("column", label) for label in labels]
    try:
        frame, dated_by = _read_columns(file, labels, options)
    except InputError as error:
        raise InputError(one_line(f"{path}: {error}")) from None
    filled = np.flatnonzero(frame.notna().any(axis=1))
    kept = frame.iloc[filled[0] : filled[-1] + 1].copy()
    if dropped := len(frame) - len(kept):
        options.notes.append(f"{dropped:,} row(s) with no value dropped from the ends")
    if dated_by is None:
        kept = kept.reset_index(drop=True)
    notes = list(dict.fromkeys(options.notes))
    kept.attrs = {"columns": list(kept), "date_column": dated_by, "notes": notes, "path": str(file)}
    if not options.quiet:
        print(one_line(_describe(file.name, kept)), file=sys.stderr)
    return kept


def _describe(name: str, frame: pd.DataFrame) -> str:
    missing = int(frame.isna().to_numpy().sum())
    span = "with no dates, in the file's order"
    if frame.attrs["date_column"] is not None:
        first, last = frame.index[[0, -1]].astype(str)
        span = f"from {first} to {last} by {frame.attrs['date_column']!r}"
    notes = [f"{missing:,} missing"] * bool(missing) + frame.attrs["notes"]
    rows = f"Read {listed(list(frame.columns))} of {name}: {len(frame):,} rows {span}"
    return "; ".join([rows, *notes]) + "."


def _load(path: Path, options: Options) -> tuple[list[Column], list[Column]]:
    """The rows asked for, and the columns that picked them."""
    content = read_bytes(path, options.notes)
    if content.startswith(WORKBOOK):
        rows = read_workbook(content, options)
    elif options.sheet is not None:
        raise InputError(f"The file is not a workbook. Leave out sheet={options.sheet!r}.")
    elif PARQUET.match(content) or STATA.match(content):
        return selection.select_rows(read_frame(content, options), options)
    else:
        rows = split_text(decode(content, options), options)
    table = ordinary_table(rows, options)
    if not table and options.date_column is None and (turned := transposed_table(rows, options)):
        return turned, []
    return selection.select_rows(table or find_table(rows, options), options)


def _conflicts(frame: pd.DataFrame) -> HostArray:
    """The rows that differ from an earlier one of their date."""
    firsts = frame.groupby(level=0, sort=False).transform("first")
    return (frame.notna() & (frame != firsts)).any(axis=1).to_numpy()


def _sort_by_date(frame: pd.DataFrame, lines: HostArray, options: Options) -> pd.DataFrame:
    """The rows oldest first, with one for each date."""
    if frame.index.has_duplicates:
        if options.duplicates == "error" and (clashes := _conflicts(frame)).any():
            date = frame.index[row := clashes.argmax()]
            raise InputError(
                f"The date {str(date).removesuffix(' 00:00:00')} has different values on lines "
                f"{lines[frame.index == date][0]} and {lines[row]}. If they belong to one series, "
                f"pass duplicates='first' or duplicates='last'; if to several, where=."
            )
        options.notes.append(f"{frame.index.duplicated().sum():,} repeated date(s) dropped")
        groups = frame.groupby(level=0, sort=False)
        frame = groups.last() if options.duplicates == "last" else groups.first()
    if not frame.index.is_monotonic_increasing:
        options.notes.append("sorted oldest first")
    return frame.sort_index()


def _pivot(frame: pd.DataFrame, key: list[Column], options: Options) -> pd.DataFrame:
    """A column for each series of a long table, named as under two rows of headings."""
    names = pd.Series(map(" ".join, zip(*(column.cells for column in key), strict=True)))
    members = names.groupby(names, sort=False).indices
    size = CELL_BYTES * frame.index.nunique() * len(members) * frame.shape[1]
    check_size(size, "Spread into columns, the table")
    parts = {n: _sort_by_date(frame.iloc[r], key[0].lines[r], options) for n, r in members.items()}
    options.notes.append(f"spread by {listed(names_of(key))}")
    label = "{name}" if frame.shape[1] == 1 else "{column} {name}"
    columns = {label.format(column=c, name=name): parts[name][c] for c in frame for name in parts}
    return pd.concat(columns, axis=1, sort=True)


def _one_row_per_date(
    frame: pd.DataFrame, table: list[Column], key: list[Column], options: Options
) -> pd.DataFrame:
    if key and _conflicts(frame).any():
        if options.spread:
            return _pivot(frame, key, options)
        if options.duplicates == "error":
            where = {k: v[0] if len(v) == 1 else list(v) for k, v in options.where.items()}
            where |= {column.name: column.cells[0] for column in key}
            raise InputError(
                f"Dates repeat, since the file holds several series, told apart by "
                f"{listed(names_of(key))}. Pass where={where!r}, say."
            )
    # A share may change its ticker, so this is told and not refused.
    if mixed := key or [c for c in table if c.words & TICKER and len(set(c.cells)) > 1]:
        options.notes.append(f"rows that differ in {mixed[0].name!r} joined into one series")
    return _sort_by_date(frame, table[0].lines, options)


def _parse(columns: list[Column], index: pd.Index | None, options: Options) -> pd.DataFrame:
    values = {column.name: parse_numbers(column, options) for column in columns}
    if empty := [name for name in values if np.isnan(values[name]).all()]:
        raise InputError(f"Column {listed(empty)} has no values. Pass another column=.")
    return pd.DataFrame(np.transpose(list(values.values())), index, list(values))


def _choose(
    table: list[Column], labels: list | None, taken: list[Column], keys: list[Column], wide: bool
) -> list[Column]:
    """The columns of values. In a `wide` table, the label None stands for every one."""
    if labels is None or (labels == [None] and wide):
        return selection.numeric_columns(table, taken + keys)
    if labels == [None]:
        return [selection.price_column(table, taken + keys)]
    return [selection.named_column(table, label, taken) for label in labels]


def _read_columns(
    path: Path, labels: list | None, options: Options
) -> tuple[pd.DataFrame, str | None]:
    """The frame, and the name of the column that dates it. The label None stands for the close."""
    table, picked = _load(path, options)
    table = without_yearly_means(table, options.notes)
    picked = [column for column in table if column.name in names_of(picked)]
    owners = own_date_columns(table) if options.date_column is None else {}
    dates, taken = (None, list(owners.values())) if owners else find_dates(table, options)
    tickers = {}
    if options.spread and labels and len(labels) == 1:
        tickers = {c.name: c.group for c in selection.ticker_columns(table, labels[0], taken)}
        options.notes += [f"from {listed(list(tickers)[:1])} and the like"] * bool(tickers)
        labels = list(tickers) or labels
    asked = [selection.named_column(table, c, taken) for c in labels or [] if c is not None]
    key = [] if dates is None else selection.find_key(table, dates, taken + asked)
    table = selection.without_codes(table, options.missing, taken + key + picked)
    chosen = _choose(table, labels, taken, key + picked, options.spread and not key)
    texts = (column.head() for column in table[:30] if column.is_text and column not in taken)
    options.nearby_marks = shown_marks(texts) | {column.mark for column in table if column.mark}
    if dates is not None:
        frame = _one_row_per_date(_parse(chosen, dates, options), table, key, options)
        return frame.rename(columns=tickers), taken[0].name
    if not owners:
        return _parse(chosen, None, options).rename(columns=tickers), None
    parts = []
    for owner in dict.fromkeys(owners[column.name] for column in chosen):
        own = [column for column in chosen if owners[column.name] is owner]
        rows = ~np.all([list(map(is_missing, column.cells)) for column in (owner, *own)], axis=0)
        beside = [column.take(rows) for column in table[table.index(owner) :][:10]]
        index = find_dates(beside, options, beside[0])[0]
        part = _parse([column.take(rows) for column in own], index, options)
        parts.append(_sort_by_date(part, beside[0].lines, options))
    if len({getattr(part.index, "tz", None) for part in parts}) > 1:
        raise InputError("Only some columns of dates have time zones. Read one column= at a time.")
    options.notes.append("each series on its own dates")
    frame = pd.concat(parts, axis=1, sort=True)[list(dict.fromkeys(names_of(chosen)))]
    return frame.rename(columns=tickers), owners[chosen[0].name].name
