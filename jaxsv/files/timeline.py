"""Which columns hold the dates and the times of day."""

import re
import time
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells import SAMPLE
from jaxsv.files.columns import find_label
from jaxsv.files.counts import as_numbers, read_counts, readings
from jaxsv.files.dates import as_index, parse_dates
from jaxsv.files.evidence import DAY, HOUR, Verdict, by_spacing, in_order
from jaxsv.files.layout import Table
from jaxsv.files.numerals import UNSAVED, Column, is_missing, is_number, listed
from jaxsv.files.options import Options
from jaxsv.files.spellings import is_date, read_date
from jaxsv.files.words import DATE, KNOWN, fold, may_head_dates, words_of

TIME = re.compile(r"\d\d?(:\d\d.*|[- ]?[ap]m)", re.I)
PARTS = {"yr": "year", "yyyy": "year", "qtr": "quarter", "mm": "month", "dd": "day"}


def _mostly(tests: list[bool]) -> bool:
    return 2 * sum(tests) > len(tests)


def _counts_time(column: Column, heading: str) -> bool:
    """Whether a column of numbers steps as only dates do."""
    words = words_of(heading)
    if (numbers := as_numbers(column.cells)) is None or len(set(numbers)) < 5:
        return False
    if words & KNOWN and not words & DATE:
        return False
    for name, seconds in readings(column, numbers).items():
        steps = np.diff(np.unique(seconds))
        if not (in_order(seconds) and np.mean(steps <= 1.11 * steps.min(initial=np.inf)) > 0.5):
            continue
        counter = (np.diff(np.unique(numbers)) == 1).all() or (numbers % 1).any()
        past = seconds.max() < time.time() + 366 * DAY
        recent = by_spacing(seconds) == Verdict.FOR and numbers.min() >= 1850
        if words & DATE or not counter or (name.startswith("y") and recent and past):
            return True
    return False


def _alike(table: Table, blocks: dict[int, range]) -> bool:
    """Whether each column of dates has a series beside it, and all are headed alike."""
    kinds = set()
    for position, series in blocks.items():
        if not any(is_number(row.cell(j)) for row in table.rows[:SAMPLE] for j in series):
            return False
        # "AAA date" beside "AAA" is a ticker's; "Pay date" beside "Dividend" is another kind.
        words = words_of(table.headings[position]) - DATE
        kinds.add(frozenset(words.difference(*(words_of(table.headings[j]) for j in series))))
    return len(kinds) == 1


def own_date_columns(table: Table) -> list[int]:
    """For every column, the one that dates it, if each series has its own. Otherwise none."""
    width, dated = len(table.names), []
    for j in range(width):
        heading, sample = table.headings[j], table.column(j, 30)
        cells = [cell for cell in sample.cells if not is_missing(cell)]
        headed = any(table.headings) and may_head_dates(heading)
        counted = headed and _counts_time(sample._replace(cells=cells), heading)
        if counted or _mostly(list(map(is_date, cells))):
            dated.append(j)
    if len(dated) < 2:
        return []
    edges = [-1, *dated, width]
    gaps = [range(left + 1, right) for left, right in pairwise(edges)]
    if _alike(table, dict(zip(dated, gaps[1:], strict=True))):
        return [max((d for d in dated if d <= j), default=dated[0]) for j in range(width)]
    if _alike(table, dict(zip(dated, gaps[:-1], strict=True))):
        return [min((d for d in dated if d >= j), default=dated[-1]) for j in range(width)]
    return []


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
        if j in named and UNSAVED in sample.cells:
            return j
        spelled = [bool(re.search(r"\d\W+\w+\W+\d", c)) and not is_number(c) for c in sample.cells]
        if _mostly(spelled) or (j in named and words_of(table.headings[j]) <= DATE | {"trade"}):
            return j
    return None


def _clock(cell: str, heading: str, packed: bool) -> tuple[float, float | None] | None:
    """The seconds into the day and the offset that a cell gives, if it is a time."""
    words = words_of(heading)
    if words == {"hour"} and cell.isdecimal() and len(cell) < 3 and int(cell) <= 24:
        return HOUR * int(cell), None
    if words == {"time"}:
        if re.fullmatch(r"0|0\.\d+", cell):  # a spreadsheet's share of the day
            return round(DAY * float(cell)), None
        if re.fullmatch(r"\d{1,6}", cell):
            cell = ":".join(re.findall("..", cell.zfill(6 if packed else 4)))
    parts = read_date(f"2000-01-01 {cell}") if TIME.fullmatch(cell) else None
    return parts and (parts.seconds, parts.offset)


def _times(table: Table, taken: list[int], start: int) -> HostArray | None:
    """The seconds and the offsets of the first column of times, which joins `taken`."""
    for j, heading in enumerate(table.headings[start : start + 100], start):
        if j in taken or _clock(table.rows[0].cell(j), heading, True) is None:
            continue
        column = table.column(j)
        packed = max(map(len, column.cells)) > 4
        times = [_clock(cell, heading, packed) for cell in column.cells]
        if None not in times:
            taken.append(j)
            return np.array(times, float).T
        if _mostly([clock is not None for clock in times]):
            raise InputError(
                f"Column {column.name!r} has {column.quote(times.index(None))}, which is not a "
                f"time of day. Write it as 09:30."
            )
    return None


def _from_parts(table: Table) -> tuple[Column, list[int]] | None:
    headings = [PARTS.get(name, name) for name in map(fold, table.headings)]
    parts = ("year", "month", "day") if "month" in headings else ("year", "quarter")
    if not set(parts[:2]) <= set(headings) or any(map(is_date, table.rows[0].cells)):
        return None
    taken = [headings.index(part) for part in parts if part in headings]
    joint = "-" if "month" in headings else "Q"
    cells = [joint.join(row.cell(j).lstrip("Qq") for j in taken) for row in table.rows]
    return table.column(taken[0])._replace(name="date", cells=cells), taken


def _dates_in(
    table: Table, options: Options, position: int | None
) -> tuple[Column, list[int]] | None:
    if position is None and options.date_column is not None:
        position = find_label("date_column", options.date_column, table.names)
    if position is None and (joined := _from_parts(table)):
        return joined
    if position is None and (position := _date_column(table)) is None and options.date_format:
        raise InputError("No column seems to hold dates. Name it with date_column=.")
    return None if position is None else (table.column(position), [position])


def find_dates(
    table: Table, options: Options, notes: list[str], position: int | None = None
) -> tuple[pd.DatetimeIndex | None, list[int]]:
    """The date of each row, if there are dates, and the columns that they take up."""
    if options.date_column is False or not (found := _dates_in(table, options, position)):
        return None, []
    column, taken = found
    column.check_saved()
    spelled = is_date(column.cells[0]) and not options.date_format
    counted = None if spelled else read_counts(column, options.date_format, table.from_1904, notes)
    if counted:
        seconds, offsets = counted[0], np.full(len(column.cells), np.nan)
    else:
        numbers = None if spelled else as_numbers(column.cells)
        guessed = options.date_column is None and position is None
        if guessed and numbers is not None and (np.diff(numbers) > 0).all():
            return None, taken  # steps of time, already in order
        seconds, offsets = parse_dates(column, options.dayfirst, notes)
    repeat = len(np.unique(seconds)) < len(seconds) and not (seconds % DAY).any()
    if repeat and (times := _times(table, taken, position or 0)) is not None:
        seconds, offsets = seconds + times[0], times[1]
    return as_index(seconds, offsets, bool(counted and counted[1] == "unix"), notes), taken
