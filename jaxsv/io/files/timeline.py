"""Which columns hold the dates, and how to put rows in their order."""

import re

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.io.files.cells import SAMPLE
from jaxsv.io.files.columns import find_label, listed
from jaxsv.io.files.dates import as_index, counted_seconds, parse_dates
from jaxsv.io.files.layout import Table
from jaxsv.io.files.numerals import Column, is_number
from jaxsv.io.files.options import Options
from jaxsv.io.files.spellings import is_date
from jaxsv.io.files.words import DATE, KNOWN, fold, words_of

TIME = re.compile(r"\d\d?:\d\d.*")


def _mostly(tests: list[bool]) -> bool:
    return 2 * sum(tests) > len(tests)


def _as_numbers(column: Column) -> HostArray | None:
    if not all(re.fullmatch(r"-?\d{1,19}([.,]\d+)?", cell) for cell in column.cells):
        return None
    return np.array([float(cell.replace(",", ".")) for cell in column.cells])


def _counts_time(column: Column, heading: str) -> bool:
    """Whether a column of whole numbers steps as only dates do."""
    if (numbers := _as_numbers(column)) is None or len(numbers) < 5 or (numbers % 1).any():
        return False
    steps = np.diff(numbers) * np.sign(numbers[-1] - numbers[0])
    steady = (steps > 0).all() and np.mean(steps <= 1.11 * steps.min()) > 0.5
    words = words_of(heading)
    if words and not words & DATE and (words & KNOWN or (steps == 1).all()):
        return False
    return bool(steady and counted_seconds(numbers))


def _date_column(table: Table) -> int | None:
    samples = [table.column(j, SAMPLE) for j in range(min(len(table.names), 100))]
    named = [j for j in range(len(samples)) if words_of(table.headings[j]) & DATE]
    dated = [j for j, sample in enumerate(samples) if _mostly(list(map(is_date, sample.cells)))]
    if dated:
        variety = {j: len(set(samples[j].cells)) for j in dated}
        dated = [j for j in dated if 2 * variety[j] > max(variety.values())]
        exact = [j for j in dated if fold(table.headings[j]) in DATE]
        first, *rivals = exact or [j for j in dated if j in named] or dated
        if any(row.cell(j) != row.cell(first) for j in rivals for row in table.rows):
            names = [table.names[j] for j in (first, *rivals)]
            raise InputError(
                f"Several columns hold dates: {listed(names)}. Pass date_column={names[0]!r}, say."
            )
        return first
    for j in [*named, 0] if len(samples) > 1 else []:
        if _counts_time(samples[j], table.headings[j]):
            return j
    # Dates that cannot be read must not pass as no dates, since they may run newest first.
    for j, sample in enumerate(samples if len(samples) > 1 else []):
        spelled = [bool(re.search(r"\d\W+\w+\W+\d", c)) and not is_number(c) for c in sample.cells]
        if _mostly(spelled) or (j in named and words_of(table.headings[j]) <= DATE | {"trade"}):
            return j
    return None


def _with_clock(table: Table, column: Column, taken: list[int]) -> Column:
    """Join a column of times to dates that repeat."""
    if len(set(column.cells)) == len(column.cells):
        return column
    for j, heading in enumerate(table.headings[:100]):
        times = table.column(j).cells
        if words_of(heading) == {"time"}:
            times = [re.sub(r"^(\d\d?)(\d\d)(\d\d)$", r"\1:\2:\3", time) for time in times]
        if j not in taken and all(map(TIME.fullmatch, times)):
            taken.append(j)
            return column._replace(cells=list(map(" ".join, zip(column.cells, times, strict=True))))
    return column


def _from_parts(table: Table) -> tuple[Column, list[int]] | None:
    headings = list(map(fold, table.headings))
    taken = [headings.index(part) for part in ("year", "month", "day") if part in headings]
    if not {"year", "month"} <= set(headings) or any(map(is_date, table.rows[0].cells)):
        return None
    cells = ["-".join(row.cell(j) for j in taken) for row in table.rows]
    return table.column(taken[0])._replace(name="date", cells=cells), taken


def find_dates(
    table: Table, options: Options, notes: list[str]
) -> tuple[pd.DatetimeIndex | None, list[int]]:
    """The date of each row, if there are dates, and the columns that they take up."""
    if options.date_column is False:
        return None, []
    if options.date_column is None and (joined := _from_parts(table)):
        return parse_dates(joined[0], None, notes).rename("date"), joined[1]
    asked = options.date_column
    position = (
        _date_column(table) if asked is None else find_label("date_column", asked, table.names)
    )
    if position is None:
        return None, []
    column, taken = table.column(position), [position]
    if not is_date(column.cells[0]) and (numbers := _as_numbers(column)) is not None:
        if counted := counted_seconds(numbers):
            notes.append(f"dates read as {counted[1]}")
            dates = as_index(counted[0], np.full(len(numbers), np.nan), notes)
            return dates.rename("date"), taken
        if asked is None and (np.diff(numbers) > 0).all():  # steps of time, already in order
            return None, taken
    dates = parse_dates(_with_clock(table, column, taken), options.dayfirst, notes)
    return dates.rename("date"), taken


def put_in_order(
    frame: pd.DataFrame, lines: list[int], duplicates: str, notes: list[str]
) -> pd.DataFrame:
    """The rows oldest first, with one for each date."""
    if frame.index.has_duplicates:
        groups = frame.groupby(level=0, sort=False)
        clashes = (frame.notna() & (frame != groups.transform("first"))).any(axis=1).to_numpy()
        if duplicates == "error" and clashes.any():
            row = int(clashes.argmax())
            first = int((frame.index == frame.index[row]).argmax())
            raise InputError(
                f"The date {str(frame.index[row]).removesuffix(' 00:00:00')} has different values "
                f"on lines {lines[first]} and {lines[row]}. If the file holds several series, "
                f"split it. Otherwise pass duplicates='first' or duplicates='last'."
            )
        notes.append(f"{frame.index.duplicated().sum():,} repeated date(s) dropped")
        frame = groups.last() if duplicates == "last" else groups.first()
    if not frame.index.is_monotonic_increasing:
        notes.append("sorted oldest first")
    return frame.sort_index()
