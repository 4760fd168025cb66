"""Which columns hold the dates and the times of day, and the index that they make."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column, find_label, mostly, names_of, only_one
from jaxsv.files.cells.values import UNCALCULATED, is_date, is_number, read_date
from jaxsv.files.cells.vocabulary import DATE, fold, may_head_dates
from jaxsv.files.dates import numeric_dates
from jaxsv.files.dates.numeric_dates import as_numbers, read_numeric_dates, score_calendar
from jaxsv.files.dates.written_dates import DAY, HOUR, parse_dates
from jaxsv.files.options import Options

TIME = re.compile(r"\d\d?(:\d\d.*|[- ]?[ap]m)", re.I)
PARTS = {"yr": "year", "yyyy": "year", "qtr": "quarter", "mm": "month", "dd": "day"}
FIRST_MONTHS = {
    f"{letter}{n + 1:02}": 1 + n * months
    for letter, months in {"M": 1, "Q": 3, "S": 6, "A": 12}.items()
    for n in range(12 // months)
}
YEARLY_MEANS = ("M13", "Q05", "S03")
"""With `FIRST_MONTHS`, the codes of the US Bureau of Labor Statistics for parts of a year."""


def _year_and_period(table: list[Column]) -> list[Column]:
    """A column of years and one of codes such as M01, if the table has both."""
    years = [column for column in table if PARTS.get(h := fold(column.heading), h) == "year"]
    codes = {*FIRST_MONTHS, *YEARLY_MEANS}
    for column in table if years else ():
        if "period" in column.words and mostly(lambda cell: cell.upper() in codes, column.sample):
            return [years[0], column]
    return []


def without_yearly_means(table: list[Column], notes: list[str]) -> list[Column]:
    """The table less the rows that give a year's mean among its months or quarters."""
    if not (parts := _year_and_period(table)):
        return table
    means = np.array([cell.upper() in YEARLY_MEANS for cell in parts[1].cells])
    if means.all() or not means.any():
        return table
    notes.append(f"{means.sum():,} yearly mean(s) left out")
    return [column.take(~means) for column in table]


def _period_dates(years: Column, periods: Column) -> Column:
    months = FIRST_MONTHS | dict.fromkeys(YEARLY_MEANS, 1)
    for row, code in enumerate(periods.cells):
        if code.upper() not in months:
            raise periods.error(row, "is no period. Write it as M01 or Q01")
    rows = zip(years.cells, periods.cells, strict=True)
    cells = [f"{year.removesuffix('.0')}-{months[code.upper()]:02}" for year, code in rows]
    return replace(years, name="date", values=np.array(cells, object))


def own_date_columns(table: list[Column]) -> dict[str, Column]:
    """For the name of every column, the one that dates it, if each series has its own."""
    headed = any(column.heading for column in table)
    numbered = [c for c in table if headed and may_head_dates(c.heading) and not c.holds_dates]
    numbered = [c for c in numbered if numeric_dates.steps_like_dates(c, c.sample)]
    dated = [j for j, column in enumerate(table) if column.holds_dates or column in numbered]
    gaps = [table[left + 1 : right] for left, right in pairwise([-1, *dated, len(table)])]
    for blocks, outer in [(gaps[1:], 0), (gaps[:-1], -1)] if len(dated) > 1 else []:
        series = {table[j]: block for j, block in zip(dated, blocks, strict=True)}
        # "AAA date" beside "AAA" is a ticker's; "Pay date" beside "Dividend" is another kind.
        kinds = {frozenset(d.words.difference(DATE, *(c.words for c in series[d]))) for d in series}
        if len(kinds) == 1 and all(any(c.holds_numbers for c in block) for block in blocks):
            series[table[dated[outer]]] += gaps[outer]
            return {column.name: dates for dates in series for column in (dates, *series[dates])}
    return {}


def _date_column(table: list[Column]) -> Column | None:
    named = [column for column in table if column.words & DATE]
    if dated := [c for c in table if c.holds_dates and mostly(is_date, c.head())]:
        variety = {column: len(set(column.head())) for column in dated}
        dated = [column for column in dated if 2 * variety[column] > max(variety.values())]
        spelled = [column for column in dated if not column.holds_numbers]
        exact = [column for column in dated if fold(column.heading) in DATE]
        best = exact or [column for column in dated if column in named] or spelled or dated
        return only_one(best, "hold dates", "date_column")
    if len(table) == 1:
        return None
    for column in [*named, table[0]]:
        if numeric_dates.steps_like_dates(column, column.head()):
            return column
    if numeric_dates.rests_on_weekends(table[0], table[1]):
        return table[0]
    # Dates that cannot be read must not pass as no dates, since they may run newest first.
    for column in table[:100]:
        cells = column.head()
        if column in named and (UNCALCULATED in cells or column.words <= DATE | {"trade"}):
            return column
        if mostly(lambda c: not is_number(c) and re.search(r"\d\W+\w+\W+\d", c[:80]), cells):
            return column
    return None


def _clock(cell: str, words: set[str], packed: bool) -> tuple[float, float | None] | None:
    """The seconds into the day and the offset that a cell gives, if it is a time."""
    if words == {"hour"} and cell.isdecimal() and len(cell) < 3 and int(cell) <= 24:
        return HOUR * int(cell), None
    if words == {"time"}:
        if re.fullmatch(r"0|0\.\d+", cell):  # a spreadsheet's share of the day
            return round(DAY * float(cell)), None
        if re.fullmatch(r"\d{1,6}", cell):
            cell = ":".join(re.findall("..", cell.zfill(6 if packed else 4)))
    parts = read_date(f"2000-01-01 {cell}") if TIME.fullmatch(cell) else None
    return parts and (parts.seconds, parts.offset)


def _times(table: list[Column], taken: list[Column]) -> HostArray | None:
    """The seconds and the offsets of the first column of times, which joins `taken`."""
    for column in table[:100]:
        if column in taken or _clock(column.head()[0], column.words, True) is None:
            continue
        packed = max(map(len, column.cells)) > 4
        times = [_clock(cell, column.words, packed) for cell in column.cells]
        if None not in times:
            taken.append(column)
            return np.array(times, float).T
        if 2 * times.count(None) < len(times):
            raise column.error(times.index(None), "is not a time of day. Write it as 09:30")
    return None


def _dates_in(table: list[Column], options: Options) -> tuple[Column | None, list[Column]]:
    """The dates, which may be joined from several columns, and those columns."""
    if options.date_column is not None:
        column = table[find_label("date_column", options.date_column, names_of(table))]
        return column, [column]
    if (taken := _year_and_period(table)) and not any(column.holds_dates for column in table):
        return _period_dates(*taken), taken
    headed = {PARTS.get(fold(c.heading), fold(c.heading)): c for c in reversed(table)}
    parts = ("year", "month", "day") if "month" in headed else ("year", "quarter")
    if set(parts[:2]) <= set(headed) and not any(column.holds_dates for column in table):
        taken, joint = [headed[p] for p in parts if p in headed], "-" if "month" in headed else "Q"
        rows = zip(*(column.cells for column in taken), strict=True)
        cells = [joint.join(cell.lstrip("Qq") for cell in row) for row in rows]
        return replace(taken[0], name="date", values=np.array(cells, object)), taken
    if (found := _date_column(table)) is None and options.date_format:
        raise InputError("No column seems to hold dates. Name it with date_column=.")
    return found, [found] if found else []


def _trading_days(seconds: HostArray, utc: bool, notes: list[str]) -> HostArray | None:
    """The day that each daily bar belongs to. None for finer data, or if the day is in doubt."""
    days, clock = np.divmod(seconds, DAY)
    count = len(np.unique(seconds))
    nearest = DAY * (days + (clock >= DAY / 2))
    if np.ptp(clock) >= DAY / 2:  # summer time can move midnight into the day before
        if np.ptp(seconds - nearest) > HOUR or len(np.unique(nearest)) < count:
            return None
    elif len(np.unique(days)) < count:
        return None
    else:
        same, later = score_calendar(seconds), score_calendar(seconds + DAY)
        hour = np.median(clock) / HOUR if np.median(clock % 900) == 0 else 0  # bars open on time
        # Markets that trade on Sundays close by the second hour; days begin from the first.
        may_open, surely_opens = (11, 16) if utc else (17, 18)
        if not (later > same and hour >= surely_opens):
            if (later > same and hour >= may_open) or (utc and later == same and hour >= 22):
                notes.append("times kept, since each bar may belong to the next day")
                return None
            notes += ["times of day dropped"] * bool(clock.any())
            return DAY * days
    notes.append("bars stamped the evening before moved to their trading day")
    return nearest


def _as_index(seconds: HostArray, offsets: HostArray, utc: bool, notes: list[str]) -> pd.Index:
    """Daily data get plain dates. Finer data keep their times, in UTC if they have offsets."""
    zone = None
    if (days := _trading_days(seconds, utc or not offsets.any(), notes)) is not None:
        seconds = days
    elif not np.isnan(offsets).any():
        seconds, zone = seconds - offsets, "UTC"
    times = np.round(1e6 * seconds).astype(int).astype("datetime64[us]")
    return pd.DatetimeIndex(times, tz=zone, name="date")


def find_dates(
    table: list[Column], options: Options, known: Column | None = None
) -> tuple[pd.Index | None, list[Column]]:
    """The date of each row, if there are dates, and the columns that they take up."""
    if options.date_column is False:
        return None, []
    column, taken = (known, [known]) if known else _dates_in(table, options)
    if column is None:
        return None, []
    if UNCALCULATED in column.cells:
        raise column.error(column.cells.index(UNCALCULATED), "is not a date")
    spelled = is_date(column.cells[0]) and not options.date_format
    numeric = None if spelled else read_numeric_dates(column, options)
    if numeric:
        seconds, offsets = numeric[0], np.full(len(column.cells), np.nan)
    else:
        numbers = None if spelled or known else as_numbers(column.cells)
        if options.date_column is None and numbers is not None and (np.diff(numbers) > 0).all():
            return None, taken  # steps of time, already in order
        seconds, offsets = parse_dates(column, options)
    repeat = len(np.unique(seconds)) < len(seconds) and not (seconds % DAY).any()
    if repeat and (times := _times(table, taken)) is not None:
        seconds, offsets = seconds + times[0], times[1]
    return _as_index(seconds, offsets, bool(numeric and numeric[1] == "unix"), options.notes), taken
