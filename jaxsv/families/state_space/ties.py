"""Repeated values in a rate, and the rounding that they imply.

A run of equal values has a likelihood without bound, as the variance falls to zero.
"""

import numpy as np

from jaxsv._types import HostArray

FREQUENT, LONG_RUN = 0.05, 4
"""The share of ties, or the ties in a row, that chance does not explain."""


def find_ties(y: HostArray) -> HostArray:
    """Mark the observed values after the first that equal the one before, to rounding error."""
    values = y[np.isfinite(y)]
    return np.abs(np.diff(values)) <= 1e-12 * np.abs(values).max()


def tick_of_ties(y: HostArray) -> float:
    """Return the step of a series with many ties, or zero. A few finer steps do not count."""
    ties = find_ties(y)
    has_run = np.convolve(ties, np.ones(LONG_RUN)).max() == LONG_RUN
    if ties.all() or not (has_run or ties.sum() >= max(FREQUENT * len(ties), LONG_RUN)):
        return 0.0
    steps = np.abs(np.diff(y[np.isfinite(y)]))[~ties]
    return float(f"{np.quantile(steps, FREQUENT, method='lower'):.4g}")
