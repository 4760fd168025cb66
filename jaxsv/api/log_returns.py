"""`log_returns`: from prices to the series that models are fitted to."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import DataWarning, InputError, advise, check_flag, first_few, warn
from jaxsv.inputs.arrays import place
from jaxsv.inputs.calendar import as_dates, as_timestamps, days_between
from jaxsv.inputs.checks import in_time_order
from jaxsv.inputs.spacing import find_gaps, months_apart, with_every_period
from jaxsv.inputs.units import WHOLE, with_unit

MOST_MISSING = 10
"""The undated prices in a row that a holiday may explain."""
YEAR = 370
"""The longest wait in days between two dates that raises no warning."""


def _check_prices(name: str, prices: Any) -> pd.Series:
    """Check that a user's prices are positive, in time order, and at least two."""
    series = in_time_order(name, prices)
    values = series.to_numpy()
    if len(bad := np.flatnonzero(values <= 0)):
        raise InputError(
            f"{name} has {len(bad):,} value(s) at or below zero, the first {values[bad[0]]:g} at "
            f"{place(series.index, bad[0])}, so it has no log returns. "
            + advise("Set bad prices to NaN. ", "Empty the cells of bad prices. ")
            + advise(
                "If these are returns already, fit them as they are.",
                "If these are rates or returns already, pass --returns.",
                risk="If these are returns already, give jaxsv risk their prices instead.",
            )
        )
    if series.count() < 2:
        raise InputError(f"{name} has {series.count()} value(s), and a return needs two prices.")
    return series


def _fill_periods(columns: list[tuple[str, pd.Series]]) -> list[tuple[str, pd.Series]]:
    """Give named prices, which share an index, a row for each month, quarter or year it skips."""
    given = columns[0][1].index
    if (index := with_every_period(given)) is given:
        return columns
    if (waits := days_between(as_timestamps(given))).max() > YEAR:
        warn(
            f"The dates of the prices skip over a year before {place(given, waits.argmax() + 1)}, "
            f"so the returns up to there are NaN. Check that date.",
            DataWarning,
        )
    return [(name, series.reindex(index)) for name, series in columns]


def _log_changes(prices: pd.Series, months: int | None) -> tuple[HostArray, HostArray]:
    """Return the log change up to each row, and which rows have a place in the result.

    A change runs from the last known price, unless each row, so many `months` apart, is due one.
    """
    logs, known = np.log(prices.to_numpy()), np.flatnonzero(prices.notna())
    if months and months == months_apart(prices):
        known = np.arange(known[0], known[-1] + 1)
    changes = np.full(len(logs), np.nan)
    changes[known[1:]] = np.diff(logs[known])
    return changes, np.isin(np.arange(len(logs)), known[1:])


def _hidden_gap(prices: pd.Series) -> str:
    """Say where a return spans a gap that a fit cannot see from the dates, if one does."""
    known = np.flatnonzero(prices.notna())
    if as_dates(prices.index) is None:
        rows = known[1:][np.diff(known) > MOST_MISSING + 1]
    else:  # a second long wait shows another spacing, which a fit does see
        rows = known[1:2] if find_gaps(prices)[known[1:3]].tolist() == [True, False] else known[:0]
    return place(prices.index, rows[0]) if len(rows) else ""


def log_returns(prices: Any, percent: bool = True) -> Any:
    """Turn prices into log returns.

    Each return runs from the last known price, and is labelled by the later date. A day with no
    price therefore has no row, and no move is lost. A fit finds a long gap from the dates, and
    leaves out the return that spans it. This call warns of a gap that the dates will not show.
    A month, quarter or year with no price is no holiday, so it and the next one are NaN.

    The result notes its unit, which a fit carries on for losses with `simple=True`.

    Args:
        prices: Positive prices, oldest first, in one column or in a column for each series.
        percent: Whether to multiply by 100. Lognormal jumps need `percent=False`.

    Returns:
        A Series for one column, and a DataFrame for a table. In a table, a day with no price is
        NaN if another column has a return on that day.

    Example:
        >>> sv.log_returns([100, 101, np.nan, 99]).round(2).to_dict()
        {1: 1.0, 3: -2.0}
    """
    unit = "percent" if check_flag("percent", percent) else "decimal"
    if hasattr(prices, "columns") and not isinstance(prices, pd.DataFrame):
        prices = pd.DataFrame({name: np.asarray(prices[name]) for name in prices.columns})
    elif getattr(prices, "ndim", 1) == 2:
        prices = pd.DataFrame(prices if isinstance(prices, pd.DataFrame) else np.asanyarray(prices))
    single = not isinstance(prices, pd.DataFrame) or prices.empty
    columns = [("prices", prices)] if single else [(f"prices[{n!r}]", x) for n, x in prices.items()]
    checked = _fill_periods([(name, _check_prices(name, column)) for name, column in columns])
    if hidden := {name: gap for name, series in checked if (gap := _hidden_gap(series))}:
        warn(
            f"A return spans a long gap in the prices, and a fit would count it as one period's. "
            f"Set it to NaN, or start after it.\n{first_few(hidden)}",
            DataWarning,
        )
    first = checked[0][1]
    months = months_apart(pd.Series(0.0, first.index))
    changes, kept = zip(*(_log_changes(series, months) for _, series in checked), strict=True)
    y = (
        pd.Series(changes[0], first.index, name=first.name)
        if single
        else pd.DataFrame(np.column_stack(changes), first.index, prices.columns)
    )
    return with_unit(WHOLE[unit] * y[np.any(kept, 0)], unit)
