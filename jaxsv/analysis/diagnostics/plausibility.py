"""Last guards: whether a fit's next day, or its residuals, are out of line with its data."""

import numpy as np

from jaxsv._types import HostArray
from jaxsv.core.predictive import Mixture

HIGHEST, LOWEST, RECENT = 3.0, 0.02, 20
"""Bounds on the 1% value at risk: over the largest move ever, and over the usual recent one."""
MOST_DRAWS = 500


def out_of_line(y: HostArray, volatility: HostArray, explained: bool = False) -> str:
    """Say why draws of the next day's volatility are implausible, or return an empty string.

    Where the mean may have `explained` most of y, a small volatility is no surprise.
    """
    sd, sizes = volatility[:: -(-len(volatility) // MOST_DRAWS)], np.abs(y[np.isfinite(y)])
    if not (np.isfinite(sd).all() and sd.min() > 0):
        return "The next day's volatility overflows. Look for errors in y, or tighten the priors."
    loss = -Mixture(np.full(len(sd), 1 / len(sd)), 0 * sd, sd).quantile(0.01)
    usual = np.median(sizes[-RECENT:])
    if loss > HIGHEST * sizes.max():
        contrast = f"the largest move in y is {sizes.max():.3g}"
    elif loss < LOWEST * usual and not explained:
        contrast = f"the latest moves in y are about {usual:.3g}"
    else:
        return ""
    return (
        f"The fit is out of line with its data: the next day's volatility implies a 1% value at "
        f"risk near {loss:.3g}, but {contrast}. Look for stale or wrong values in y, and for "
        f"priors that do not suit its unit."
    )


def non_normality(residuals: HostArray) -> str:
    """Say how the residuals are far from normal, by both size and significance, if they are."""
    seen = residuals[np.isfinite(residuals)]
    z = (seen - seen.mean()) / seen.std()
    skewness, kurtosis, faults = (z**3).mean(), (z**4).mean() - 3, []
    if abs(skewness) > max(0.15, 3.3 * (6 / len(z)) ** 0.5):
        faults.append(f"skewed (skewness {skewness:.2f})")
    if kurtosis > max(0.3, 3.5 * (24 / len(z)) ** 0.5):
        faults.append(f"heavy-tailed (excess kurtosis {kurtosis:.2f})")
    return " and ".join(faults)
