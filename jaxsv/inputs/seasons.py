"""The season of each row as regressors: of the log-variance by weekday or time of day, and of a
trend model's mean by month or quarter."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxsv._types import HostArray
from jaxsv.errors import InputError, advise, spell
from jaxsv.inputs.calendar import as_timestamps, days_between
from jaxsv.inputs.spacing import Spacing, find_spacing

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
SEASONS_A_YEAR = {"month": 12, "quarter": 4}
SEASONAL_SHARE, SEASONAL_P_VALUE = 0.1, 1e-5
"""A series is plainly seasonal if its seasons explain so much of its moves, and so surely."""
MOST_LEVELS, SESSION_KNOTS = 24, 14
"""The most bars a day that have a level each, and the levels of a session that has more."""
SHORTEST_NIGHT = 4 / 24
PRIOR_SD = {"weekday": 0.3, "time_of_day": 1.0, "open": 3.0}


class Seasons(NamedTuple):
    """The seasonal levels of a fit, of which each knot but one has its own.

    That one is the middle knot of a log-variance, whose level is `mu`, or the last knot of a mean,
    whose level makes the sum zero.
    """

    kind: str
    knots: tuple[int, ...]
    """Days of the week from 0 on Monday, seconds since midnight, or months or quarters from 1."""
    night: float | None = None
    """The days of closure after which a bar is the opening one, if the market has any such."""
    opening: int | None = None
    """The usual time of the opening bar, by which it is known in the first row."""
    interpolated: bool = False
    """Whether some bar of y lies between two knots. `Regressors.on` sets it, so it is not saved."""

    @property
    def in_mean(self) -> bool:
        return self.kind in SEASONS_A_YEAR

    def _label(self, knot: int) -> str:
        if self.in_mean:
            return MONTHS[knot - 1] if self.kind == "month" else f"Q{knot}"
        if self.kind == "weekday":
            return WEEKDAYS[knot]
        minute = f"{knot // 3600:02}:{knot // 60 % 60:02}"
        return f"{minute}:{knot % 60:02}" if any(time % 60 for time in self.knots) else minute

    @property
    def baseline(self) -> str:
        return self._label(self.knots[-1 if self.in_mean else len(self.knots) // 2])

    @property
    def labels(self) -> list[str]:
        named = ["open"] * (self.night is not None) + list(map(self._label, self.knots))
        return [name for name in named if name != self.baseline]

    @property
    def spreads(self) -> tuple[float, ...]:
        sd = PRIOR_SD.get(self.kind, 1.0)  # a trend model has priors of its own
        return tuple(1 / PRIOR_SD.get(name, sd) for name in self.labels)

    def design(self, index: pd.Index, known: HostArray) -> HostArray:
        """Return each row's share in each level. A return starts at the last `known` one."""
        if (dates := as_timestamps(index)) is None:
            raise InputError(
                f"{spell('seasonality', self.kind)} needs the dates of the days ahead, and those "
                f"of y have no calendar to go by. Keep y to one spacing."
            )
        if self.in_mean:
            indicators = 1.0 * (np.asarray(getattr(dates, self.kind))[:, None] == self.knots)
            return indicators[:, :-1] - indicators[:, -1:]
        units = np.delete(np.eye(len(self.knots)), len(self.knots) // 2, axis=0)
        if self.kind == "weekday":
            return (np.asarray(dates.day_of_week)[:, None] == self.knots) @ units.T
        times = _seconds(dates)
        columns = [np.interp(times, self.knots, unit) for unit in units]
        shares = np.reshape(columns, (-1, len(times))).T
        if self.night is None:
            return shares
        elapsed = pd.Series(np.r_[0, days_between(dates).cumsum()])
        waits = elapsed - elapsed.where(known).ffill().shift()
        opens = np.where(waits.isna(), times == self.opening, waits > self.night)
        return np.column_stack([opens, shares * ~opens[:, None]])

    def describe(self) -> str:
        if self.in_mean:
            return (
                f"season is what each {self.kind} adds to the trend. That of {self.baseline} is "
                f"minus the sum of the others."
            )
        between = " Bars between two levels are interpolated." * self.interpolated
        return f"season is the log-variance over that of {self.baseline}.{between}"


def _seconds(dates: pd.DatetimeIndex) -> HostArray:
    return np.asarray(3600 * dates.hour + 60 * dates.minute + dates.second)


def _weekdays(spacing: Spacing) -> Seasons:
    days = np.unique(spacing.dates.day_of_week)
    if spacing.step > 1.5 or len(days) < 2:
        raise InputError(
            f"{spell('seasonality', 'weekday')} needs daily values or bars, over several days. "
            f"Leave it out."
        )
    return Seasons("weekday", tuple(days.tolist()))


def _times_of_day(spacing: Spacing) -> Seasons:
    times, night = _seconds(spacing.dates), max(SHORTEST_NIGHT, 1.5 * spacing.step)
    opens, sessions = spacing.waits > night, spacing.dates.normalize().nunique()
    distinct, counts = np.unique(times[~opens], return_counts=True)
    if spacing.step > 0.9 or not len(usual := distinct[counts >= max(2, sessions / 10)]):
        raise InputError(
            f"{spell('seasonality', 'time_of_day')} needs intraday bars at the same times over "
            f"several days. For daily values use {spell('seasonality', 'weekday')}."
        )
    if len(usual) > MOST_LEVELS:
        closes_daily = opens.sum() > sessions / 2
        places = np.linspace(0, 1, SESSION_KNOTS if closes_daily else MOST_LEVELS)
        if closes_daily:  # volatility changes fastest near the open and the close
            places = (1 - np.cos(np.pi * places)) / 2
        knots = np.round(places * (len(usual) - 1)).astype(int)
        after_break = np.flatnonzero(np.isin(usual, times[spacing.openings & ~opens]))
        beside = np.clip(after_break[:3, None] + [-1, 0, 1], 0, len(usual) - 1)
        usual = usual[np.union1d(knots, beside)]
    if opens.sum() < 2:
        return Seasons("time_of_day", tuple(usual.tolist()))
    opening = int(np.bincount(times[opens]).argmax())
    return Seasons("time_of_day", tuple(usual.tolist()), night, opening)


def _parts_of_year(kind: str, spacing: Spacing) -> Seasons:
    count = SEASONS_A_YEAR[kind]
    if getattr(spacing.dates, kind).nunique() < count:
        quarterly = kind == "month" and spacing.months == 3
        remedy = f"Use {spell('seasonality', 'quarter')}" if quarterly else "Leave it out"
        raise InputError(
            f"{spell('seasonality', kind)} needs values of y in every {kind}. {remedy}."
        )
    return Seasons(kind, tuple(range(1, count + 1)))


def seasonal_warning(y: pd.Series, X: HostArray) -> str:
    """Advise on a monthly or quarterly series with plain seasons that X does not explain.

    The test is an analysis of variance by season, of the ranks of y less its centred yearly mean.
    """
    spacing = find_spacing(y)
    if not spacing or not (kind := {1: "month", 3: "quarter"}.get(spacing.months)):
        return ""
    count = SEASONS_A_YEAR[kind]
    table = pd.DataFrame(np.column_stack([y, X]))
    yearly = table.rolling(count, center=True, min_periods=count * 3 // 4).mean()
    if len(moves := (table - yearly).dropna()) < 2 * count:
        return ""
    target, others = moves.pop(0).to_numpy(), moves.to_numpy()
    ranks = pd.Series(target - others @ np.linalg.lstsq(others, target)[0]).rank()
    seasons = np.asarray(getattr(as_timestamps(y.index), kind))[moves.index]
    share = ranks.groupby(seasons).transform("mean").var() / max(ranks.var(), 1e-300)
    p_value = scipy.stats.beta.sf(share, (count - 1) / 2, (len(ranks) - count) / 2)
    if share < SEASONAL_SHARE or p_value > SEASONAL_P_VALUE:
        return ""
    return (
        f"y is seasonal: the {kind} explains {share:.0%} of its moves within a year, so the trend "
        f"will move with the season. {advise('Give the model', 'Pass')} "
        f"{spell('seasonality', kind)}, or use a seasonally adjusted series."
    )


def find_seasons(kind: str | None, y: pd.Series) -> Seasons | None:
    """Find the seasons of this kind, if any. They follow from the dates of y, not its values."""
    if kind is None:
        return None
    if (spacing := find_spacing(y)) is None:
        raise InputError(
            f"{spell('seasonality', kind)} needs y as a pandas Series with evenly spaced dates, as "
            f"sv.read_series gives."
        )
    if kind in SEASONS_A_YEAR:
        return _parts_of_year(kind, spacing)
    return _weekdays(spacing) if kind == "weekday" else _times_of_day(spacing)
