"""Checks on a measure of each day's variance."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.core.data import robust_scale
from jaxsv.core.special import is_traced
from jaxsv.errors import MOST_NAMED, DataWarning, InputError, advise, spell, warn
from jaxsv.inputs.arrays import as_series, place
from jaxsv.inputs.calendar import as_dates
from jaxsv.inputs.checks import FEWEST

FARTHEST_RATIO, BLOCK = 20.0, 20
"""How far from the variance of y a measure may lie, and the days in an average of either."""
HIGHEST, LOWEST = 200.0, 1e-3
"""How far a day's measure may lie above and below those before it, and still count."""
WIDEST_LEAP = 50.0
"""How many times the level of a measure may change in a day, beyond what y bears out."""
FACTORS = (1e4, 1e-4, 1 / 252, 1e4 / 252, 1e-4 / 252)
"""The factors that mend the usual mistakes in a measure's unit."""


def _or_skip() -> str:
    """Word the end of a message, which offers to skip the checks."""
    return f"or pass {spell('check', False)} if it is as you mean it"


def _aligned(series: pd.Series, index: pd.Index) -> pd.Series:
    labels, days = as_dates(series.index), as_dates(index)
    if labels is None or days is None:
        labels, days = series.index, index
    remedy = "or pass measure.to_numpy(), with a row for each day of y, to match by position"
    if labels.has_duplicates:
        where = place(series.index, int(labels.duplicated().argmax()))
        raise InputError(f"measure repeats a label at {where}. Keep one of each, {remedy}.")
    try:
        rows = labels.get_indexer(days)
    except (TypeError, ValueError):  # as between dates with a time zone and without
        rows = np.full(len(days), -1)
    if (rows >= 0).sum() < min(len(labels), len(days)) / 2:
        raise InputError(
            f"measure shares only {(rows >= 0).sum():,} labels with y: it starts at {labels[0]}, "
            f"and y at {days[0]}. Give both the same dates, times and time zone, {remedy}."
        )
    return pd.Series(np.where(rows >= 0, series.to_numpy()[rows], np.nan))


def as_measure(measure: Any, index: pd.Index, labelled: bool) -> HostArray | None:
    """Align a measure with the days of `index`, by label if both are `labelled`. NaN is missing."""
    if measure is None:
        return None
    if is_traced(measure):  # it passes on trust, as traced parameters do
        if measure.shape != (len(index),):
            raise InputError(f"measure has shape {measure.shape}. Give one for each day of y.")
        return measure
    series = as_series("measure", [measure] if np.ndim(measure) == 0 else measure)
    if len(bad := np.flatnonzero(series < 0)):
        raise InputError(
            f"measure has {len(bad):,} negative value(s), the first {series.iloc[bad[0]]:g} at "
            f"{place(series.index, bad[0])}. It must be a variance, and not its logarithm. Set any "
            f"code for a missing value to NaN."
        )
    if labelled and isinstance(measure, pd.Series | pd.DataFrame):
        return (series if series.index.equals(index) else _aligned(series, index)).to_numpy()
    if len(series) != len(index):
        remedy = "Drop its first row, which has no return" if len(series) == len(index) + 1 else ""
        raise InputError(
            f"measure has {len(series):,} values, and y has {len(index):,}. "
            f"{remedy or 'Give one for each day'}, or pass both as pandas Series with dates."
        )
    return series.to_numpy()


def check_measured(measure: HostArray | None, y: HostArray) -> None:
    """Refuse a measure that a fit could learn nothing from."""
    if measure is not None and (count := ((measure > 0) & np.isfinite(y)).sum()) < FEWEST:
        raise InputError(
            f"measure is above zero on only {count} day(s) of y, and at least {FEWEST} are needed. "
            f"Check the column, or leave it out."
        )


def _growth(measure: HostArray, squares: HostArray) -> tuple[float, float]:
    """Regress the log variance of y on the log measure. Return the slope and its standard error."""
    if (blocks := len(measure) // BLOCK) < 5:
        return 1.0, np.inf
    x, z = (np.log(a[: blocks * BLOCK].reshape(blocks, -1).mean(1)) for a in (measure, squares))
    if np.ptp(x) < 1e-9:
        return 1.0, np.inf
    (slope, _), covariance = np.polyfit(x, z, 1, cov=True)
    return slope, covariance[0, 0] ** 0.5


def _shift(measure: HostArray, moves: HostArray) -> int:
    """Return 1 or -1 if the measure is plainly a day late or early against the moves, else 0."""
    ranks = pd.DataFrame({"measure": np.where(measure > 0, measure, np.nan), "size": abs(moves)})
    ranks = ranks.rank()
    with np.errstate(invalid="ignore"):  # a constant has no correlation
        correlations = {lag: ranks["measure"].corr(ranks["size"].shift(lag)) for lag in (0, 1, -1)}
    best = max(correlations, key=lambda lag: correlations[lag])
    margin = 0.1 + 2 / ranks.count().min() ** 0.5
    return best if correlations[best] - correlations[0] > margin else 0


def _describe_break(measure: HostArray, moves: HostArray, index: pd.Index, first: int = 0) -> str:
    """Describe a leap in the measure's level, from row `first` on, that y does not share."""
    days = np.flatnonzero((measure > 0) & (np.abs(moves) > 0))
    logs = pd.DataFrame({"measure": np.log(measure[days]), "y": np.log(moves[days] ** 2)})
    before = logs.rolling(BLOCK, FEWEST // 2).median().shift()
    after = logs[::-1].rolling(BLOCK, FEWEST // 2).median()[::-1]
    leap, of_y = (after - before).fillna(0).to_numpy().T
    unexplained = np.minimum(np.abs(leap), np.abs(leap - of_y)) * (days >= first)
    if not (leaping := unexplained > np.log(WIDEST_LEAP)).any():
        return ""
    steps = np.diff(logs["measure"], prepend=np.nan) * np.sign(leap)
    row = int(np.nanargmax(np.where(leaping, steps, np.nan)))
    ratio = np.exp(leap[row])
    return (
        f"From {place(index, days[row])} on, measure is about {ratio:.2g} times what it was, and "
        f"the variance of y is not, so its unit seems to change there. To give the later values "
        f"the unit of the earlier, multiply them by {_mending_factor(ratio, *FACTORS, 252)}."
    )


def _mending_factor(ratio: float, *factors: float) -> str:
    """Name the one of `factors` that brings values off by `ratio` into line, if any does."""
    factor = min(factors, key=lambda factor: abs(np.log(factor * ratio)))
    return f"{factor:.5g}" if 0.1 < factor * ratio < 5 else "the right factor"


def check_unit(measure: HostArray | None, moves: HostArray, index: pd.Index) -> None:
    """Refuse a measure that is plainly not the variance of y, and warn if it is a day off."""
    if measure is None or (both := (measure > 0) & np.isfinite(moves)).sum() < FEWEST:
        return
    if np.ptp(measure[both]) == 0:
        raise InputError(f"measure is the same on every day. Pass another column, {_or_skip()}.")
    if change := _describe_break(measure, moves, index):
        raise InputError(f"{change} Correct them, {_or_skip()}.")
    centred = moves[both] - np.median(moves[both])
    power, error = _growth(measure[both], centred**2 + 1e-300)
    if power > 1.6 and power - 3 * error > 1.2:
        raise InputError(
            f"measure looks like a volatility, and not a variance: the variance of y grows as its "
            f"power {power:.1f}. Pass its square, {_or_skip()}."
        )
    ratio = np.median(measure[both]) / robust_scale(centred) ** 2
    if not 1 / FARTHEST_RATIO < ratio < FARTHEST_RATIO:
        by = _mending_factor(ratio, *FACTORS)
        multiply = advise("Multiply", "Use --measure-scale to multiply")
        raise InputError(
            f"measure is typically {ratio:.3g} times the variance of y, but must be a variance for "
            f"one period, in the square of y's unit. Percent against decimals is a factor of "
            f"10,000, and a year against a day about 252. {multiply} it by {by}, square it if it "
            f"is a volatility, {_or_skip()}."
        )
    if lag := _shift(measure, moves):
        warn(
            f"measure follows the size of the {'previous' if lag > 0 else 'next'} day's y more "
            f"closely than its own. Check that it is not shifted by a day.",
            DataWarning,
        )


def find_outlying(measure: HostArray, y: HostArray) -> HostArray:
    """Mark the measures out of all proportion to the last `BLOCK`, as after a wrong low.

    A high one stands if that day's return bears it out. Later days play no part, so a backtest
    learns nothing from them, except that the first days are judged among themselves.
    """
    outlying, days = np.zeros(len(measure), bool), np.flatnonzero(measure > 0)
    if len(days) >= FEWEST:
        positive, width = measure[days], min(BLOCK, len(days) - 1)
        usual = pd.Series(positive).rolling(width).median().shift().bfill().to_numpy()
        too_high = positive > HIGHEST * np.fmax(usual, y[days] ** 2)
        outlying[days] = too_high | (positive < LOWEST * usual)
    return outlying


def drop_outlying(
    measure: HostArray, y: pd.Series, first: int = 0
) -> tuple[HostArray, tuple[int, ...]]:
    """Warn of outlying measures from `first` on. Return a copy with NaN there, and those days."""
    days = first + np.flatnonzero(find_outlying(measure, y.to_numpy())[first:])
    if len(days):
        named = ", ".join(
            f"{measure[day]:.3g} at {place(y.index, day)}" for day in days[:MOST_NAMED]
        )
        warn(
            f"measure is far out of line with the days before it on {len(days):,} day(s), as when "
            f"a high or a low is wrong: {named}. Its usual size is "
            f"{np.median(measure[measure > 0]):.3g}. Those days are fitted with no measure. "
            f"Correct them, {_or_skip()}.",
            DataWarning,
        )
    kept = measure.copy()
    kept[days] = np.nan
    return kept, tuple(days.tolist())


def describe_new_unit(measure: HostArray | None, y: pd.Series, fresh: HostArray) -> list[str]:
    """Describe the measures of the rows that `fresh` marks, if they seem to be in another unit."""
    if measure is None or not (judged := fresh & (measure > 0)).any():
        return []
    if change := _describe_break(measure, y.to_numpy(), y.index, int(fresh.argmax())):
        return [change]
    new, old = np.median(measure[judged]), measure[~fresh & (measure > 0)]
    borne_out = np.nanmax(y.to_numpy()[judged] ** 2, initial=old.max())
    if old.min() / FARTHEST_RATIO < new < FARTHEST_RATIO * borne_out:
        return []
    return [
        f"The measure from {place(y.index, int(judged.argmax()))} on is about {new:.3g}, and the "
        f"earlier ones run from {old.min():.3g} to {old.max():.3g}. It may be in another unit, or "
        f"come from a wrong high or low."
    ]


def describe_measure(
    measure: HostArray | None, scored: HostArray, outlying: tuple[int, ...]
) -> list[str]:
    """Say on how many days a fit used the measure, and why it left out the others."""
    if measure is None:
        return []
    dropped = np.isin(np.arange(len(measure)), outlying)
    left_out = {
        "zero, as when the high equals the low": measure == 0,
        "missing": np.isnan(measure) & ~dropped,
        "far out of line with the days before": dropped,
        "on days whose y is not scored": (measure > 0) & ~scored,
    }
    reasons = "; ".join(f"{days.sum():,} {why}" for why, days in left_out.items() if days.any())
    used = f"The measure counts on {((measure > 0) & scored).sum():,} days."
    return [f"{used} Left out: {reasons}." if reasons else used]
