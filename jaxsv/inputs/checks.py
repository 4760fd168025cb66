"""Whether a series can be fitted, and whether it looks like what the user meant."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.core.data import ZeroReturns, make_data, robust_scale
from jaxsv.errors import DataWarning, InputError, first_few, warn
from jaxsv.families.returns.model import Model, needs_decimals
from jaxsv.inputs.arrays import as_series, check_length, place
from jaxsv.inputs.calendar import as_dates, periods_a_year
from jaxsv.inputs.lags import has_first_lag
from jaxsv.inputs.spacing import spacing_doubts
from jaxsv.inputs.units import WHOLE, noted_unit
from jaxsv.inputs.zero_returns import (
    classify,
    describe_gaps,
    describe_kept_zeros,
    describe_zeros,
    runs_of,
    spans_gap,
)

FEWEST, FEW = 10, 100
SMALLEST_SCALE, LARGEST_VALUE = 1e-100, 1e100
MANY_ZEROS, COARSE, LONG_RUN = 0.05, 0.35, 5
FAR_OUT = 40
LARGEST_DECIMAL, LARGEST_CRASH = 0.03, 0.6
"""The usual size above which returns are taken to be in percent, and a real day's largest move."""
WILDEST = 0.08
"""The usual move beyond which any large one is near the ratio of some split."""
SPLITS = np.array([1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100])


def check_values(values: HostArray, model: Model) -> HostArray:
    """The values that enter the likelihood, if `model` can be fitted to them."""
    check_length("y", len(values))
    seen = values[make_data(values, model.ar).observed > 0]
    if len(seen) < FEWEST:
        lags = f" whose {model.ar} lag(s) are known" if model.ar else " that are not missing"
        raise InputError(
            f"y has {len(seen)} observations{lags}, and at least {FEWEST} are needed. Pass a "
            f"longer series."
        )
    if np.ptp(seen) == 0:
        raise InputError(
            f"y is constant: every value is {seen[0]:g}, so it has no volatility to estimate. "
            f"Check that this is the right column."
        )
    if robust_scale(seen) < SMALLEST_SCALE or np.abs(seen).max() > LARGEST_VALUE:
        raise InputError(
            f"y has sizes beyond {SMALLEST_SCALE:g} to {LARGEST_VALUE:g}, which floating point "
            f"cannot square safely. Rescale it, and set any code for a missing value to NaN."
        )
    return seen


def check_series(
    y: Any,
    model: Model,
    *,
    guess: bool = True,
    X: Any = None,
    zeros: str = "auto",
    unit: str | None = None,
) -> pd.Series:
    """`y` as a float Series that `model` can be fitted to. `guess` adds the checks of intent."""
    series = as_series("y", y)
    seen = check_values(series.to_numpy(), model)
    zero_returns = classify(series)
    moves = zero_returns.moves(series.to_numpy())
    if (count := int(np.isfinite(moves).sum())) < FEWEST <= len(seen) - count:
        raise InputError(
            f"y moves on only {count} day(s), and at least {FEWEST} are needed. Pass a longer "
            f"series, or returns over longer periods."
        )
    has_mean = bool(X is not None or model.intercept or model.ar)
    if guess:
        check_order(series.index)
        lagged = replace(model, ar=1) if has_first_lag(series, X) else model
        of_returns = model.leverage and X is None and not model.ar  # its intercept is no level
        has_level = bool(model.ma) or (has_mean and not of_returns)
        doubts = _price_doubts(moves[np.isfinite(moves)], lagged, has_level)
        doubts += _zero_doubts(series, zero_returns, zeros) + _mean_doubts(
            seen, has_mean or bool(model.in_mean)
        )
        doubts += describe_outliers(
            series.mask(spans_gap(zero_returns)), robust_scale(moves), unit or noted_unit(y)
        )
        for doubt in doubts + spacing_doubts(series):
            warn(doubt, DataWarning)
    if len(seen) < FEW:
        warn(
            f"y has only {len(seen)} observations, so the posterior will rest largely on the "
            f"priors. Use {FEW} or more, or choose the priors with care.",
            DataWarning,
        )
    return series


def in_time_order(name: str, values: Any) -> pd.Series:
    """A user's prices or rates, unless their dates step back."""
    series = as_series(name, values)
    if (dates := as_dates(series.index)) is None:
        return series
    known = np.flatnonzero(dates.notna())
    if len(back := known[1:][dates[known][1:] < dates[known][:-1]]):
        order = "run newest first" if dates.is_monotonic_decreasing else "are out of order"
        raise InputError(
            f"The dates of {name} {order}: they step back at {place(series.index, back[0])}. "
            f"Sort them with .sort_index()."
        )
    return series


def check_order(index: pd.Index) -> None:
    """Refuse dates that do not run oldest first, and warn of repeated ones."""
    if (dates := as_dates(index)) is None:
        return
    if not dates.dropna().is_monotonic_increasing:
        order = "run newest first" if dates.is_monotonic_decreasing else "are out of order"
        raise InputError(
            f"The dates of y {order}, and the model reads a series oldest first. Sort the prices "
            f"with .sort_index() before taking returns, or pass y.to_numpy() to keep this order."
        )
    if dates.has_duplicates:
        where = place(index, int(dates.duplicated().argmax()))
        warn(f"y repeats a date at {where}. Check that it is one series, and not two.", DataWarning)


def _price_doubts(moves: HostArray, model: Model, has_level: bool) -> list[str]:
    """Refuse prices. A model whose mean has a level may be meant for a persistent rate."""
    if not (changes := np.diff(moves)).any():
        return []
    change, positive = robust_scale(changes) / robust_scale(moves), (moves > 0).all()
    persistent = changes.var() < 0.1 * moves.var() and not model.ar
    if change > 0.1 and not persistent:
        return []
    kind, remedy = (
        ("prices", "sv.log_returns(y)") if positive else ("log prices", "their differences")
    )
    close = (
        f"each of its {len(moves):,} values is close to the one before, typically within "
        f"{100 * change:.2g}%"
    )
    if not (has_level or ((model.in_mean or model.intercept) and change > 0.05)):
        raise InputError(
            f"y looks like {kind}, not returns: {close}. Pass {remedy}, or check=False if they "
            f"are returns."
        )
    lags = "" if model.ar else " If it is a rate, such as inflation, use a model with ar=1."
    return [f"y is very persistent: {close}.{lags} If it holds {kind}, pass {remedy}."]


def _zero_doubts(series: pd.Series, zero_returns: ZeroReturns, zeros: str) -> list[str]:
    starts, ends = runs_of(still := zero_returns.rounding_variance > 0)
    runs, found = ends - starts, []
    if (share := still.sum() / max(series.count(), 1)) > MANY_ZEROS and still.sum() >= LONG_RUN:
        found.append(f"y shows no change on {share:.0%} of its days.")
    if runs.max(initial=0) >= LONG_RUN:
        start = place(series.index, starts[runs.argmax()])
        found.append(f"y stands still for {runs.max()} days from {start}.")
    if found and zeros == "keep":
        risk = "With zeros='keep' these count as exact, which can make sigma and the risk far too"
        return [" ".join([*found, f"{risk} high. Use zeros='auto', or set stale days to NaN."])]
    if found and (still & ~zero_returns.unscored).sum() > COARSE * series.count():
        found.append(
            "Its tick is so coarse that sigma may be too low, and the volatility too high."
        )
    done = describe_zeros(series.to_numpy(), zero_returns)
    advice = "If you know which are holidays or stale prices, set those to NaN."
    return [" ".join([*found, f"It has {done}", advice])] if found else []


def _mean_doubts(seen: HostArray, has_mean: bool) -> list[str]:
    offset = abs(seen.mean()) / seen.std()
    doubt = (
        f"The mean of y is {offset:.2g} standard deviations from zero, but the model has no "
        f"mean term, so it will be read as volatility. Use sv.Model(intercept=True) or an "
        f"in-mean model, or subtract the mean."
    )
    return [doubt] if not has_mean and offset > max(0.3, 5 / np.sqrt(len(seen))) else []


def _split_ratio(values: HostArray, day: int, scale: float, unit: str | None) -> str | None:
    """The ratio of the split that this day's return matches, if the next days are calm.

    A split leaves the volatility as it was, and a crash raises it. Returns of no known `unit` may
    be logs or plain, and are read as decimals only if they are small enough for a split to show.
    """
    whole = WHOLE[unit or ("percent" if scale > LARGEST_DECIMAL else "decimal")]
    usual = max(robust_scale(np.r_[values[max(day - 20, 0) : day], scale]), scale / 2) / whole
    value, after = values[day] / whole, values[day + 1 : day + 6] / whole
    factors, after = np.r_[1 / SPLITS, SPLITS], after[np.isfinite(after)]
    misses = np.abs(value - np.log(factors))
    if unit is None:
        misses = np.minimum(misses, np.abs((1 + value) / factors - 1))
    # At a size that real crashes reach, the match must be closer and the next days calmer.
    widest, wildest = (2, 1.5) if abs(value) < min(LARGEST_CRASH, 50 * usual) else (4, 4)
    calm = (after**2).sum() <= len(after) * (wildest * usual) ** 2
    telling = usual < min(abs(value) / 8, WILDEST)
    if not (telling and calm) or misses.min() > min(widest * usual, 0.1):
        return None
    ratio = SPLITS[misses.argmin() % len(SPLITS)]
    new, old = (2 * ratio, 2) if ratio % 1 else (ratio, 1)
    return f"{new:g}-for-{old}" if value < 0 else f"{old}-for-{new:g} reverse"


def describe_outliers(
    series: pd.Series, scale: float, unit: str | None, judged: HostArray | bool = True
) -> list[str]:
    """A message for each likely split among the `judged` days, and for the farthest other one."""
    values, found = series.to_numpy(), []
    sizes = np.nan_to_num(np.abs(values)) / scale * judged
    frequent = (periods_a_year(series.index) or 252) > 6  # a split cannot be told from a quarter
    for day in sorted(np.argsort(-sizes)[:10].tolist()):
        if frequent and sizes[day] > 4 and (ratio := _split_ratio(values, day, scale, unit)):
            sizes[day] = 0
            found.append(
                f"y is {values[day]:.4g} at {place(series.index, day)}, which would match a "
                f"{ratio} split that was not adjusted for. The move may also be real, and should "
                f"then stay. If there was a split, use adjusted prices, or set it to NaN."
            )
    if sizes[worst := int(sizes.argmax())] > FAR_OUT:
        found.append(
            f"y is {values[worst]:g} at {place(series.index, worst)}, {sizes[worst]:.0f} times "
            f"its usual size. A real move should stay. If it is an error, a price or a split, "
            f"correct it or set it to NaN."
        )
    return found


def warn_of_new_zeros(series: pd.Series, zero_returns: ZeroReturns, first: int) -> None:
    """Warn if many of the values from `first` on show no change."""
    for text in _zero_doubts(series.iloc[first:], zero_returns.rows(slice(first, None)), "auto"):
        warn(text, DataWarning)


def check_jump_unit(values: HostArray, model: Model, unit: str | None) -> None:
    """Lognormal jumps are proportional changes of price, so the returns must be decimal."""
    scale = robust_scale(values)
    if needs_decimals(model) and (unit == "percent" or (unit is None and scale > 0.1)):
        sign = "is in percent" if unit else f"has a typical size of {scale:.2g}, as if in percent"
        raise InputError(
            f"Lognormal jumps are meant for decimal returns, but y {sign}. Pass y / 100, or use "
            f"jumps='normal', which suits any unit, or check=False."
        )


def data_notes(y: pd.Series, zero_returns: ZeroReturns, model: Model, zeros: str) -> list[str]:
    """How missing values, zeros and gaps were treated."""
    values = y.to_numpy()
    notes, missing = [], int(np.isnan(values).sum())
    if missing:
        notes.append(f"{missing:,} missing value(s): the volatility moves on through them.")
    if lagless := int(len(values) - missing - make_data(values, model.ar).observed.sum()):
        notes.append(f"{lagless:,} value(s) are conditioned on, since their lags are unknown.")
    if done := describe_zeros(values, zero_returns):
        notes.append(done)
    return notes + describe_kept_zeros(y, zeros) + describe_gaps(y, zero_returns)


@contextlib.contextmanager
def noting_doubts() -> Iterator[list[str]]:
    """Hold back the doubts about one of many series. The list has them once the block ends."""
    found: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        yield found
    found += [str(warning.message) for warning in caught if warning.category is DataWarning]


def warn_of_doubts(doubts: Mapping[Any, str]) -> None:
    """Give one warning for all the series that raise doubts."""
    if doubted := {name: text for name, text in doubts.items() if text}:
        warn(f"{len(doubted):,} series raise doubts:\n{first_few(doubted)}", DataWarning)
