"""The time that each return covers: gaps, closed hours, and dates that do not keep one spacing."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from jaxsv._types import HostArray
from jaxsv.core.data import robust_scale
from jaxsv.errors import advise, spell
from jaxsv.inputs.arrays import place
from jaxsv.inputs.calendar import (
    DAY,
    LONGEST_HOLIDAY,
    as_timestamps,
    days_between,
    labelled_like,
    usual_step,
)

GAP = 3.5
"""The periods beyond which a wait is a gap. Four periods double the standard deviation."""
MONTH, MEAN_MONTH = 27, 365.25 / 12
"""The days of the shortest month between two closing prices, and those of the mean one."""
SPARSE_RUN, DENSE_RUN = 6, 3
"""The long waits in a row, or the short ones, that show another spacing and not holidays."""
LARGE_OPENING = 2.5
"""How many times the size of other bars an opening bar may be without a warning."""
WIDE_CYCLE = 2.0
"""How many times the size of the calmest hour's bars those of the busiest may be."""
NO_OPENINGS = (
    "Fit daily closes for overnight risk, or set those returns to NaN for that of trading hours."
)


class Spacing(NamedTuple):
    """Each known value but the first: its row, its date, and the days since the one before."""

    rows: HostArray
    dates: pd.DatetimeIndex
    waits: HostArray
    step: float
    """The usual wait."""

    @property
    def months(self) -> int:
        """The usual wait, to the nearest whole month."""
        return round(self.step / MEAN_MONTH)

    @property
    def every_day(self) -> bool:
        """Whether these are daily values of a market that trades on all seven days."""
        counts = np.bincount(self.dates.day_of_week, minlength=7)
        return abs(self.step - 1) < 0.1 and bool(counts.min() > 0.7 * counts.max())

    @property
    def openings(self) -> HostArray:
        """The intraday bars that follow a regular closing, such as a night or a lunch break."""
        if self.step > 0.9:
            return np.zeros(len(self.rows), bool)
        late, clock = self.waits > 1.5 * self.step, self.dates.tz_localize(None)
        minute = np.asarray(60 * clock.hour + clock.minute)
        counts = np.bincount(minute[late], minlength=24 * 60)
        # A market that closes only at weekends, in UTC, has a summer and a winter opening.
        return late & (counts[minute] >= max(2, clock.normalize().nunique() / 25))


def find_spacing(y: pd.Series) -> Spacing | None:
    """That of the values that are not missing, if they have dates with a usual step."""
    rows = np.flatnonzero(y.notna())
    if (dates := as_timestamps(y.index)) is None or len(rows) < 2:
        return None
    waits = days_between(dates := dates[rows])
    step = usual_step(waits)
    return None if step is None else Spacing(rows[1:], dates[1:], waits, step)


def find_gaps(y: pd.Series) -> HostArray:
    """Which values end a wait that neither a weekend, a holiday nor closed hours explain."""
    found = np.zeros(len(y), bool)
    if (spacing := find_spacing(y)) is not None:
        has_holidays = spacing.openings if spacing.step < 0.9 else not spacing.every_day
        closed = has_holidays * (LONGEST_HOLIDAY / DAY + 0.5)
        found[spacing.rows] = spacing.waits > np.maximum(GAP * spacing.step, closed)
    return found


def describe_skips(index: pd.Index, judged: HostArray | bool = True) -> list[str]:
    """A message if a `judged` row comes after a gap, or after a month or more that has no row."""
    rows = pd.Series(0.0, index)
    if (spacing := find_spacing(rows)) is None:
        return []
    late = find_gaps(rows)
    late[spacing.rows] |= (spacing.step >= MONTH) & (spacing.waits > 1.5 * spacing.step)
    if not (late := late & judged).any():
        return []
    row = int(late.argmax())
    return [
        f"The row at {place(index, row)} comes {_duration(spacing.waits[row - 1])} after the one "
        f"before, where {_duration(spacing.step)} is usual. If its date is right, add the rows "
        f"between, with no value where you have none."
    ]


def months_apart(prices: pd.Series) -> int | None:
    """The usual months from one known price to the next, if they keep to such a calendar."""
    spacing = find_spacing(prices)
    if spacing is None or spacing.step < MONTH:
        return None
    waits, step = np.rint(spacing.waits / MEAN_MONTH), spacing.months
    changes = np.convolve(waits > step, np.ones(DENSE_RUN)).max() == DENSE_RUN  # or there are holes
    return None if changes or not waits.all() or (waits % step).any() else step


def with_every_period(index: pd.Index) -> pd.Index:
    """The labels, with one more for each month, quarter or year that they skip."""
    if (step := months_apart(pd.Series(0.0, index))) is None:
        return index
    dates: pd.DatetimeIndex = as_timestamps(index)
    offset = pd.offsets.MonthEnd if dates.is_month_end.all() else lambda n: pd.DateOffset(months=n)
    periods = np.rint(days_between(dates) / MEAN_MONTH / step).astype(int)
    absent = [
        dates[row] + offset(count * step)
        for row in np.flatnonzero(periods > 1)
        for count in range(1, periods[row])
    ]
    return index.union(labelled_like(index, pd.DatetimeIndex(absent))) if absent else index


def _duration(days: float) -> str:
    units = {"day": 1, "hour": 24, "minute": 24 * 60, "second": 24 * 60 * 60}
    unit = next((unit for unit, count in units.items() if days * count > 0.99), "second")
    count = f"{days * units[unit]:.4g}"
    return f"{count} {unit}{'s' * (count != '1')}"


def _other_spacing(y: pd.Series, spacing: Spacing, first: int) -> list[str]:
    rows, _, waits, step = spacing
    sparse, dense = waits > 2.5 * step, (waits > 0) & (waits < 0.55 * step)
    for unusual, length in ((sparse, SPARSE_RUN), (dense, DENSE_RUN)):
        if len(waits) < length:
            continue
        runs = sliding_window_view(unusual, length).all(1) & (rows[length - 1 :] >= first)
        if runs.any():
            start = int(runs.argmax())
            other = _duration(np.median(waits[start : start + length]))
            return [
                f"The spacing of y changes: most values are {_duration(step)} apart, but those "
                f"from {place(y.index, rows[start])} are {other} apart. The model takes every "
                f"row as one period. Keep one part, or resample the prices to one spacing."
            ]
    return []


def _extra_last_row(y: pd.Series, spacing: Spacing, first: int) -> list[str]:
    row, wait = spacing.rows[-1], spacing.waits[-1]
    if row < first or len(spacing.waits) < 5:
        return []
    # A holiday can take a day off a week, but then the price has moved.
    if not 0 < wait < (0.95 if y.iloc[row] == 0 else 0.85) * np.quantile(spacing.waits[:-1], 0.05):
        return []
    return [
        f"The last value of y, at {place(y.index, row)}, comes only {_duration(wait)} after the "
        f"one before, where {_duration(spacing.step)} is usual, and would count as a whole "
        f"period. Vendors add such a row for the period under way. If so, drop it."
    ]


def spacing_doubts(y: pd.Series, first: int = 0) -> list[str]:
    """A change of spacing, or a last row that is early or late, among the rows from `first` on."""
    if (spacing := find_spacing(y)) is None:
        return []
    last = np.arange(len(y)) == len(y) - 1  # where a mistyped year is sorted to
    return (
        _other_spacing(y, spacing, first)
        or _extra_last_row(y, spacing, first)
        or describe_skips(y.index, last)
    )


def opening_doubts(y: pd.Series, remedy: str = NO_OPENINGS) -> list[str]:
    """Whether the returns over a market's closed hours are far larger than its other bars'."""
    if (spacing := find_spacing(y)) is None:
        return []
    values, times = y.to_numpy()[spacing.rows], spacing.dates[spacing.openings].strftime("%H:%M")
    opening, others = values[spacing.openings], values[~spacing.openings]
    if not len(opening) or not others.any():
        return []
    ratios = {
        time: robust_scale(own) / robust_scale(others)
        for time in sorted(set(times))
        if np.count_nonzero(own := opening[times == time]) >= 3
    }
    if not (large := [time for time, ratio in ratios.items() if ratio > LARGE_OPENING]):
        return []
    return [
        f"The returns at {' and '.join(large)} span the market's closed hours, and are about "
        f"{max(ratios.values()):.2g} times the size of other bars. The model takes all bars alike, "
        f"so it will understate the risk of the opening. {remedy}"
    ]


def time_of_day_doubts(y: pd.Series) -> list[str]:
    """Whether bars plainly need a level for each time of day, at the opening or at other hours."""
    if (spacing := find_spacing(y)) is None or spacing.step > 0.9:
        return []
    option = f"{advise('Give the model', 'Pass')} {spell('seasonality', 'time_of_day')}"
    remedy = f"{option}, for a level of volatility at each time."
    if doubts := opening_doubts(y, remedy):
        return doubts
    sizes = pd.Series(np.abs(y.to_numpy()[spacing.rows]), spacing.dates)
    hours = sizes.groupby([spacing.dates.hour, spacing.dates.date]).mean().groupby(level=0)
    usual = hours.median()[hours.size() >= 20]
    if (
        len(usual) < 2
        or not usual.max() > WIDE_CYCLE * usual.min() * (1 + 2 / hours.size().max() ** 0.5) > 0
    ):
        return []
    return [
        f"The bars in the hour from {usual.idxmax():02}:00 are usually "
        f"{usual.max() / usual.min():.2g} times the size of those from {usual.idxmin():02}:00, and "
        f"the model takes all times alike. {remedy}"
    ]


def calendar_doubts(table: pd.DataFrame) -> list[str]:
    """Whether the series of a panel keep calendars so unlike that a row covers different times."""
    found = {name: own for name, y in table.items() if (own := find_spacing(y)) is not None}
    if not found:
        return []
    remedy = "Keep the dates that all have before taking returns, as prices.dropna() does."
    fast, slow = (pick(found, key=lambda name: found[name].step) for pick in (min, max))
    if found[slow].step > 1.9 * found[fast].step:
        return [
            f"Series {slow!r} has values {_duration(found[slow].step)} apart and {fast!r} "
            f"{_duration(found[fast].step)} apart, so their returns in one row cover different "
            f"times, and their correlation will be too low. {remedy}"
        ]
    seven = [name for name, own in found.items() if own.every_day]
    fewer = [name for name, own in found.items() if own.dates.day_of_week.nunique() < 7]
    if not (seven and fewer):
        return []
    return [
        f"Series {seven[0]!r} trades on seven days a week and {fewer[0]!r} does not, so after a "
        f"weekend their returns cover different times, and their correlation will be too low. "
        f"{remedy}"
    ]
