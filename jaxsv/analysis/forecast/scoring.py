"""Losses of forecasts of risk, and the error of a mean difference between two forecasters."""

import numpy as np
import scipy

from jaxsv._types import HostArray


def quantile_loss(level: float, y: HostArray, value_at_risk: HostArray) -> HostArray:
    """Return the pinball loss, whose mean is least at the true quantile."""
    return (level - (y < -value_at_risk)) * (y + value_at_risk)


def joint_loss(
    level: float, y: HostArray, value_at_risk: HostArray, shortfall: HostArray
) -> HostArray:
    """Return the loss of Fissler and Ziegel (2016) in the form of Patton, Ziegel and Chen (2019).

    Its mean is least at the true pair, and its differences are free of the unit of y. It needs a
    positive shortfall.
    """
    beyond = np.maximum(-y - value_at_risk, 0) / level
    return (beyond + value_at_risk) / shortfall + np.log(shortfall) - 1


def crps(draws: HostArray, y: HostArray) -> HostArray:
    """Estimate the continuous ranked probability score from draws along the first axis."""
    count = len(draws)
    half_spread = (2 * np.arange(count) + 1 - count) @ np.sort(draws, 0) / (count * (count - 1))
    return np.abs(draws - y).mean(0) - half_spread


def qlike(measure: HostArray, mean: HostArray) -> HostArray:
    """Return the QLIKE loss of Patton (2011), whose mean is least at the true mean."""
    return measure / mean - np.log(measure / mean) - 1


def standard_error(values: HostArray, horizon: int = 1) -> float:
    """Estimate the standard error of a correlated series' mean, so that 1.96 of it cover 95%.

    The long-run variance is the mean square of the series' slowest cosine waves. Few are slow
    enough to be free of the correlation, so the error is widened by Student's t with as many
    degrees of freedom.
    """
    if len(values) <= horizon:
        return np.nan
    waves = int(np.sqrt(len(values) / horizon))
    variance = np.mean(scipy.fft.dct(values, norm="ortho")[1 : waves + 1] ** 2)
    widening = scipy.special.stdtrit(waves, 0.975) / scipy.special.ndtri(0.975)
    return float(widening * np.sqrt(variance / len(values)))
