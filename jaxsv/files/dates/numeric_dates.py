"""Dates written as one number. Each form that fits is scored on its seconds since 1970."""

import re
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError, spell
from jaxsv.files.cells.column import Column
from jaxsv.files.cells.vocabulary import DATE, KNOWN
from jaxsv.files.options import Options

NUMERIC_DATE = re.compile(r"-?\d{1,19}([.,]\d+)?([eE]\+?\d\d?)?")
THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[,.'\s]\d{3})+")
AGAINST, NEUTRAL, FOR = -1, 0, 1
HOUR, DAY = 3600, 86_400


def days_since_1970(year: HostArray, month: HostArray, day: HostArray) -> HostArray:
    """Count the days to each date, with NaN where there is no such date."""
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    real = (days.astype(months.dtype) == months) & (month >= 1) & (month <= 12)
    return np.where(real & (year >= 1678) & (year <= 2261), days.astype(int), np.nan)


def score_calendar(seconds: HostArray) -> int:
    """Score dates by whether they skip a market's days off, or stand at an end of the month."""
    if len(days := np.unique(seconds // DAY).astype(int)) < 3:
        return NEUTRAL
    counts = np.bincount((days + 3) % 7, minlength=7)
    off = np.flatnonzero(counts <= 0.15 * counts.max()).tolist()
    if np.median(np.diff(days)) >= 28:
        dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
        reach = 1 if counts[5:].any() or len(days) < 12 else 4  # the nearest day of trade
        edge = (dates.day <= reach).all() or (dates.days_in_month - dates.day < reach).all()
        return FOR if edge else NEUTRAL
    if len(off) not in (1, 2) or np.ptp(days) < 7 or off in ([4, 5], [4], [5], [6]):
        return NEUTRAL
    # Under three weeks, a holiday or two can pass for a day off.
    return FOR if off == [5, 6] else NEUTRAL if len(days) < 15 else AGAINST


def _score(name: str, seconds: HostArray) -> int:
    """Score the times of one form. Months, quarters and years must follow each other evenly."""
    if not name.startswith("y"):
        return NEUTRAL if name == "unix" else score_calendar(seconds)
    steps = np.diff(np.unique(seconds).astype("datetime64[s]").astype("datetime64[M]").astype(int))
    return FOR if len(steps) >= 4 and np.mean(steps == steps.min()) >= 0.9 else NEUTRAL


def _mostly_monotonic(values: HostArray) -> bool:
    signs = np.sign(np.diff(values))
    return bool(abs(signs.sum()) >= 0.6 * np.abs(signs).sum())


def as_numbers(cells: Sequence[str]) -> HostArray:
    """Return cells that may count dates as numbers, with NaN for any other."""
    if all(map(THOUSANDS.fullmatch, cells)):  # formatted as if they were quantities
        cells = [re.sub(r"\D", "", cell) for cell in cells]
    plain = [cell.replace(",", ".") if NUMERIC_DATE.fullmatch(cell) else "nan" for cell in cells]
    return np.array(plain, float)


def _periods(scale: int, base: int, months: int, numbers: HostArray) -> HostArray:
    """Read a year, and then the number of a month or quarter in one digit or two."""
    year, period = np.divmod(np.round(np.clip(np.nan_to_num(numbers), 0, 1e7) * scale, 6), base)
    month = np.where(period % 1 == 0, months * (period - 1) + 1, 0).astype(int)
    return DAY * days_since_1970(year.astype(int), month, np.ones_like(month))


def _years(numbers: HostArray) -> HostArray:
    """Read years with fractions, in which 1990.25 is April."""
    months = np.round(12 * numbers)
    months[np.abs(12 * numbers - months) > 0.05] = 0
    return _periods(1, 100, 1, 100 * (months // 12) + months % 12 + 1)


def _packed(numbers: HostArray) -> HostArray:
    digits = pd.Index([f"{n:06.0f}" if n % 1 == 0 else "" for n in numbers])
    forms = {10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
    dates = pd.to_datetime(digits, format=forms.get(len(digits[0]), "%y%m%d"), errors="coerce")
    whole = digits.str.fullmatch(r"\d{6}|(19|20)\d{8}(\d\d)?")
    return np.asarray((dates.where(whole) - pd.Timestamp("1970")).total_seconds())


def _day_numbers(first_of_1970: int, days: HostArray) -> HostArray:
    return np.where(np.abs(days) < 80_000, np.round(DAY * (days - first_of_1970)), np.nan)


def _unix(numbers: HostArray) -> HostArray:
    """Read Unix times. From 1973 to 2128 the size tells the unit, and earlier times share it."""
    units = 1000.0 ** np.searchsorted([5e9, 5e12, 5e15], np.abs(np.nan_to_num(numbers)))
    seconds = numbers / (units if (numbers / units > 1e8).all() else units.max())
    times = np.unique(seconds)  # a zero, or too small a unit, lands in 1970 and far from the rest
    strays = times[:-1][(np.abs(times[:-1]) < 60 * DAY) & (np.diff(times) > 400 * DAY)]
    return np.where((np.abs(seconds) < 5e9) & ~np.isin(seconds, strays), seconds, np.nan)


DATE_FORMATS: dict[str, Callable[[HostArray], HostArray]] = {
    "years": _years,
    "yyyyq": partial(_periods, 1, 10, 3),
    "yyyy.q": partial(_periods, 10, 10, 3),
    "yyyymm": partial(_periods, 1, 100, 1),
    "yyyy.mm": partial(_periods, 100, 100, 1),
    "packed": _packed,
    "days1900": partial(_day_numbers, 25_569),
    "days1904": partial(_day_numbers, 24_107),
    "days1960": partial(_day_numbers, 3653),
    "days1970": partial(_day_numbers, 0),
    "unix": _unix,
}


def _readings(numbers: HostArray, words: set[str]) -> dict[str, HostArray]:
    """Return the times in each form that every number fits. A count of rows fits none."""
    if np.isnan(numbers).any() or (numbers.min() < 1678 and (np.diff(numbers) == 1).all()):
        return {}
    least = {"days": 3000, "unix": 1e8, "year": np.inf if words in ({"day"}, {"week"}) else 0}
    names = [name for name in DATE_FORMATS if numbers.max() >= least.get(name[:4], 0)]
    readings = {name: DATE_FORMATS[name](numbers) for name in names}
    readings = {name: seconds for name, seconds in readings.items() if not np.isnan(seconds).any()}
    soon = time.time() + 366 * DAY
    return {name: seconds for name, seconds in readings.items() if seconds.max() < soon} or readings


def steps_like_dates(column: Column) -> bool:
    """Return whether a column holds numbers that step as only dates do."""
    numbers = as_numbers(column.sample if "" in column.head() else column.head())
    if len(set(numbers)) < 5 or (column.words & KNOWN and not column.words & DATE):
        return False
    counter = (np.diff(numbers) == 1).all() or (numbers % 1).any()
    for name, seconds in _readings(numbers, column.words).items():
        steps = np.diff(np.unique(seconds))
        if _mostly_monotonic(seconds) and np.mean(steps <= 1.11 * steps.min(initial=np.inf)) > 0.5:
            periods = name[0] == "y" and numbers.min() >= 1850 and _score(name, seconds) == FOR
            if column.words & DATE or not counter or (periods and seconds.max() < time.time()):
                return True
    return False


def _guess_format(column: Column, readings: dict[str, HostArray], from_1904: bool) -> str:
    scores = {name: _score(name, seconds) for name, seconds in readings.items()}
    # Days from 1904 and from 1960 fall on the same weekdays, and SAS and Stata are commoner.
    rare = "days1900" if from_1904 else "days1904"
    if not from_1904 and "days1960" in scores:
        scores.pop(rare, None)
    if "packed" in scores and len(set(column.cells)) > 4:
        scores.pop("unix", None)  # Unix times do not spell real dates and hours for long
    top = max(scores.values())
    best = [name for name in scores if scores[name] == top and name != rare] or [rare]
    ordered = best == ["unix"] or _mostly_monotonic(readings[best[0]])
    if len(best) == 1 and (top == FOR or (top == NEUTRAL and ordered)):
        return best[0]
    ends = {n: np.sort(readings[n] // DAY)[[0, -1]].astype("datetime64[D]") for n in readings}
    choices = ", or ".join(
        f"{spell('date_format', n)} for {a} to {b}" for n, (a, b) in ends.items()
    )
    raise InputError(
        f"The dates, such as {column.quote(0)}, are numbers whose weekdays, spacing and order do "
        f"not settle what they count. Pass {choices}. If they are not dates and the rows run "
        f"oldest first, pass {spell('date_column', False)}."
    )


def read_numeric_dates(column: Column, options: Options) -> tuple[HostArray, str] | None:
    """Return the seconds since 1970 and the name of their form, or None if no form fits."""
    numbers, name = as_numbers(column.cells), options.date_format
    if not name and not (readings := _readings(numbers, column.words)):
        return None
    name = name or _guess_format(column, readings, options.from_1904)
    if (bad := np.isnan(seconds := DATE_FORMATS[name](numbers))).any():
        remedy = "Correct the cell, or leave that option out"
        raise column.error(bad.argmax(), f"does not suit {spell('date_format', name)}. {remedy}")
    options.notes.append(f"dates read as {name!r}")
    return seconds, name
