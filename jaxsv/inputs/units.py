"""The unit of returns, which `sv.log_returns` notes and a fit carries on.

The values cannot tell it, since a calm currency in percent looks like a share in decimals.
"""

from typing import TypeVar

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.core.data import robust_scale

WHOLE = {"percent": 100.0, "decimal": 1.0}
"""The whole of a position, in each unit."""
NOTE = "jaxsv_unit"
"""The key of `attrs` that holds the unit, and then the usual sizes of the series."""
TOLERANCE = 5.0
"""How many times larger or smaller than its whole series a part may be, and keep its unit."""

Returns = TypeVar("Returns", pd.Series, pd.DataFrame)


def _log_sizes(y: pd.Series | pd.DataFrame) -> HostArray:
    columns = y.to_numpy(float, na_value=np.nan).reshape(len(y), -1).T
    return np.log([robust_scale(x) for x in columns if np.nan_to_num(x).any()])


def with_unit(y: Returns, unit: str | None) -> Returns:
    """Note the unit of some returns in their `attrs`, if it is known, and return them."""
    if unit is not None:
        y.attrs[NOTE] = [unit, *np.unique(np.round(2 * _log_sizes(y)) / 2).tolist()]
    return y


def noted_unit(y: object) -> str | None:
    """Return the unit that `with_unit` noted for y, or None if there is no note to trust.

    pandas keeps `attrs` through arithmetic. A note therefore counts only while y has the sizes
    that it had then, and would not have them if it were a hundred times larger or smaller.
    """
    if not isinstance(y, pd.Series | pd.DataFrame) or NOTE not in y.attrs:
        return None
    unit, *noted = y.attrs[NOTE]
    distances = _log_sizes(y)[:, None] - np.array(noted)
    matches = [
        (np.abs(distances + np.log(factor)) < np.log(TOLERANCE)).any(1).all()
        for factor in (1, 100, 0.01)
    ]
    return unit if matches == [True, False, False] else None
