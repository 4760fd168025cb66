"""Ranks of true values among posterior draws (Talts and others 2018), and a test of them."""

import numpy as np
import scipy

from jaxsv._types import HostArray

RANKED_DRAWS, DEGREE = 99, 4


def rank(truth: HostArray, draws: HostArray) -> HostArray:
    """Count how many of 99 evenly spaced draws, along the last axis, lie below the truth."""
    thinned = draws[..., np.linspace(0, draws.shape[-1] - 1, RANKED_DRAWS).round().astype(int)]
    return (thinned < truth[..., None]).sum(-1)


def uniformity(ranks: HostArray) -> float:
    """Test that ranks are uniform, and return the p-value of Neyman's smooth test."""
    grid = np.linspace(-1, 1, RANKED_DRAWS + 1)
    scores = np.linalg.qr(np.vander(grid, DEGREE + 1, increasing=True))[0][:, 1:] * len(grid) ** 0.5
    return float(scipy.special.chdtrc(DEGREE, (scores[ranks].sum(0) ** 2).sum() / len(ranks)))
