"""What least squares on the regressors X leaves of a panel, and whether that can be fitted."""

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import MOST_NAMED, InputError
from jaxsv.inputs.checks import FEWEST
from jaxsv.inputs.regressors import Regressors, check_rank

MOST_COEFFICIENTS = 10_000
EXACT = 1e-9
"""The share of a series' size below which its residuals are rounding errors."""


def residuals(values: HostArray, X: HostArray) -> HostArray:
    """Regress each column of (time, series) values on X, on its own days. NaN stays missing."""
    if not X.shape[1]:
        return values
    sizes, rest = np.abs(X).max(0), values.copy()
    design = X / np.where(sizes > 0, sizes, 1)
    for column in rest.T:
        known = np.isfinite(column)
        column -= design @ np.linalg.lstsq(design[known], column[known])[0]
    return rest


def check_regressors(y: pd.DataFrame, moves: HostArray, regressors: Regressors) -> None:
    """Refuse an X that has a needless column, or that leaves nothing of some series.

    `moves` is y with NaN on the days on which a price stood still.
    """
    X = regressors.X.to_numpy(float)
    if not (count := X.shape[1] * y.shape[1]):
        return
    if count > MOST_COEFFICIENTS:
        raise InputError(
            f"That is {count:,} coefficients, and the limit is {MOST_COEFFICIENTS:,}. Use fewer "
            f"series, or fewer columns in X."
        )
    check_rank(regressors, np.isfinite(moves).any(1), intercept=False)
    scaled = moves / np.nanmax(np.abs(moves), 0)
    if (explained := np.nanmax(np.abs(residuals(scaled, X)), 0) < EXACT).any():
        raise InputError(
            f"X explains series {y.columns[explained][0]!r} exactly, which leaves it no "
            f"volatility. Drop that series from Y, or drop the columns of X that explain it."
        )
    if (whole := np.isfinite(scaled).all(1)).sum() < y.shape[1] + X.shape[1] + FEWEST:
        return
    rest = residuals(scaled[whole], X[whole])
    _, sizes, directions = np.linalg.svd(rest, full_matrices=False)
    if sizes[-1] < EXACT * sizes[0]:
        tied = y.columns[np.abs(directions[-1]) > 1e-6]
        names = ", ".join(map(repr, tied[:MOST_NAMED])) + " and others" * (len(tied) > MOST_NAMED)
        raise InputError(
            f"X holds an exact combination of the series {names}, such as their mean, so their "
            f"errors cannot be independent. Use an index from outside Y, or leave it to a factor."
        )
