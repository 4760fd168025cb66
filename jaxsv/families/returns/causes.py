"""Why a fit may have failed to converge, judged from its data, priors and draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from jaxsv._types import HostArray, Params
from jaxsv.core.data import robust_scale
from jaxsv.core.transport.posterior import Posterior

AUTOCORRELATED, TIGHT_MEASURE, FAR = 0.3, 0.15, 4.0
"""A rank autocorrelation, a value of `measure_sd`, and a distance in standard deviations."""


def _autocorrelation(posterior: Posterior, y: HostArray) -> str:
    if posterior.model.ar or len(posterior.data.regressors):
        return ""
    ranks = pd.Series(y).rank()
    ranks -= ranks.mean()
    lag_one = (ranks * ranks.shift()).sum() / (ranks**2).sum()
    if abs(lag_one) < max(AUTOCORRELATED, 3 / ranks.count() ** 0.5):
        return ""
    return (
        f"y is autocorrelated ({lag_one:.2f} at lag one), and the model has no autoregression to "
        f"take that up. Add ar=1, as in sv.{replace(posterior.model, intercept=True, ar=1)!r}."
    )


def _tight_measure(means: dict[str, HostArray]) -> str:
    if means.get("measure_sd", np.inf) > TIGHT_MEASURE:
        return ""
    return (
        f"the measure has almost no noise of its own (measure_sd is {means['measure_sd']:.2g}), as "
        f"when it is nearly constant or is made from y itself. Use a range or a realized "
        f"variance, or leave it out."
    )


def _far_prior(posterior: Posterior, y: HostArray, means: dict[str, HostArray]) -> str:
    prior, middle = posterior.prior, np.nanmedian(y)
    alone = means.keys() & {"intercept", "ar", "coef", "beta"} == {"intercept"}
    if alone and abs(means["intercept"] - middle) > FAR * robust_scale(y - middle):
        return (
            f"the prior holds the intercept near {means['intercept']:.3g}, while y lies about "
            f"{middle:.3g}. Widen that prior, or check the unit of y."
        )
    kernel, values = prior.marginals.kernel, np.hstack([means[n] for n in dict(prior.layout)])
    distance = np.abs(values - kernel.origin) / kernel.width * (kernel.square != 0)
    if (distance := distance * ~prior.marginals.squared).max() < FAR:
        return ""
    return (
        f"the data put {prior.layout[distance.argmax()][0]} {distance.max():.0f} standard "
        f"deviations from the centre of its prior. Widen that prior, or check the unit of y."
    )


def likely_cause(posterior: Posterior, y: HostArray, draws: dict[str, HostArray]) -> str:
    """Say why a fit may not have converged and what to do, or return an empty string."""
    means = {name: rows.mean((0, 1)) for name, rows in draws.items()}
    cause = (
        _tight_measure(means) or _autocorrelation(posterior, y) or _far_prior(posterior, y, means)
    )
    return cause and f"The likely cause is that {cause}"


def next_volatility(params: Params, state: HostArray, offset: HostArray) -> HostArray:
    """Give a rough draw of the next day's volatility for each posterior draw, without leverage."""
    mu, phi, sigma = (np.reshape(params[name], (len(state), -1)) for name in ("mu", "phi", "sigma"))
    offset = offset + state[:, phi.shape[1] :].sum(1)  # any drift
    state = state[:, : phi.shape[1]]
    centred = state - mu * (np.arange(state.shape[1]) == 0)
    normal = scipy.special.ndtri((np.arange(1, len(state) + 1) * 0.6180339887) % 1)
    h = mu[:, 0] + (phi * centred).sum(1) + offset + np.sqrt((sigma**2).sum(1)) * normal
    return np.exp(np.clip(h / 2, -300, 300))
