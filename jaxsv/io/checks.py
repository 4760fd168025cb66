"""Whether a series can be fitted, and whether it looks like what the user meant."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import DataWarning, InputError, first_few, warn
from jaxsv.io.arrays import as_series, check_length, place
from jaxsv.io.calendar import as_dates
from jaxsv.models.data import make_data, resolution, robust_scale
from jaxsv.models.model import Model

FEWEST, FEW = 10, 100
SMALLEST_SCALE, LARGEST_VALUE = 1e-100, 1e100
MANY_ZEROS, LONG_RUN = 0.05, 5
FAR_OUT = 40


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


def check_series(y: Any, model: Model, *, guess: bool = True, has_mean: bool = False) -> pd.Series:
    """`y` as a float Series that `model` can be fitted to. `guess` adds the checks of intent."""
    series = as_series("y", y)
    seen = check_values(series.to_numpy(), model)
    has_mean = bool(has_mean or model.in_mean or model.intercept or model.ar)
    if guess:
        check_order(series.index)
        _refuse_levels(seen, model)
        for doubt in _doubts(series, seen, has_mean):
            warn(doubt, DataWarning)
    if len(seen) < FEW:
        warn(
            f"y has only {len(seen)} observations, so the posterior will rest largely on the "
            f"priors. Use {FEW} or more, or choose the priors with care.",
            DataWarning,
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


def _refuse_levels(seen: HostArray, model: Model) -> None:
    changes = np.diff(seen)
    change = robust_scale(changes) / robust_scale(seen)
    persistent = changes.var() < 0.1 * seen.var() and not model.ar
    if change > 0.1 and not persistent:
        return
    kind, remedy = "log prices", "their differences"
    if (seen > 0).all():
        kind, remedy = "prices", "sv.log_returns(y)"
    raise InputError(
        f"y looks like {kind}, not returns: each of its {len(seen):,} values is close to the one "
        f"before, typically within {100 * change:.2g}%. Pass {remedy}, or check=False if they "
        f"are returns."
    )


def _zeros(series: pd.Series, share: float) -> list[str]:
    edges = np.flatnonzero(np.diff(np.r_[0, series.to_numpy() == 0, 0]))
    runs = edges[1::2] - edges[::2]
    advice = "If they are holidays or stale prices, set them to NaN with y.mask(y == 0)."
    found = []
    if share > MANY_ZEROS:
        found.append(f"{share:.0%} of y is exact zeros, which read as very calm days.")
    if runs.max(initial=0) >= LONG_RUN:
        start = place(series.index, edges[::2][runs.argmax()])
        found.append(f"y has a run of {runs.max()} exact zeros from {start}.")
    return [" ".join([*found, advice])] if found else []


def _doubts(series: pd.Series, seen: HostArray, has_mean: bool) -> list[str]:
    doubts = _zeros(series, float(np.mean(seen == 0)))
    offset = abs(seen.mean()) / seen.std()
    if not has_mean and offset > max(0.3, 5 / np.sqrt(len(seen))):
        doubts.append(
            f"The mean of y is {offset:.2g} standard deviations from zero, but the model has no "
            f"mean term, so it will be read as volatility. Use sv.Model(intercept=True) or an "
            f"in-mean model, or subtract the mean."
        )
    return doubts + _far_out(series, 0, robust_scale(seen))


def _far_out(series: pd.Series, first: int, scale: float) -> list[str]:
    sizes = np.nan_to_num(np.abs(series.to_numpy())) / scale
    worst = first + int(sizes[first:].argmax())
    doubt = (
        f"y is {series.iloc[worst]:g} at {place(series.index, worst)}, {sizes[worst]:.0f} times "
        f"its usual size. If that is an error, a price or a split, correct it or set it to NaN."
    )
    return [doubt] if sizes[worst] > FAR_OUT else []


def doubt_additions(series: pd.Series, first: int) -> None:
    """Warn if the values from `first` on seem not to be of a kind with the earlier ones."""
    old, new = np.split(series.to_numpy(), [first])
    doubts = _far_out(series, first, robust_scale(old)) + _zeros(series.iloc[first:], 0.0)
    if (np.abs(new) > 0).sum() >= FEWEST and robust_scale(new) < robust_scale(old) / FAR_OUT:
        doubts.append("new_y is far smaller than y. Check that both are in percent, or neither.")
    for doubt in doubts:
        warn(doubt, DataWarning)


def check_jump_unit(values: HostArray, model: Model) -> None:
    """Lognormal jumps are proportional changes of price, so the returns must be decimal."""
    if model.jumps == "lognormal" and (scale := robust_scale(values)) > 0.1:
        raise InputError(
            f"Lognormal jumps are meant for decimal returns, but y has a typical size of "
            f"{scale:.2g}, as returns in percent do. Pass y / 100, or use jumps='normal', which "
            f"suits any unit, or check=False."
        )


def data_notes(values: HostArray, model: Model) -> list[str]:
    """How missing values and zeros were treated."""
    notes, missing = [], int(np.isnan(values).sum())
    if missing:
        notes.append(f"{missing:,} missing value(s): the volatility moves on through them.")
    if lagless := int(len(values) - missing - make_data(values, model.ar).observed.sum()):
        notes.append(f"{lagless:,} value(s) are conditioned on, since their lags are unknown.")
    if zeros := int((values == 0).sum()):
        notes.append(f"{zeros:,} exact zero(s), read as values within ±{resolution(values):.2g}.")
    return notes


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
