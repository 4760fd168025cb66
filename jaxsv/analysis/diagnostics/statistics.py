"""R-hat and effective sample sizes of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Every fit needs these, and importing ArviZ for them would take longer than most fits sample.
The tests hold them to ArviZ's values. Draws are (chain, draw); too few give NaN.
"""

import math

import numpy as np
import scipy

from jaxsv._types import HostArray

FEWEST_DRAWS = 8


def _split(draws: HostArray) -> HostArray:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, draws.shape[1] - half :]])


def _normal_scores(draws: HostArray) -> HostArray:
    _, inverse, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = counts.cumsum() - (counts - 1) / 2
    return scipy.special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))[inverse].reshape(draws.shape)


def _effective_size(draws: HostArray) -> float:
    """Sum autocorrelations in pairs, while the pairs are positive and falling (Geyer 1992)."""
    length = draws.shape[1]
    if length < FEWEST_DRAWS // 2 or np.ptp(draws) == 0:
        return math.nan
    spectrum = np.fft.rfft(draws - draws.mean(1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(0) / length
    total = covariance[0] + draws.mean(1).var(ddof=1)
    correlation = 1 - (covariance[0] * length / (length - 1) - covariance) / total
    correlation[0] = 1
    pairs = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).sum(1)
    stop = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + max(correlation[2 * stop], 0)
    return draws.size / max(time, 1 / math.log10(draws.size))


def ess_mean(draws: HostArray) -> float:
    """Return the effective sample size for the mean."""
    return _effective_size(_split(draws))


def ess_bulk(draws: HostArray) -> float:
    """Return the effective sample size of the normal scores."""
    return _effective_size(_normal_scores(_split(draws)))


def ess_tail(draws: HostArray) -> float:
    """Return the lesser effective sample size of the 5% and 95% quantiles."""
    below = [(draws <= level).astype(float) for level in np.quantile(draws, [0.05, 0.95])]
    return float(np.fmin(ess_mean(below[0]), ess_mean(below[1])))


def mcse(draws: HostArray) -> float:
    """Return the Monte Carlo standard error of the mean."""
    return float(draws.std(ddof=1) / math.sqrt(ess_mean(draws))) if draws.size > 1 else math.nan


def r_hat(draws: HostArray) -> float:
    """Return the larger split R-hat of the normal scores, for location and for spread."""

    def ratio(scores: HostArray) -> float:
        length, within = scores.shape[1], scores.var(1, ddof=1).mean()
        between = scores.mean(1).var(ddof=1)
        return math.sqrt((length - 1) / length + between / within) if within else math.inf

    if draws.shape[1] < FEWEST_DRAWS or np.ptp(draws) == 0:
        return math.nan
    halves = _split(draws)
    return max(ratio(_normal_scores(x)) for x in (halves, np.abs(halves - np.median(halves))))


def geweke(draws: HostArray) -> float:
    """Return the z-score of the chains' first tenth against their last half (Geweke 1992)."""
    length = draws.shape[1]
    if length < 10 * FEWEST_DRAWS:
        return math.nan
    early, late = draws[:, : length // 10], draws[:, length // 2 :]
    return float((early.mean() - late.mean()) / math.hypot(mcse(early), mcse(late)))


def longest_stall(draws: HostArray) -> int:
    """Return the most draws in a row for which any chain stood still."""
    return max(int(np.diff(np.flatnonzero(np.r_[1, np.diff(chain), 1])).max()) for chain in draws)
