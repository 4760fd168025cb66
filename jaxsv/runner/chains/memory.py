"""The most memory that a run may ask for, checked before anything is compiled or allocated."""

import math

from jaxsv.core.target import Target
from jaxsv.errors import InputError, spell
from jaxsv.runner.chains.chunk import capacity
from jaxsv.runner.chains.draw_store import PATH_BYTES

MOST_BYTES = 8 * 2**30
EXTRA_COLUMNS = 24
"""For each draw, the sampler's statistics and the work of diagnosing one scalar."""
CHAIN_ARRAYS = 24
"""For each chain, the paths in its state and sums, of which a round holds the old and the new."""


def draw_bytes(posterior: Target) -> int:
    """Return the bytes that are kept of one draw."""
    return 8 * (2 * posterior.scalars + EXTRA_COLUMNS)


def chain_bytes(posterior: Target, arrays: int = CHAIN_ARRAYS) -> int:
    """Return the bytes of so many arrays of the size of a chain's paths."""
    return 8 * arrays * math.prod(posterior.shape)


def check_memory(posterior: Target, chains: int, draws: int, window: int) -> None:
    """Refuse a run that needs too much. `window` is the longest stage of its warm-up."""
    row = draw_bytes(posterior)
    each_chain = chain_bytes(posterior) + capacity(posterior) * (
        chain_bytes(posterior, 1) + 2 * row
    )
    # Integers throughout, since a count may be too large for a float.
    needs = {"chains": each_chain, "draws": draws * row, "warmup": 2 * window * row}
    room = MOST_BYTES - PATH_BYTES
    if chains * (each_chain + max(needs["draws"], needs["warmup"])) <= room:
        return
    rows = (room // chains - each_chain) // row
    cause = max(needs, key=needs.__getitem__) if rows > 0 else "chains"
    remedy = (
        f"Use at most {spell('draws', rows)}, or fewer chains"
        if cause == "draws"
        else f"Lower {cause}"
    )
    raise InputError(
        f"This run would need more than the {MOST_BYTES / 2**30:g} GiB of memory that a fit may "
        f"use, with {spell('chains', chains)} and {spell('draws', draws)} on "
        f"{int(posterior.data.length):,} observations. {remedy}."
    )
