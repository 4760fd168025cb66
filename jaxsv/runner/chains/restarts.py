"""Which chains give up their place during warm-up, and go on from another's.

Tuning pools all chains, so one that is stuck in a sharp corner would make every chain take short
steps. No draw of warm-up is kept, so moving a chain leaves the sampler exact.
"""

from jaxtyping import Array

from jaxsv.core.special import namespace
from jaxsv.runner.chains.chunk import Record

STUCK = 0.3
"""A chain is stuck if its acceptance rate is below this share of the best chain's."""


def most_typical(positions: Array) -> Array:
    """The chain whose means lie nearest to the median chain's, in its farthest coordinates."""
    xp = namespace(positions)
    means, spread = positions.mean(1), positions.std(1).mean(0) + 1e-12
    return (((means - xp.median(means, 0)) / spread) ** 4).sum(1).argmin()


def successors(records: Record) -> Array:
    """Return the chain from which each goes on: itself, or the best one if it is stuck."""
    xp = namespace(records)
    numbers = xp.arange(len(records.position))
    if "acceptance_rate" not in records.stats:
        return numbers
    rates = records.stats["acceptance_rate"].mean(1)
    return xp.where(rates < STUCK * rates.max(), rates.argmax(), numbers)
