"""From the bytes of a file to a frame: the steps of reading, in their order."""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column, listed, names_of
from jaxsv.files.cells.numerals import is_missing
from jaxsv.files.cells.vocabulary import TICKER
from jaxsv.files.dates.date_columns import find_dates, own_date_columns
from jaxsv.files.formats.archives import CELL_BYTES, check_size, read_bytes
from jaxsv.files.formats.decoding import decode
from jaxsv.files.formats.delimited import split_text
from jaxsv.files.formats.parquet_stata import PARQUET, STATA, read_frame
from jaxsv.files.formats.workbook import WORKBOOK, read_workbook
from jaxsv.files.options import Options
from jaxsv.files.table.column_choice import named_column, numeric_columns, price_column
from jaxsv.files.table.decimal_marks import parse_numbers, shown_marks
from jaxsv.files.table.layout import find_table, ordinary_table
from jaxsv.files.table.row_choice import find_key, select_rows, without_codes
from jaxsv.files.table.transposed import transposed_table


def _load(path: Path, options: Options) -> tuple[list[Column], list[Column]]:
    """The rows asked for, and the columns that picked them."""
    content = read_bytes(path, options.notes)
    if content.startswith(WORKBOOK):
        grid = read_workbook(content, options)
    elif options.sheet is not None:
        raise InputError(f"The file is not a workbook. Leave out sheet={options.sheet!r}.")
    elif PARQUET.match(content) or STATA.match(content):
        return select_rows(read_frame(content, options), options)
    else:
        grid = split_text(decode(content, options), options.decimal)
    table = ordinary_table(grid)
    if not table and options.date_column is None and (turned := transposed_table(grid, options)):
        return turned, []
    return select_rows(table or find_table(grid, options.notes), options)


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
    columns = {
        name if frame.shape[1] == 1 else f"{column} {name}": part[column]
        for column in frame
        for name, part in parts.items()
    }
    return pd.concat(columns, axis=1, sort=True)


def _one_row_per_date(
    frame: pd.DataFrame, table: list[Column], key: list[Column], spread: bool, options: Options
) -> pd.DataFrame:
    if key and _conflicts(frame).any():
        if spread:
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


def _read_columns(
    path: Path, labels: list | None, spread: bool, options: Options
) -> tuple[pd.DataFrame, Column | None]:
    """The frame, and the column that dates its first series. None stands for the close."""
    table, picked = _load(path, options)
    owners = own_date_columns(table) if options.date_column is None else {}
    taken, dates = list(dict.fromkeys(owners.values())), None
    if not owners:
        dates, taken = find_dates(table, options)
    asked = [named_column(table, label, taken) for label in labels or [] if label is not None]
    key = [] if dates is None else find_key(table, dates, taken + asked)
    table = without_codes(table, options.missing, taken + key + picked)
    if labels is None:
        chosen = numeric_columns(table, taken + key + picked)
    elif labels == [None]:
        chosen = [price_column(table, taken + key + picked)]
    else:
        chosen = [named_column(table, label, taken) for label in labels]

    texts = (column.head() for column in table[:30] if column.is_text and column not in taken)
    nearby = shown_marks(texts) | {column.mark for column in table if column.mark}

    def parse(columns: list[Column], index: pd.Index | None) -> pd.DataFrame:
        values = {c.name: parse_numbers(c, nearby, options) for c in columns}
        if empty := [name for name in values if np.isnan(values[name]).all()]:
            raise InputError(f"Column {listed(empty)} has no values. Pass another column=.")
        return pd.DataFrame(np.transpose(list(values.values())), index, list(values))

    if dates is not None:
        return _one_row_per_date(parse(chosen, dates), table, key, spread, options), taken[0]
    if not owners:
        return parse(chosen, None), None
    parts = []
    for owner in dict.fromkeys(owners[column.name] for column in chosen):
        own = [column for column in chosen if owners[column.name] is owner]
        rows = ~np.all([list(map(is_missing, column.cells)) for column in (owner, *own)], axis=0)
        beside = [column.take(rows) for column in table[table.index(owner) :][:10]]
        index = find_dates(beside, options, beside[0])[0]
        parts.append(
            _sort_by_date(parse([c.take(rows) for c in own], index), beside[0].lines, options)
        )
    if len({getattr(part.index, "tz", None) for part in parts}) > 1:
        raise InputError("Only some columns of dates have time zones. Read one column= at a time.")
    options.notes.append("each series on its own dates")
    frame = pd.concat(parts, axis=1, sort=True)
    return frame[list(dict.fromkeys(names_of(chosen)))], owners[chosen[0].name]


def assemble(path: Path, labels: list | None, spread: bool, options: Options) -> pd.DataFrame:
    """The columns of `labels`, with what was chosen in `.attrs`."""
    frame, dated_by = _read_columns(path, labels, spread, options)
    filled = np.flatnonzero(frame.notna().any(axis=1))
    kept = frame.iloc[filled[0] : filled[-1] + 1].copy()
    if dropped := len(frame) - len(kept):
        options.notes.append(f"{dropped:,} row(s) with no value dropped from the ends")
    if dated_by is None:
        kept = kept.reset_index(drop=True)
    kept.attrs = {
        "columns": list(kept.columns),
        "date_column": dated_by and dated_by.name,
        "notes": list(dict.fromkeys(options.notes)),
        "path": str(path),
    }
    return kept
