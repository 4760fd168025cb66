"""Checks that the rows of an update are of a kind with those that the fit has.

A fit warns of suspect data, since someone reads its output. An update runs unattended and is saved
over the fit before it, so it refuses them. In every function, `fresh` marks the rows to judge.
"""

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.core.data import robust_scale
from jaxsv.errors import MOST_NAMED, InputError, spell
from jaxsv.inputs.arrays import place
from jaxsv.inputs.calendar import as_timestamps
from jaxsv.inputs.checks import FAR_OUT, FEWEST, describe_outliers
from jaxsv.inputs.spacing import GAP, describe_new_dates, find_gaps, months_apart
from jaxsv.inputs.units import noted_unit

RECENT = 60
"""The earlier values that show what the next ones should look like."""
ODDS = 1e5
"""How much likelier new values must be in another unit, for that to be taken as their unit."""


def _evidence_of_decimals(values: HostArray, fresh: HostArray, of_returns: bool) -> HostArray:
    """Return each fresh value's log odds of being a hundredth of what was meant.

    Values have the heavy tails of a t distribution with 3 degrees of freedom. A rate may truly
    fall to near zero, so a hundred times a rate must pass for normal.
    """
    earlier = values[~fresh & np.isfinite(values)][-RECENT:]
    if len(earlier) < FEWEST or not np.ptp(earlier):
        return np.zeros(len(values))
    centre = 0.0 if of_returns else np.median(earlier)
    spread = np.full(len(values), robust_scale(earlier - centre))
    if not of_returns and (step := robust_scale(np.diff(earlier))) < spread[0]:
        centre, spread = earlier[-1], step * np.sqrt(np.maximum(fresh.cumsum(), 1))
    as_given, as_meant = (values - centre) / spread, (100 * values - centre) / spread
    misfit = 2 * np.log1p(as_meant**2 / 3) if of_returns else as_meant**2 / 2
    log_odds = np.log(100) - misfit + 2 * np.log1p(as_given**2 / 3)
    return np.where(fresh & (np.abs(values) > 0), log_odds, 0.0)


def _describe_decimals(evidence: HostArray, index: pd.Index, subject: str) -> list[str]:
    """Describe the values from some row to the last, if they are a hundred times too small."""
    from_each_row = np.where(evidence != 0, evidence[::-1].cumsum()[::-1], 0.0)
    if from_each_row.max() < np.log(ODDS):
        return []
    return [
        f"From {place(index, int(from_each_row.argmax()))} on, {subject} about a hundredth of "
        f"what the earlier values lead one to expect, as if in decimals and not in percent."
    ]


def _describe_leap(y: pd.Series, fresh: HostArray) -> list[str]:
    """Describe a change far beyond any earlier one, in a series that need not be a return."""
    changes = y.ffill().diff().abs().where(y.notna()).to_numpy()
    if not (earlier := changes[~fresh & (changes > 0)]).size:
        return []
    usual = robust_scale(earlier)
    if not (far := fresh & (changes > max(FAR_OUT * usual, 2 * earlier.max()))).any():
        return []
    row = int(far.argmax())
    return [
        f"y is {y.iloc[row]:g} at {place(y.index, row)}, which is a change of "
        f"{changes[row] / usual:.0f} times the usual size. It may be mistyped, or in another unit."
    ]


def _describe_repeated_period(index: pd.Index, fresh: HostArray) -> list[str]:
    """Describe a row in the same month or quarter as the last, if no earlier row was."""
    if (dates := as_timestamps(index)) is None:
        return []
    months = np.diff(12 * dates.year + dates.month)
    if len(steps := np.unique(months[~fresh[1:]])) != 1 or not (early := months < steps[0]).any():
        return []
    return [
        f"The row at {place(index, early.argmax() + 1)} is not {steps[0]} calendar month(s) after "
        f"the one before, as the others are. It may be the same period under another date."
    ]


def _describe_empty_end(table: pd.DataFrame, fresh: HostArray) -> list[str]:
    """Describe a long run of empty months or quarters at the end, as after a wrong year."""
    empty = (fresh & table.isna().all(axis=1).to_numpy())[::-1].cumprod().sum()
    if empty <= GAP or months_apart(pd.Series(0.0, table.index)) is None:
        return []
    return [
        f"The last {empty:,} rows, up to {place(table.index, len(table) - 1)}, have no value. "
        f"That date may be mistyped."
    ]


def _describe_large_values(y: pd.Series, fresh: HostArray, unit: str | None) -> list[str]:
    if not np.nan_to_num(earlier := y.to_numpy()[~fresh]).any():
        return []
    return describe_outliers(y.mask(find_gaps(y)), robust_scale(earlier), unit, fresh)


def find_faults(
    y: pd.Series | pd.DataFrame, fresh: HostArray, unit: str | None, of_returns: bool = True
) -> list[str]:
    """Describe each reason to suspect the fresh rows: their dates, their size or their unit."""
    table, several = pd.DataFrame(y), isinstance(y, pd.DataFrame)
    moved = table.abs().max(axis=1).fillna(1.0)  # a row of NaN holds its place in the calendar
    faults = describe_new_dates(moved, int(fresh.argmax()))
    faults += _describe_empty_end(table, fresh) + _describe_repeated_period(y.index, fresh)
    evidence = [_evidence_of_decimals(x, fresh, of_returns) for x in table.to_numpy().T]
    if several and (all_small := _describe_decimals(np.sum(evidence, 0), y.index, "all are")):
        return faults + all_small
    for (name, column), log_odds in zip(table.items(), evidence, strict=True):
        texts = _describe_decimals(log_odds, y.index, "y is")
        if of_returns:
            texts += _describe_large_values(column, fresh, unit)
        else:
            texts += _describe_leap(column, fresh)
        faults += [f"In series {name!r}: " * several + text for text in texts]
    return faults


def describe_other_unit(new_y: object, unit: str | None) -> list[str]:
    """Describe the mismatch if `sv.log_returns` made new values in another unit than the fit's."""
    if unit is None or (new_unit := noted_unit(new_y)) in (None, unit):
        return []
    return [f"The unit of the new returns is {new_unit!r}, and that of the fit is {unit!r}."]


def refuse(faults: list[str]) -> None:
    """Raise one error for all the faults of an update's rows, if there are any."""
    if faults:
        more = [f"There are {len(faults) - MOST_NAMED:,} more such."] * (len(faults) > MOST_NAMED)
        remedy = (
            "The fit was not updated. Correct the data and give them the unit of the fit, or pass "
            f"{spell('check', False)} if they are right as they stand."
        )
        raise InputError("\n".join([*faults[:MOST_NAMED], *more, remedy]))
