"""The most memory that a run may ask for, checked before anything is compiled or allocated."""

from jaxsv.errors import InputError
from jaxsv.runner.chunk import capacity
from jaxsv.runner.storage import PATH_BYTES
from jaxsv.samplers.base import Posterior

MOST_BYTES = 8 * 2**30
EXTRA_COLUMNS = 24
"""For each draw, the sampler's statistics and the work of diagnosing one scalar."""
CHAIN_ARRAYS = 24
"""For each chain, the paths in its state and sums, of which a round holds the old and the new."""


def check_memory(posterior: Posterior, chains: int, draws: int, window: int) -> None:
    """Refuse a run that needs too much. `window` is the longest stage of its warm-up."""
    model, length = posterior.model, len(posterior.data.y)
    path = model.components * length
    row = 8 * (2 * len(posterior.prior.layout) + model.components + model.ma + EXTRA_COLUMNS)
    each_chain = 8 * CHAIN_ARRAYS * path + 2 * capacity(length) * (4 * path + row)
    # Integers throughout, since a count may be too large for a float.
    needs = {"chains": each_chain, "draws": draws * row, "warmup": 2 * window * row}
    room = MOST_BYTES - PATH_BYTES
    if chains * (each_chain + max(needs["draws"], needs["warmup"])) <= room:
        return
    rows = (room // chains - each_chain) // row
    cause = max(needs, key=needs.__getitem__) if rows > 0 else "chains"
    remedy = f"Use at most draws={rows}, or fewer chains" if cause == "draws" else f"Lower {cause}"
    raise InputError(
        f"This run would need more than the {MOST_BYTES / 2**30:g} GiB of memory that a fit may "
        f"use, with chains={chains} and draws={draws} on {int(posterior.data.length):,} "
        f"observations. {remedy}."
    )
