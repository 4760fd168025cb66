"""An estimate of each day's log-variance from that day alone."""

import jax
import numpy as np
import scipy

from jaxsv._types import HostArray, Params
from jaxsv.core.data import Data
from jaxsv.families.returns.mean import adjusted_series, premium
from jaxsv.families.returns.model import Model, error_dist, is_transformed
from jaxsv.runner.seeds import make_key


def mean_log_square(shift: HostArray) -> HostArray:
    """Compute E log (shift + ε)² for a standard normal ε. Its slope is a Dawson function."""
    nodes, weights = scipy.special.roots_sh_legendre(48)
    top = np.abs(shift) / np.sqrt(2)
    rise = 4 * top * (scipy.special.dawsn(top[..., None] * nodes) @ weights)
    return scipy.special.digamma(0.5) + np.log(2) + rise


def noisy_path(model: Model, params: Params, data: Data, h: HostArray) -> HostArray:
    """Estimate h without bias by log y² less E log χ²(β²), as in Hiraki, Chib and Omori.

    Other terms of the mean come off y first, and heavy tails enter the expectation.
    """
    with jax.enable_x64(True):
        y = np.asarray(adjusted_series(model, params, data, h))  # type: ignore[arg-type]
        if model.in_mean != "sd":
            y = y - np.asarray(premium(model, params, h))  # type: ignore[arg-type]
        scales = np.asarray(error_dist(model).draw(make_key(()), params, (20_000,)))
    beta = params["beta"] if model.in_mean == "sd" else 0.0
    offset = np.mean(np.log(scales) + mean_log_square(beta / np.sqrt(scales)))
    if is_transformed(model):
        shocks = scipy.special.ndtri((np.arange(20_000) + 0.5) / 20_000)
        errors = error_dist(model).transformation.error(params, shocks)
        offset = np.mean(np.log((beta + errors) ** 2))
    squares = y**2 + np.asarray(data.rounding_variance)
    usable = (np.asarray(data.observed) > 0) & (squares > 0)
    return np.log(np.where(usable, squares, np.nan)) - offset
