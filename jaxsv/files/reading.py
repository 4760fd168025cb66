"""`read_series` and `read_table`, and their steps from a file to dated numbers, oldest first."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError, check_choice, one_line, spell
from jaxsv.files import formats
from jaxsv.files.cells.column import Column, listed, names_of, with_names
from jaxsv.files.cells.values import is_missing
from jaxsv.files.cells.vocabulary import TICKER
from jaxsv.files.dates.date_columns import find_dates, join_date_parts, own_date_columns
from jaxsv.files.dates.numeric_dates import DATE_FORMATS
from jaxsv.files.options import Options, check_label
from jaxsv.files.table import selection
from jaxsv.files.table.layout import find_table
from jaxsv.files.table.numbers import note_conventions, parse_numbers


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
        encoding: The encoding of a text file that is not Unicode, such as `"cp1250"`.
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


def _load(path: Path, options: Options) -> list[Column]:
    content = formats.read_bytes(path)
    if options.sheet is not None and not content.startswith(formats.WORKBOOK):
        raise InputError(f"The file is not a workbook. Leave out {spell('sheet', options.sheet)}.")
    if formats.PARQUET.match(content) or formats.STATA.match(content):
        return with_names(formats.read_frame(content, options))
    return find_table(formats.read_rows(content, options), options)


def _read(path: str | os.PathLike, labels: list | None, options: Options) -> pd.DataFrame:
    if options.date_format is not None:
        options.date_format = check_choice("date_format", options.date_format, DATE_FORMATS)
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"path must be the path of a file, not {path!r:.60}.")
    file = Path(os.path.expanduser(path))
    if labels and labels != [None]:
        labels = [check_label("column", label) for label in labels]
    try:
        frame, dated_by = _columns(file, labels, options)
    except InputError as error:
        raise InputError(one_line(f"{path}: {error}")) from None
    filled = np.flatnonzero(frame.notna().any(axis=1))
    kept = frame.iloc[filled[0] : filled[-1] + 1].copy()
    if dropped := len(frame) - len(kept):
        options.notes.append(f"{dropped:,} row(s) with no value dropped from the ends")
    if dated_by is None:
        kept, span = kept.reset_index(drop=True), "with no dates, in the file's order"
    else:
        span = "from {} to {} by {!r}".format(*kept.index[[0, -1]].astype(str), dated_by)
    notes, missing = list(dict.fromkeys(options.notes)), int(kept.isna().to_numpy().sum())
    kept.attrs = {"columns": list(kept), "date_column": dated_by, "notes": notes, "path": str(file)}
    if not options.quiet:
        rows = f"Read {listed(list(kept))} of {file.name}: {len(kept):,} rows {span}"
        told = [rows, *[f"{missing:,} missing"] * bool(missing), *notes]
        print(one_line("; ".join(told) + "."), file=sys.stderr)
    return kept


def _conflicts(frame: pd.DataFrame) -> HostArray:
    """Mark the rows that differ from an earlier one of their date."""
    firsts = frame.groupby(level=0, sort=False).transform("first")
    return (frame.notna() & (frame != firsts)).any(axis=1).to_numpy()


def _sort_by_date(frame: pd.DataFrame, lines: HostArray, options: Options) -> pd.DataFrame:
    if frame.index.has_duplicates:
        if options.duplicates == "error" and (clashes := _conflicts(frame)).any():
            date = frame.index[row := clashes.argmax()]
            raise InputError(
                f"The date {str(date).removesuffix(' 00:00:00')} has different values on lines "
                f"{lines[frame.index == date][0]} and {lines[row]}. If they belong to one series, "
                f"pass {spell('duplicates', 'first')} or "
                f"{spell('duplicates', 'last')}; if to several, {spell('where')}."
            )
        options.notes.append(f"{frame.index.duplicated().sum():,} repeated date(s) dropped")
        groups = frame.groupby(level=0, sort=False)
        frame = groups.last() if options.duplicates == "last" else groups.first()
    options.notes += ["sorted oldest first"] * (not frame.index.is_monotonic_increasing)
    return frame.sort_index()


def _spread(frame: pd.DataFrame, key: list[Column], options: Options) -> pd.DataFrame:
    """Give each series of a long table a column, named as under two rows of headings."""
    names = pd.Series(map(" ".join, zip(*(column.cells for column in key), strict=True)))
    members = names.groupby(names, sort=False).indices
    formats.check_size(8 * frame.index.nunique() * len(members) * frame.shape[1], "Spread out, it")
    parts = {n: _sort_by_date(frame.iloc[r], key[0].lines[r], options) for n, r in members.items()}
    options.notes.append(f"spread by {listed(names_of(key))}")
    label = "{name}" if frame.shape[1] == 1 else "{column} {name}"
    columns = {label.format(column=c, name=name): parts[name][c] for c in frame for name in parts}
    return pd.concat(columns, axis=1, sort=True)


def _parse(columns: list[Column], dates: pd.Index | None, options: Options) -> pd.DataFrame:
    values = {column.name: parse_numbers(column, options) for column in columns}
    if empty := [name for name in values if np.isnan(values[name]).all()]:
        raise InputError(f"Column {listed(empty)} has no values. Pass another {spell('column')}.")
    return pd.DataFrame(np.transpose(list(values.values())), dates, list(values))


def _on_own_dates(column: Column, dates: Column, options: Options) -> pd.DataFrame:
    filled = ~np.all([list(map(is_missing, c.cells)) for c in (dates, column)], axis=0)
    options.notes.append("each series on its own dates")
    frame = _parse([column.take(filled)], find_dates([dates.take(filled)], options)[0], options)
    return _sort_by_date(frame, dates.lines[filled], options)


def _columns(path: Path, labels: list | None, options: Options) -> tuple[pd.DataFrame, str | None]:
    """Return the frame and the name of its dates. The label None stands for the closing price."""
    table, picked = selection.select_rows(_load(path, options), options)
    table = join_date_parts(table, options.notes) if options.date_column is None else table
    owners = own_date_columns(table) if options.date_column is None else {}
    dates, taken = (None, list(owners.values())) if owners else find_dates(table, options)
    tickers = {}
    if options.spread and labels and len(labels) == 1:
        tickers = {c.name: c.group for c in selection.ticker_columns(table, labels[0])}
        options.notes += [f"from {listed(list(tickers)[:1])} and the like"] * bool(tickers)
        labels = list(tickers) or labels
    asked = [selection.named_column(table, c, taken) for c in labels or [] if c is not None]
    key = [] if dates is None else selection.find_key(table, dates, taken + asked)
    taken += key + [column for column in table if column.name in picked]
    cleared = {c: c if c in taken else selection.without_codes(c, options.missing) for c in table}
    if asked:
        chosen = [cleared[column] for column in asked]
    elif labels is None or (options.spread and not key):
        chosen = selection.numeric_columns(list(cleared.values()), taken)
    else:
        chosen = [selection.price_column(list(cleared.values()), taken)]
    note_conventions(list(cleared.values()), options)
    if owners:
        dated_by = {column.name: owners[column] for column in table}
        parts = [_on_own_dates(column, dated_by[column.name], options) for column in chosen]
        if len({part.index.tz for part in parts}) > 1:
            raise InputError(
                f"Only some dates have time zones. Read one {spell('column')} at a time."
            )
        frame = pd.concat(parts, axis=1, sort=True)
        return frame.rename(columns=tickers), dated_by[chosen[0].name].name
    frame = _parse(chosen, dates, options).rename(columns=tickers)
    if dates is None:
        return frame, None
    if key and _conflicts(frame).any():
        if options.spread:
            return _spread(frame, key, options), taken[0].name
        if options.duplicates == "error":
            where = {k: v[0] if len(v) == 1 else list(v) for k, v in options.where.items()}
            where |= {column.name: column.cells[0] for column in key}
            raise InputError(
                f"Dates repeat, since the file holds several series, told apart by "
                f"{listed(names_of(key))}. Pass {spell('where', where)}, say."
            )
    # A share may change its ticker, so this is told and not refused.
    if mixed := key or [c for c in table if c.words & TICKER and len(set(c.cells)) > 1]:
        options.notes.append(f"rows that differ in {mixed[0].name!r} joined into one series")
    return _sort_by_date(frame, taken[0].lines, options), taken[0].name
