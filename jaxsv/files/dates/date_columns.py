"""Which columns hold the dates and the times of day, and the index that they make."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError, spell
from jaxsv.files.cells.column import Column, find_label, mostly, names_of, only_one
from jaxsv.files.cells.values import ISO, DateParts, is_date, is_number, read_date
from jaxsv.files.cells.vocabulary import DATE, KNOWN, fold
from jaxsv.files.dates import numeric_dates
from jaxsv.files.dates.numeric_dates import DAY, HOUR, days_since_1970
from jaxsv.files.options import Options

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
REWRITE = "Write dates as 2024-01-31"
PARTS = {"yr": "year", "yyyy": "year", "qtr": "quarter", "mm": "month", "dd": "day"}
TIME = re.compile(r"\d\d?(:\d\d.*|[- ]?[ap]m)|\d{6}", re.I)
THREE_PARTS = re.compile(r"\d\W{1,3}\w{1,12}\W{1,3}\d")
YEARLY_MEANS = ("M13", "Q05")  # as the US Bureau of Labor Statistics codes them


def join_date_parts(table: list[Column], notes: list[str]) -> list[Column]:
    """Join a year and a quarter, period, or month and day into one column, and blank the rest."""
    headed = {PARTS.get(fold(c.heading), fold(c.heading)): c for c in reversed(table)}
    joints = {"month": "-", "quarter": "Q", "period": "P"}  # a period must bring its letter
    part = next((part for part in joints if part in headed), None)
    if not (part and "year" in headed) or any(column.holds_dates for column in table):
        return table
    parts = [headed[p] for p in ("year", part, "day" * (part == "month")) if p and p in headed]
    rows = zip(*(column.cells for column in parts), strict=True)
    cells = [re.sub(r"\.0|[QP](?=[QM])", "", joints[part].join(row).upper()) for row in rows]
    means = np.array([cell.endswith(YEARLY_MEANS) for cell in cells])
    dates = np.array([re.sub("|".join(YEARLY_MEANS), "M01", cell) for cell in cells], object)
    notes += [f"{means.sum():,} yearly mean(s) left out"] * (0 < means.mean().item() < 1)
    joined = {column: replace(column, values=np.full_like(dates, "")) for column in parts}
    joined[parts[0]] = Column(dates, parts[0].lines, "date", name="date")
    return [joined.get(column, column).take(~means | means.all()) for column in table]


def own_date_columns(table: list[Column]) -> dict[Column, Column]:
    """Map each column to the dates on its left, if each series has its own column of dates."""
    starts = [j for j, column in enumerate(table) if column.holds_dates]
    blocks = {table[a]: table[a + 1 : b] for a, b in pairwise([*starts, len(table)])}
    # "AAA date" beside "AAA" is a ticker's; "Pay date" beside "Dividend" is another kind.
    kinds = {frozenset(d.words.difference(DATE, *(c.words for c in blocks[d]))) for d in blocks}
    filled = all(any(column.holds_numbers for column in block) for block in blocks.values())
    if len(blocks) < 2 or len(kinds) > 1 or not filled:
        return {}
    return dict.fromkeys(table, table[starts[0]]) | {c: d for d in blocks for c in blocks[d]}


def _date_column(table: list[Column]) -> Column | None:
    named = [column for column in table if column.words & DATE and column.sample]
    if dated := [c for c in table if c.holds_dates and mostly(is_date, c.head())]:
        exact = [column for column in dated if fold(column.heading) in DATE]
        best = exact or [column for column in dated if column in named] or dated
        return only_one(best, "hold dates", "date_column")
    if len(table) == 1:
        return None
    headed = any(column.heading for column in table)
    numbered = [c for c in table if c is table[0] or c in named or (headed and not c.heading)]
    numbered.sort(key=lambda column: column not in named)
    if dated := list(filter(numeric_dates.steps_like_dates, numbered)):
        alike = [c for c in dated if c.words & KNOWN == dated[0].words & KNOWN]
        return only_one(alike, "hold dates", "date_column")
    # A row for every day looks like a row number, but its values skip the weekends.
    days = numeric_dates.as_numbers(table[0].head())
    if not table[0].heading and (np.diff(days) == 1).all() and 3000 < days[0] < 80_000:
        valued = days[list(map(is_number, table[1].head()))] - 25_569
        if len(valued) >= 15 and numeric_dates.score_calendar(DAY * valued) == numeric_dates.FOR:
            return table[0]
    # Dates that cannot be read must not pass as no dates, since they may run newest first.
    for column in table[:100]:
        unread = not column.holds_numbers and mostly(THREE_PARTS.search, column.sample)
        if unread or (column in named and column.words <= DATE | {"trade", "open"}):
            return column
    return None


def _with_times(dates: Column, table: list[Column]) -> tuple[Column, list[Column]]:
    """Join dates that repeat to a column of times, and return the columns that are used too."""
    for times in table if len(set(dates.head())) < len(dates.head()) else ():
        may_be_times = times.words == {"time"} or not times.holds_numbers
        if may_be_times and mostly(TIME.fullmatch, times.sample):
            rows = zip(dates.cells, times.cells, strict=True)
            cells = [f"{day.removesuffix(' 00:00:00')} {time}" for day, time in rows]
            return replace(dates, values=np.array(cells, object)), [dates, times]
    return dates, [dates]


def _days_under(parts: list[DateParts], order: str) -> HostArray:
    """Count the days under one order. A cell that cannot be in it keeps its own."""
    orders = [order if order in part.orders else part.orders[0] for part in parts]
    rows = zip(parts, orders, strict=True)
    year, month, day = np.array([[p.numbers[o.find(c)] for c in "ymd"] for p, o in rows]).T
    latest = date.today().year + 1
    return days_since_1970(np.where(year < 100, latest - (latest - year) % 100, year), month, day)


def _choose_order(column: Column, parts: list[DateParts], options: Options) -> HostArray:
    forms = {part.orders for part in parts}
    orders = [o for o in ORDERS if any(o in form for form in forms if form[1:])] or ["ymd"]
    day_or_month = "mdy" in orders
    if options.dayfirst is not None and "dmy" in orders:
        orders = ["dmy" if options.dayfirst or not day_or_month else "mdy"]
    readings = {order: _days_under(parts, order) for order in orders}
    valid = {order: days for order, days in readings.items() if not np.isnan(days).any()}
    # Mistaking a short year for the day scatters the dates over decades.
    year_first = valid.pop("ymd", None) if len(orders) > 1 else None
    if year_first is not None and all(2 * np.ptp(year_first) < np.ptp(d) for d in valid.values()):
        remedy = (
            f"Write the year in full, or pass {spell('dayfirst', True)} "
            f"or {spell('dayfirst', False)} if it is last"
        )
        raise column.error(0, f"may have the year first. {remedy}")
    if not valid:
        bad = np.isnan(np.array(list(readings.values())))
        if bad.all(0).any():
            remedy = "Correct it" if options.dayfirst is None else "Check the order that you gave"
            raise column.error(bad.all(0).argmax(), f"is not a real date. {remedy}")
        cells = " and ".join(column.quote(rows.argmax()) for rows in bad[:2])
        raise InputError(f"The dates mix two orders: {cells}. {REWRITE}.")
    order, days = next(iter(valid.items()))
    differs = (np.array(list(valid.values())) != days).any(0)
    dotted = re.match(r"\d+\. ?\d+\.", column.cells[differs.argmax()])  # which has the day first
    if differs.any() and not dotted:
        remedy = f"Pass {spell('dayfirst', True)} or {spell('dayfirst', False)}"
        raise column.error(differs.argmax(), f"can be read in two orders. {remedy}")
    if day_or_month and len(forms) > 1 and {-1, 1} <= set(np.sign(np.diff(days))):
        raise InputError(
            "The dates are in two forms, and out of order. A spreadsheet has probably swapped day "
            "and month in some. Read the original download."
        )
    if ("ym",) in forms and np.median(np.abs(np.diff(days, prepend=days[0]))) > 300:
        raise column.error(0, f"seems to have no year. {REWRITE}")
    options.notes += [ORDERS[order]] * day_or_month
    return days


def _written_dates(column: Column, options: Options) -> tuple[HostArray, HostArray]:
    """Return the local seconds since 1970 and the offsets from UTC of a column of written dates."""
    distinct = set(column.cells)
    if all(map(ISO.fullmatch, distinct)) and min(distinct) > "1678" and max(distinct) < "2262":
        with suppress(ValueError):  # an impossible date is refused below, by line
            seconds = np.array(column.cells, "datetime64[s]").astype(float)
            return seconds, np.full(len(seconds), np.nan)
    parsed = list(map({cell: read_date(cell) for cell in distinct}.get, column.cells))
    if len(parts := list(filter(None, parsed))) < len(parsed):
        remedy = (
            f"pass another {spell('date_column')}, or "
            f"{spell('date_column', False)} if the rows run oldest first"
        )
        raise column.error(parsed.index(None), f"is not a date. {REWRITE}, or {remedy}")
    seconds = DAY * _choose_order(column, parts, options) + [part.seconds for part in parts]
    return seconds, np.array([part.offset for part in parts], float)


def _trading_days(seconds: HostArray, utc: bool, notes: list[str]) -> HostArray | None:
    """Return the day of each daily bar, or None for finer data or if the day is uncertain."""
    days, clock = np.divmod(seconds, DAY)
    if len(np.unique(days)) < len(np.unique(seconds)) or np.ptp(clock) >= DAY / 2:
        return None
    same, later = map(numeric_dates.score_calendar, (seconds, seconds + DAY))
    hour = np.median(clock) / HOUR if np.median(clock % 900) == 0 else 0  # bars open on time
    # Markets that trade on Sundays close by the second hour; days begin from the first.
    may_open, surely_opens = (11, 16) if utc else (17, 18)
    if later > same and hour >= surely_opens:
        notes.append("bars stamped the evening before moved to their trading day")
        return DAY * (days + 1)
    if (later > same and hour >= may_open) or (utc and later == same and hour >= 22):
        notes.append("times kept, since each bar may belong to the next day")
        return None
    notes += ["times of day dropped"] * bool(clock.any())
    return DAY * days


def find_dates(table: list[Column], options: Options) -> tuple[pd.Index | None, list[Column]]:
    """Return the date or time of each row, if there are dates, and the columns that they use."""
    if (label := options.date_column) is False:
        return None, []
    position = None if label is None else find_label("date_column", label, names_of(table))
    if (column := _date_column(table) if position is None else table[position]) is None:
        if options.date_format:
            raise InputError(f"No column seems to hold dates. Name it with {spell('date_column')}.")
        return None, []
    (column, taken), zone = _with_times(column, table), None
    numbers = numeric_dates.as_numbers(column.cells)
    if numeric := numeric_dates.read_numeric_dates(column, options):
        seconds, offsets = numeric[0], np.full(len(column.cells), np.nan)
    elif label is None and (np.diff(numbers) > 0).all() and numbers.max() < 1e7:
        return None, taken  # steps of time, already in order
    else:
        seconds, offsets = _written_dates(column, options)
    utc = bool(numeric and numeric[1] == "unix") or not offsets.any()
    if (days := _trading_days(seconds, utc, options.notes)) is not None:
        seconds = days
    elif not np.isnan(offsets).any():
        seconds, zone = seconds - offsets, "UTC"
    stamps = np.round(1e6 * seconds).astype(int).astype("datetime64[us]")
    return pd.DatetimeIndex(stamps, tz=zone, name="date"), taken
