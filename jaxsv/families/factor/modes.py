"""Whether the chains that warm-up gave up would have forecast otherwise than the fit does."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.families.factor.model import day_distribution
from jaxsv.runner.chains.chunk import Record

LEAST_GAP, CHANCE = 0.1, 1e-3
"""The least gap between two log volatilities that is reported, and the chance that one of the
series shows it within a single mode."""
FEWEST_BLOCKS = 10


class ForecastGap(NamedTuple):
    """A position in one series, hedged by another unless the two are the same."""

    held: int
    hedge: int
    ratio: float
    """Its volatility on the next day in the chain that was given up, over that in the fit."""


def _covariances(records: Record, size: int) -> HostArray:
    """Return the next day's covariance matrix, averaged over each block of `size` draws."""
    (chains, draws), matrices = records.origin.state.shape[:2], []
    for chain, block in np.ndindex(chains, draws // size):
        rows = chain, slice(block * size, (block + 1) * size)
        params = {name: np.asarray(x[rows]) for name, x in records.params.items()}
        h = np.array(records.origin.state[rows])
        if "sigma_burst" in params:  # the next day's burst is only noise
            h[:, -1] = 0.0
        _, sd, exposure = day_distribution(params, h)
        shared = np.hstack(exposure)
        matrices.append((shared @ shared.T + np.diag((sd**2).sum(0))) / size)
    return np.array(matrices)


def _log_volatilities(covariances: HostArray, hedge_ratios: HostArray) -> HostArray:
    """Return the log volatility of each series (row), hedged with each other series (column)."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    hedged = variances[..., None] + hedge_ratios * (
        hedge_ratios * variances[:, None] - 2 * covariances
    )
    return np.log(hedged) / 2


def largest_gap(abandoned: Record, kept: Record) -> ForecastGap | None:
    """Return the position whose risk differs most between an abandoned chain and the kept draws.

    The kept draws, cut into blocks as long as the abandoned ones, show how far such a block strays
    within one mode. The result is None if no gap is clearly beyond that, or with too few blocks.
    """
    chains, size = abandoned.origin.state.shape[:2]
    if not chains or len(blocks := _covariances(kept, size)) < FEWEST_BLOCKS:
        return None
    mean = blocks.mean(0)
    hedge_ratios = mean / np.diag(mean) * (1 - np.eye(len(mean)))
    usual = _log_volatilities(blocks, hedge_ratios)
    gaps = _log_volatilities(_covariances(abandoned, size), hedge_ratios) - usual.mean(0)
    noise = -scipy.special.stdtrit(len(blocks) - 1, CHANCE / len(mean)) * usual.std(0, ddof=1)
    clear = np.abs(gaps) * (np.abs(gaps) > np.maximum(LEAST_GAP, noise))
    if not clear.any():
        return None
    chain, held, hedge = np.unravel_index(clear.argmax(), clear.shape)
    return ForecastGap(int(held), int(hedge), float(np.exp(gaps[chain, held, hedge])))


def describe_gap(gap: ForecastGap, names: Sequence[Hashable]) -> str:
    """Return the warning for a gap between the forecasts of series with these names."""
    hedge = f" hedged with {names[gap.hedge]!r}" * (gap.hedge != gap.held)
    return (
        f"The posterior may have another mode, which R-hat cannot see. A chain that warm-up gave "
        f"up put the next day's volatility of {names[gap.held]!r}{hedge} at {gap.ratio:.2f} times "
        f"this fit's. Raise warmup, or fit with other seeds and other numbers of factors, and "
        f"compare their forecasts."
    )
