"""From `side=` and `simple=` to the position whose loss is at risk."""

from typing import Any

import pandas as pd

from jaxsv.analysis.forecast.risk import Position
from jaxsv.errors import InputError, check_choice, check_flag
from jaxsv.inputs.calendar import periods_a_year
from jaxsv.models.data import robust_scale

WHOLE = {"percent": 100.0, "decimal": 1.0}
HIGHEST_DECIMAL, LOWEST_PERCENT = 1.0, 2.5
"""The yearly volatilities that tell the two units apart. Undated returns are taken for daily."""


def make_position(side: Any, simple: Any, y: pd.Series, percent: bool) -> Position:
    """Compounding needs the unit of y: `simple` names it, it is `percent`, or y shows it."""
    side = check_choice("side", side, ("long", "short"))
    if isinstance(simple, str):
        return Position(side, WHOLE[check_choice("value of simple", simple, WHOLE)])
    if not check_flag("simple", simple):
        return Position(side)
    if percent:
        return Position(side, WHOLE["percent"])
    yearly = robust_scale(y.to_numpy()) * (periods_a_year(y.index) or 252) ** 0.5
    if HIGHEST_DECIMAL < yearly < LOWEST_PERCENT:
        raise InputError(
            f"The yearly volatility of y is about {yearly:.2g}, which does not show whether it is "
            f"in percent. Pass simple='percent' or simple='decimal'."
        )
    return Position(side, WHOLE["percent" if yearly > HIGHEST_DECIMAL else "decimal"])
