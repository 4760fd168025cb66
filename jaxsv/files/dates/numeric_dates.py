"""Dates written as one number. Each form that fits is scored on its seconds since 1970."""

import re
import time
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column
from jaxsv.files.cells.values import is_number
from jaxsv.files.cells.vocabulary import DATE, KNOWN, may_head_dates
from jaxsv.files.dates.written_dates import DAY, days_since_1970
from jaxsv.files.options import Options

NUMERIC_DATE = re.compile(r"-?\d{1,19}([.,]\d+)?([eE]\+?\d\d?)?")
THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:[,.'\s]\d{3})+")
UNITS = np.array([1, 1e3, 1e6, 1e9])
WEEKEND = {5, 6}
OTHER_DAYS_OFF = ({4, 5}, {4}, {5}, {6})


class Score(IntEnum):
    AGAINST = -1
    NEUTRAL = 0
    FOR = 1


def _days(seconds: HostArray) -> HostArray:
    return np.unique(seconds // DAY).astype(int)


def score_calendar(seconds: HostArray) -> Score:
    """Daily dates rest on a market's days off, and monthly ones stand at an end of the month."""
    days = _days(seconds)
    if len(days) < 3:
        return Score.NEUTRAL
    counts = np.bincount((days + 3) % 7, minlength=7)
    off = set(np.flatnonzero(counts <= 0.15 * counts.max()).tolist())
    if np.median(np.diff(days)) >= 28:
        dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
        reach = 1 if counts[5:].any() or len(days) < 12 else 4  # the nearest day of trade
        edge = (dates.day <= reach).all() or (dates.days_in_month - dates.day < reach).all()
        return Score.FOR if edge else Score.NEUTRAL
    if len(off) not in (1, 2) or np.ptp(days) < 7:
        return Score.NEUTRAL
    if off == WEEKEND:
        return Score.FOR
    # Under three weeks, a holiday or two can pass for a day off.
    return Score.NEUTRAL if off in OTHER_DAYS_OFF or len(days) < 15 else Score.AGAINST


def _score_spacing(seconds: HostArray) -> Score:
    """Months, quarters and years follow each other evenly, across the turn of the year too."""
    steps = np.diff(_days(seconds).astype("datetime64[D]").astype("datetime64[M]").astype(int))
    return Score.FOR if len(steps) >= 4 and np.mean(steps == steps.min()) >= 0.9 else Score.NEUTRAL


def _score_gaps(seconds: HostArray) -> Score:
    """A time in too small a unit, or a zero, lands early in 1970 and far from the rest."""
    times = np.unique(seconds)
    after_1970 = np.diff(times)[np.abs(times[:-1]) < 60 * DAY]
    return Score.AGAINST if (after_1970 > 400 * DAY).any() else Score.NEUTRAL


def _mostly_monotonic(values: HostArray) -> bool:
    """Whether nearly all steps go one way, as they also do through series that are stacked."""
    signs = np.sign(np.diff(values))
    return bool(abs(signs.sum()) >= 0.6 * np.abs(signs).sum())


def as_numbers(cells: Sequence[str]) -> HostArray | None:
    if all(map(THOUSANDS.fullmatch, cells)):  # formatted as if they were quantities
        cells = [re.sub(r"\D", "", cell) for cell in cells]
    if not all(map(NUMERIC_DATE.fullmatch, cells)):
        return None
    return np.array([float(cell.replace(",", ".")) for cell in cells])


def _months(year: HostArray, month: HostArray) -> HostArray:
    whole = np.where((year % 1 == 0) & (month % 1 == 0), month, 0).astype(int)
    return DAY * days_since_1970(np.clip(year, 0, 9999).astype(int), whole, np.ones_like(whole))


def _years(numbers: HostArray) -> HostArray:
    """1990.25 is April, as R writes it."""
    months = np.round(12 * numbers)
    months[np.abs(12 * numbers - months) > 0.05] = 0
    return _months(months // 12, months % 12 + 1)


def _periods(base: int, months: int, point: bool, numbers: HostArray) -> HostArray:
    """A year, then the number of a month or quarter in one digit or two."""
    year, period = np.divmod(np.round(numbers * (base if point else 1), 6), base)
    return _months(year, np.where(period >= 1, months * (period - 1) + 1, 0))


def _packed(numbers: HostArray) -> HostArray:
    forms = {6: "%y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}
    form = forms.get(len(f"{numbers.max():.0f}"))
    digits = [f"{n:06.0f}" for n in numbers] if form and not (numbers % 1).any() else []
    if not digits or any(len(d) > 6 and d[:2] not in ("19", "20") for d in digits):
        return np.full(len(numbers), np.nan)
    dates = pd.to_datetime(digits, format=form, errors="coerce")
    return np.asarray((dates - pd.Timestamp("1970")).total_seconds())


def _unix(numbers: HostArray) -> HostArray:
    """From 1973 to 2128 a time's size tells its unit. Earlier ones take that of the latest."""
    scaled = numbers[:, None] / UNITS
    fits = (scaled > 1e8) & (scaled < 5e9)
    latest = fits[np.abs(numbers).argmax()].argmax() if numbers.max() > 0 else 0
    units = fits.argmax(1) if fits.any(1).all() else latest
    seconds = numbers / UNITS[units]
    return np.where(np.abs(seconds) < 5e9, seconds, np.nan)


class DateFormat(NamedTuple):
    """`least` is the size below which a column is not guessed to be in this form."""

    description: str
    seconds: Callable[[HostArray], HostArray]
    score: Callable[[HostArray], Score]
    least: float = 0


def _day_numbers(description: str, first_of_1970: int) -> DateFormat:
    def seconds(days: HostArray) -> HostArray:
        return np.where(np.abs(days) < 80_000, np.round(DAY * (days - first_of_1970)), np.nan)

    return DateFormat(description, seconds, score_calendar, 3000)


DATE_FORMATS = {
    "years": DateFormat("years", _years, _score_spacing),
    "yyyyq": DateFormat("years and quarters", partial(_periods, 10, 3, False), _score_spacing),
    "yyyy.q": DateFormat("years and quarters", partial(_periods, 10, 3, True), _score_spacing),
    "yyyymm": DateFormat("years and months", partial(_periods, 100, 1, False), _score_spacing),
    "yyyy.mm": DateFormat("years and months", partial(_periods, 100, 1, True), _score_spacing),
    "packed": DateFormat("year, month and day in one number", _packed, score_calendar),
    "days1900": _day_numbers("spreadsheet day numbers", 25_569),
    "days1904": _day_numbers("day numbers from 1904", 24_107),
    "days1960": _day_numbers("days from 1960", 3653),
    "days1970": _day_numbers("days from 1970", 0),
    "unix": DateFormat("Unix times in UTC", _unix, _score_gaps, 1e8),
}


def _seconds(name: str, cells: Sequence[str], numbers: HostArray) -> HostArray:
    if name == "yyyy.mm" and any(re.search(r"[.,][5-9]$", cell) for cell in cells):
        # Months with no leading zero. Otherwise 1990.1 is October, as a spreadsheet shows it.
        months = [(re.findall(r"[.,](\d\d?)$", cell) or ["0"])[0] for cell in cells]
        numbers = numbers // 1 + np.array(months, int) / 100
    return DATE_FORMATS[name].seconds(numbers)


def _candidate_times(cells: Sequence[str], words: set[str]) -> dict[str, HostArray]:
    """The times in each form that every cell fits. A count of rows fits none."""
    numbers = as_numbers(cells)
    if numbers is None or (numbers.min() < 1678 and (np.diff(numbers) == 1).all()):
        return {}
    names = [name for name, form in DATE_FORMATS.items() if numbers.max() >= form.least]
    if words in ({"day"}, {"week"}):
        names = [name for name in names if name != "years"]
    found = {name: _seconds(name, cells, numbers) for name in names}
    return {name: seconds for name, seconds in found.items() if not np.isnan(seconds).any()}


def steps_like_dates(column: Column, cells: list[str]) -> bool:
    """Whether numbers step as only dates do."""
    if (numbers := as_numbers(cells)) is None or len(set(numbers)) < 5:
        return False
    if column.words & KNOWN and not column.words & DATE:
        return False
    counter = (np.diff(np.unique(numbers)) == 1).all() or (numbers % 1).any()
    for name, seconds in _candidate_times(cells, column.words).items():
        steps = np.diff(np.unique(seconds))
        if _mostly_monotonic(seconds) and np.mean(steps <= 1.11 * steps.min(initial=np.inf)) > 0.5:
            past = seconds.max() < time.time() + 366 * DAY
            recent = _score_spacing(seconds) == Score.FOR and numbers.min() >= 1850
            if column.words & DATE or not counter or (name.startswith("y") and recent and past):
                return True
    return False


def rests_on_weekends(days: Column, values: Column) -> bool:
    """A row for every day looks like a row number, but its values skip the weekends."""
    cells = [d for d, value in zip(days.head(), values.head(), strict=True) if is_number(value)]
    numbers = as_numbers(cells) if may_head_dates(days.heading) and len(cells) >= 15 else None
    if numbers is None:
        return False
    counter = set(np.abs(np.diff(numbers))) <= {1, 2, 3, 4, 5}
    times = _candidate_times(cells, days.words).get("days1900")
    return counter and times is not None and score_calendar(times) == Score.FOR


def _span(seconds: HostArray) -> str:
    return " to ".join(str(np.datetime64(int(end(seconds) // DAY), "D")) for end in (min, max))


def _guess_format(column: Column, found: dict[str, HostArray], from_1904: bool) -> str:
    soon = time.time() + 366 * DAY
    live = [name for name in found if found[name].max() < soon] or list(found)
    rare = "days1900" if from_1904 else "days1904"
    # Days from 1904 and from 1960 fall on the same weekdays, and SAS and Stata are commoner.
    if not from_1904 and "days1960" in found and found["days1960"].min() < soon:
        live = [name for name in live if name != rare]
    scores = {name: DATE_FORMATS[name].score(found[name]) for name in live}
    if "unix" in scores and "packed" in scores and len(set(column.cells)) > 4:
        del scores["unix"]  # Unix times do not spell real dates and hours for long
    top = max(scores.values(), default=Score.AGAINST)
    best = [name for name in scores if scores[name] == top]
    best = [name for name in best if name != rare] or best
    if top == Score.AGAINST and "unix" in found:
        complaint = "as a Unix time falls in 1970, far from the others. Correct or delete the line"
        raise column.error(np.abs(found["unix"]).argmin(), complaint)
    if top == Score.AGAINST:
        cause = "fall on the weekdays of no trading week"
    elif len(best) > 1:
        cause = "can be read in several ways, which their weekdays and spacing do not settle"
    elif top == Score.NEUTRAL and best != ["unix"] and not _mostly_monotonic(found[best[0]]):
        cause = "are out of order, and nothing else shows that they are dates"
    else:
        return best[0]
    likely = best + [name for name in found if name not in best and found[name].max() < soon]
    choices = ", or ".join(f"date_format={name!r} for {_span(found[name])}" for name in likely)
    raise InputError(
        f"The dates are numbers that {cause}. Column {column.name!r} has {column.quote(0)}. Pass "
        f"{choices}. If these are not dates and the rows run oldest first, pass date_column=False."
    )


def read_numeric_dates(column: Column, options: Options) -> tuple[HostArray, str] | None:
    """Seconds since 1970 and the name of their form, which is guessed if it is not given."""
    cells = column.cells
    if name := options.date_format:
        bad, numbers = [not NUMERIC_DATE.fullmatch(cell) for cell in cells], as_numbers(cells)
        if numbers is None or any(bad := list(np.isnan(seconds := _seconds(name, cells, numbers)))):
            remedy = "Correct the cell, or leave that option out"
            raise column.error(np.argmax(bad), f"does not suit date_format={name!r}. {remedy}")
    elif found := _candidate_times(cells, column.words):
        seconds = found[name := _guess_format(column, found, options.from_1904)]
    else:
        return None
    options.notes.append(f"dates read as {DATE_FORMATS[name].description}")
    return seconds, name
