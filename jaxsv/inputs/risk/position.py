"""From `side=` and `simple=` to the position whose loss is at risk."""

from typing import Any

from jaxsv.analysis.forecast.risk import Position
from jaxsv.errors import InputError, check_choice, check_flag, spell
from jaxsv.inputs.units import WHOLE


def make_position(side: Any, simple: Any, unit: str | None) -> Position:
    """Check a user's position. Compounding needs the `unit` of y, unless `simple` names it."""
    side = check_choice("side", side, ("long", "short"))
    if isinstance(simple, str):
        return Position(side, WHOLE[check_choice("value of simple", simple, WHOLE)])
    if not check_flag("simple", simple):
        return Position(side)
    if unit is None:
        raise InputError(
            "A simple loss needs the unit of the returns, which is known only if sv.log_returns "
            f"made them and they were not rescaled. Pass {spell('simple', 'percent')} or "
            f"{spell('simple', 'decimal')}."
        )
    return Position(side, WHOLE[unit])
