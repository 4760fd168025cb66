"""What the runner asks of the posterior that it samples."""

from typing import NamedTuple

from jaxtyping import Array, Float


class Origin(NamedTuple):
    """Where a draw stands at the end of a date: all that forecasts need besides the data."""

    state: Float[Array, " path"]
    memory: Float[Array, " entry"]
    """What else the next date depends on, in a layout of the family's choice."""
