"""What a factor model's draws identify, and what its factors leave out."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxsv._types import HostArray
from jaxsv.families.factor.forecast.comovement import portfolio_moments, total_variance
from jaxsv.families.factor.model import OWN_NAMES, DayDistribution
from jaxsv.runner.chains.run import Run

PIVOTS = 3
LEAST_GAP, LEAST_Z = 0.25, 5.0
"""The gap between two correlations that is reported: by its size, and in standard errors."""


def _labels(loadings: HostArray) -> tuple[HostArray, HostArray]:
    """Find for each draw the order and the signs of the factors that best match the mean."""
    pivot = loadings[-1]
    for _ in range(PIVOTS):
        pivot = pivot[:, np.argsort(-(pivot**2).sum(0))]
        products = (pivot * np.where(pivot.sum(0) < 0, -1, 1)).T @ loadings
        order = np.array([scipy.optimize.linear_sum_assignment(-np.abs(x))[1] for x in products])
        signs = np.where(np.take_along_axis(products, order[..., None], 2)[..., 0] < 0, -1, 1)
        pivot = (np.take_along_axis(loadings, order[:, None], 2) * signs[:, None]).mean(0)
    return order, signs


def aligned(run: Run, scales: HostArray) -> Run:
    """Put factors with free loadings in one order and sign, which changes no draw's covariances.

    The largest loadings come first, and their sum is positive, in units of the series' `scales`.
    """
    params: dict[str, Any] = dict(run.records.params)
    (chains, draws), series = run.records.sizes, len(scales)
    labels = _labels(np.concatenate(params["loadings"]) / scales[:, None])
    order, signs = (x.reshape(chains, draws, -1) for x in labels)
    place = slice(series, series + order.shape[-1])

    def by_path(values: ArrayLike, sign: HostArray | int = 1) -> Any:
        values = np.array(values)
        values[..., place] = sign * np.take_along_axis(values[..., place], order, -1)
        return values

    params["loadings"] = (
        np.take_along_axis(params["loadings"], order[:, :, None], -1) * signs[:, :, None]
    )
    for name in params.keys() & {"beta", "loading_sd"}:
        params[name] = np.take_along_axis(params[name], order, -1) * (
            signs if name == "beta" else 1
        )
    params |= {n: by_path(params[n], signs if n == "rho" else 1) for n in OWN_NAMES if n in params}
    origin = run.records.origin._replace(state=by_path(run.records.origin.state))
    mean, sd, volatility, kept, thin = run.paths
    kept[:, :, place] = h = np.take_along_axis(kept[:, :, place], order[:, ::thin, :, None], 2)
    mean[place], sd[place] = h.mean((0, 1)), h.std((0, 1))
    volatility[place] = np.exp(h / 2).mean((0, 1))
    return run._replace(records=run.records._replace(params=params, origin=origin))


def identified(dist: DayDistribution, scales: HostArray) -> dict[str, HostArray]:
    """Return each series' volatility, and its correlation with the mean of the scaled series."""
    weights, sd = 1 / scales, np.sqrt(total_variance(dist))
    shared = dist.exposure @ (weights @ dist.exposure)[..., None]
    total = np.sqrt(portfolio_moments(dist, weights)[1])[..., None]
    return {"volatility": sd, "correlation": (weights * dist.sd**2 + shared[..., 0]) / (sd * total)}


def correlation_gaps(y: HostArray, observed: HostArray, dist: DayDistribution) -> list[tuple]:
    """List the pairs whose correlation is clearly not the model's, worst first, with both.

    The arguments are (time, series, ...). Each day counts in units of its fitted volatilities, and
    outliers are clipped.
    """
    sd = np.sqrt(total_variance(dist))
    z = observed * np.clip((y - dist.mean) / sd, -3, 3)
    shared = np.hstack(observed[..., None] * dist.exposure / sd[..., None])
    count, squares = observed.T @ observed, (z**2).T @ observed + 1e-300
    data = z.T @ z / np.sqrt(squares) / np.sqrt(squares.T)
    model = shared @ shared.T / np.maximum(count, 1)
    gaps = np.triu(np.abs(data - model), 1)
    pairs = np.argwhere((gaps > LEAST_GAP) & (gaps * np.sqrt(count) > LEAST_Z)).tolist()
    return [(i, j, data[i, j], model[i, j]) for i, j in sorted(pairs, key=lambda x: -gaps[*x])]
