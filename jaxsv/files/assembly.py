"""From the bytes of a file to a frame: the steps of reading, in their order."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.across import turned_table
from jaxsv.files.cells import SAMPLE, split_text
from jaxsv.files.columns import named_column, numeric_columns, price_column, require_numbers
from jaxsv.files.containers import check_size, read_bytes
from jaxsv.files.decoding import decode
from jaxsv.files.frames import CELL_BYTES, read_frame
from jaxsv.files.layout import Table, find_table
from jaxsv.files.numerals import is_missing, listed, marks_in, parse_numbers
from jaxsv.files.options import Options
from jaxsv.files.selection import find_key, select_rows, without_codes
from jaxsv.files.timeline import find_dates, own_date_columns
from jaxsv.files.words import DECIMAL_COMMA, TICKER, words_of
from jaxsv.files.workbook import read_workbook


def _table(path: Path, options: Options, notes: list[str]) -> tuple[Table, list[int]]:
    """The rows that were asked for, and the columns that picked them."""
    content = read_bytes(path, notes)
    grid = read_workbook(content, options, notes)
    if grid is None:
        if options.sheet is not None:
            raise InputError(f"The file is not a workbook. Leave out sheet={options.sheet!r}.")
        if table := read_frame(content):
            return select_rows(table, options, notes)
        grid = split_text(decode(content, options.encoding, notes), options.decimal)
    if options.date_column is None and (table := turned_table(grid, options, notes)):
        return table._replace(separator=grid.separator), []
    table = find_table(grid, notes)._replace(separator=grid.separator, from_1904=grid.from_1904)
    return select_rows(table, options, notes)


def _positions(table: Table, labels: list | None, taken: list[int], keys: list[int]) -> list[int]:
    """A label of None stands for the closing price. Keys are read only if they are named."""
    if labels is None:
        return require_numbers(table, numeric_columns(table, taken + keys))
    return [
        price_column(table, taken + keys) if label is None else named_column(table, label, taken)
        for label in labels
    ]


def _parser(
    table: Table, taken: list[int], options: Options, notes: list[str]
) -> Callable[[Table, list[int], pd.Index | None], pd.DataFrame]:
    """Reads columns as numbers, with what the whole table shows of its decimal mark."""
    sample = table.rows[:SAMPLE]
    nearby = marks_in(c for row in sample for j, c in enumerate(row.cells[:30]) if j not in taken)
    comma_likely = (
        table.separator == ";"
        or any(words_of(heading) & DECIMAL_COMMA for heading in table.headings)
        or any(sample[0].cell(j).count(".") == 2 for j in taken)
    )

    def parse(part: Table, positions: list[int], dates: pd.Index | None) -> pd.DataFrame:
        values = {
            c.name: parse_numbers(c, options.decimal, nearby, comma_likely, notes)
            for c in map(part.column, positions)
        }
        frame = pd.DataFrame(values, index=dates)
        if empty := list(frame.columns[frame.isna().all()]):
            raise InputError(f"Column {listed(empty)} has no values. Pass another column=.")
        return frame

    return parse


def _clashes(frame: pd.DataFrame) -> HostArray:
    """The rows that differ from an earlier one of their date."""
    firsts = frame.groupby(level=0, sort=False).transform("first")
    return (frame.notna() & (frame != firsts)).any(axis=1).to_numpy()


def _in_order(
    frame: pd.DataFrame, table: Table, key: list[int], options: Options, notes: list[str]
) -> pd.DataFrame:
    """The rows oldest first, with one for each date."""
    if frame.index.has_duplicates:
        groups = frame.groupby(level=0, sort=False)
        if options.duplicates == "error" and (clashes := _clashes(frame)).any():
            if key:
                names = listed([table.names[j] for j in key])
                choice = {table.names[j]: table.rows[0].cell(j) for j in key}
                picked = {k: v[0] if len(v) == 1 else list(v) for k, v in options.where.items()}
                raise InputError(
                    f"Dates repeat, since the file holds several series, told apart by {names}. "
                    f"Pass where={picked | choice!r}, say."
                )
            row = int(clashes.argmax())
            first = int((frame.index == frame.index[row]).argmax())
            raise InputError(
                f"The date {str(frame.index[row]).removesuffix(' 00:00:00')} has different values "
                f"on lines {table.rows[first].line} and {table.rows[row].line}. If they belong to "
                f"one series, pass duplicates='first' or duplicates='last'; if to several, where=."
            )
        notes.append(f"{frame.index.duplicated().sum():,} repeated date(s) dropped")
        frame = groups.last() if options.duplicates == "last" else groups.first()
    if not frame.index.is_monotonic_increasing:
        notes.append("sorted oldest first")
    return frame.sort_index()


def _spread(
    frame: pd.DataFrame, table: Table, key: list[int], options: Options, notes: list[str]
) -> pd.DataFrame:
    """A column for each series of a long table, named as under two rows of headings."""
    members: dict[str, list[int]] = {}
    for n, row in enumerate(table.rows):
        members.setdefault(" ".join(map(row.cell, key)), []).append(n)
    size = CELL_BYTES * frame.index.nunique() * len(members) * frame.shape[1]
    check_size(size, "Spread into columns, the table")
    parts = {
        name: _in_order(
            frame.iloc[rows], table._replace(rows=[table.rows[n] for n in rows]), [], options, notes
        )
        for name, rows in members.items()
    }
    notes.append(f"spread by {listed([table.names[j] for j in key])}")
    columns = {
        name if frame.shape[1] == 1 else f"{column} {name}": part[column]
        for column in frame
        for name, part in parts.items()
    }
    return pd.concat(columns, axis=1, sort=True)


def _side_by_side(
    table: Table, dated_by: list[int], labels: list | None, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, int]:
    """Each series takes its dates from the column of dates beside it."""
    starts = sorted(set(dated_by))
    table = without_codes(table, options.missing, starts)
    positions, parse = _positions(table, labels, starts, []), _parser(table, starts, options, notes)
    owners = {j: dated_by[j] for j in positions}
    parts = []
    for start in dict.fromkeys(owners.values()):
        own = [j for j in owners if owners[j] == start]
        rows = [r for r in table.rows if not all(is_missing(r.cell(j)) for j in (start, *own))]
        part = table._replace(rows=rows or table.rows)
        frame = parse(part, own, find_dates(part, options, notes, start)[0])
        parts.append(_in_order(frame, part, [], options, notes))
    if len({getattr(part.index, "tz", None) for part in parts}) > 1:
        raise InputError("Only some columns of dates have time zones. Read one column= at a time.")
    notes.append("each series on its own dates")
    frame = pd.concat(parts, axis=1, sort=True)
    return frame[[table.names[j] for j in owners]], owners[positions[0]]


def _one_timeline(
    table: Table,
    picked: list[int],
    labels: list | None,
    spread: bool,
    options: Options,
    notes: list[str],
) -> tuple[pd.DataFrame, int | None]:
    dates, taken = find_dates(table, options, notes)
    asked = [named_column(table, label, taken) for label in labels or [] if label is not None]
    key = [] if dates is None else find_key(table, dates, taken + asked)
    table = without_codes(table, options.missing, taken + key)
    positions = _positions(table, labels, taken, picked + key)
    frame = _parser(table, taken, options, notes)(table, positions, dates)
    if dates is None:
        return frame, None
    if spread and key and _clashes(frame).any():
        return _spread(frame, table, key, options, notes), taken[0]
    # A share may change its ticker, so this is told and not refused.
    tickers = [j for j, heading in enumerate(table.headings) if words_of(heading) & TICKER]
    if mixed := key or [j for j in tickers if len(set(table.column(j).cells)) > 1]:
        notes.append(f"rows that differ in {table.names[mixed[0]]!r} joined into one series")
    return _in_order(frame, table, key, options, notes), taken[0]


def assemble(path: Path, labels: list | None, spread: bool, options: Options) -> pd.DataFrame:
    """The columns of `labels`, with what was chosen in `.attrs`."""
    notes: list[str] = []
    table, picked = _table(path, options, notes)
    dated_by: int | None
    if options.date_column is None and (owners := own_date_columns(table)):
        frame, dated_by = _side_by_side(table, owners, labels, options, notes)
    else:
        frame, dated_by = _one_timeline(table, picked, labels, spread, options, notes)
    kept = frame.loc[frame.first_valid_index() : frame.last_valid_index()].copy()
    if len(kept) < len(frame):
        notes.append(f"{len(frame) - len(kept):,} row(s) with no value dropped from the ends")
    if dated_by is None:
        kept = kept.reset_index(drop=True)
    kept.attrs = {
        "columns": list(kept.columns),
        "date_column": None if dated_by is None else table.names[dated_by],
        "notes": list(dict.fromkeys(notes)),
    }
    return kept
