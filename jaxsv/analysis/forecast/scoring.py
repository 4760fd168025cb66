"""Losses of forecasts of risk, and the error of a mean difference between two forecasters."""

from typing import Any

import numpy as np

from jaxsv._types import HostArray


def quantile_loss(level: float, y: HostArray, value_at_risk: HostArray) -> HostArray:
    """The pinball loss, whose mean is least at the true quantile."""
    return (level - (y < -value_at_risk)) * (y + value_at_risk)


def joint_loss(
    level: float, y: HostArray, value_at_risk: HostArray, shortfall: HostArray
) -> HostArray:
    """The loss of Fissler and Ziegel (2016) in the form of Patton, Ziegel and Chen (2019).

    Its mean is least at the true pair, and its differences are free of the unit of y. It needs a
    positive shortfall.
    """
    beyond = np.maximum(-y - value_at_risk, 0) / level
    return (beyond + value_at_risk) / shortfall + np.log(shortfall) - 1


def qlike(measure: Any, mean: Any) -> Any:
    """The loss of Patton (2011), whose mean is least at the true mean. It is free of the unit."""
    return measure / mean - np.log(measure / mean) - 1


def standard_error(values: HostArray, horizon: int = 1) -> float:
    """That of the mean of a correlated series, by Newey and West (1987). Overlap adds lags."""
    count, centred = len(values), values - values.mean()
    lags = min(int(4 * (count / 100) ** (2 / 9)) + 4 * (horizon - 1), count - 1)
    near = (2 * (1 - k / (lags + 1)) * centred[k:] @ centred[:-k] for k in range(1, lags + 1))
    return float(np.sqrt(np.maximum(centred @ centred + sum(near), 0)) / count)
