"""A column of dates, read in the one order of day, month and year that suits all of it."""

import re
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column
from jaxsv.files.cells.values import ISO, DateParts, read_date
from jaxsv.files.options import Options

HOUR, DAY = 3600, 86_400
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def days_since_1970(year: HostArray, month: HostArray, day: HostArray) -> HostArray:
    """NaN where there is no such date."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (days.astype(months.dtype) == months) & (month >= 1) & (month <= 12)
    return np.where(real & (year >= 1678) & (year <= 2261), days.astype(int), np.nan)


def _days_under(parts: list[DateParts], order: str) -> HostArray:
    """Cells that cannot be in this order, such as ISO dates, keep their own."""
    own = np.array([order if order in part.orders else part.orders[0] for part in parts])
    first, second, third = np.array([part.numbers for part in parts]).T
    year_first = np.isin(own, ("ymd", "ym"))
    latest = date.today().year + 1
    written = np.choose(year_first, [third, first])
    year = np.where(written < 100, latest - (latest - written) % 100, written)
    day = np.select([year_first, own == "mdy"], [third, second], first)
    return days_since_1970(year, np.choose(own == "mdy", [second, first]), day)


def _is_sorted(values: HostArray) -> bool:
    return bool((np.diff(values) >= 0).all() or (np.diff(values) <= 0).all())


def _no_order(column: Column, candidates: list[HostArray], dayfirst: bool | None) -> InputError:
    bad = np.isnan(np.array(candidates))
    if bad.all(0).any() or len(candidates) == 1:
        remedy = "Correct it" if dayfirst is None else f"Correct it, or drop dayfirst={dayfirst}"
        return InputError(f"{column.quote(bad.all(0).argmax())} is not a real date. {remedy}.")
    first, second = (column.quote(rows.argmax()) for rows in bad[:2])
    return InputError(f"The dates mix two orders: {first} and {second}. Write all as 2024-01-31.")


def _choose_order(column: Column, parts: list[DateParts], options: Options) -> HostArray:
    forms = {part.orders for part in parts}
    loose = [form for form in forms if len(form) > 1]
    orders = [order for order in ORDERS if any(order in form for form in loose)] or ["ymd"]
    if options.dayfirst is not None and "mdy" in orders:
        orders = ["dmy" if options.dayfirst else "mdy"]
    candidates = {order: _days_under(parts, order) for order in orders}
    valid = {order: days for order, days in candidates.items() if not np.isnan(days).any()}
    if "ymd" in valid and len(orders) > 1:
        # Mistaking the day for a short year scatters the dates over decades.
        span = min(np.nan_to_num(pd.Series(candidates[o]).std(), nan=np.inf) for o in orders[:-1])
        year_first = valid.pop("ymd")
        if valid and len({part.numbers[:2] for part in parts}) == 1 < len(parts):
            if "mdy" in orders:
                raise InputError(
                    f"The dates, such as {column.quote(0)}, may be years or days of one month. "
                    f"For years pass dayfirst=True or dayfirst=False; else write 2024-01-31."
                )
        elif year_first.std() < span / 2:
            valid = {"ymd": year_first}
    if not valid:
        raise _no_order(column, list(candidates.values()), options.dayfirst)
    order, days = next(iter(valid.items()))
    if len(valid) > 1 and (differs := valid["dmy"] != valid["mdy"]).any():
        row = differs.argmax()
        if not re.match(r"\d+\. ?\d+\.", column.cells[row]):  # dots go with the day first
            raise InputError(
                f"The dates may have the day or the month first, as {column.quote(row)} does. "
                f"Pass dayfirst=True or dayfirst=False."
            )
    if any("mdy" in form for form in loose):
        options.notes.append(ORDERS[order])
        _check_not_swapped(column, parts, days)
    if ("ym",) in forms and np.median(np.abs(np.diff(days, prepend=days[0]))) > 300:
        raise InputError(f"{column.quote(0)} seems to have no year. Write dates as 2024-01-31.")
    return days


def _check_not_swapped(column: Column, parts: list[DateParts], days: HostArray) -> None:
    """A spreadsheet set to the other order converts the dates that it can, and wrongly."""
    fixed = np.array([len(part.orders) == 1 for part in parts])
    convertible = all(parts[row].numbers[2] <= 12 for row in np.flatnonzero(fixed))
    if convertible and _is_sorted(days[~fixed]) and not _is_sorted(days):
        raise InputError(
            f"The dates mix {column.quote(fixed.argmax())} with {column.quote(fixed.argmin())}, "
            f"and are out of order. A spreadsheet has probably swapped day and month in the first "
            f"kind. Read the original download."
        )


def parse_dates(column: Column, options: Options) -> tuple[HostArray, HostArray]:
    """The local seconds since 1970 and the offsets of a column that has a date in every cell."""
    if all(map(ISO.fullmatch, distinct := set(column.cells))):
        with suppress(ValueError):  # an impossible date is refused below, by line
            times = np.array(column.cells, "datetime64[s]")
            if np.datetime64("1678") <= times.min() and times.max() < np.datetime64("2262"):
                return times.astype(float), np.full(len(times), np.nan)
    known = {cell: read_date(cell) for cell in distinct}
    if len(parts := list(filter(None, map(known.get, column.cells)))) < len(column.cells):
        raise column.error(
            [known[cell] for cell in column.cells].index(None),
            "is not a date. Write it as 2024-01-31, or pass another date_column=, or "
            "date_column=False if the rows run oldest first",
        )
    days = _choose_order(column, parts, options)
    seconds = DAY * days + [part.seconds for part in parts]
    return seconds, np.array([part.offset for part in parts], float)
