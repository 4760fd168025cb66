"""A panel's scenarios given the values of some series on the first day.

A large fall is evidence of a high volatility or error scale, and of a fall in the factors.
Many candidates for those are weighed by the density of the given values, and the other series then
follow from normal algebra.
"""

import numpy as np

from jaxsv._types import HostArray
from jaxsv.core.resampling import evenly_spaced
from jaxsv.families.factor.forecast.scenarios import PanelScenarios, error_scales, simulate
from jaxsv.families.factor.model import (
    DayDistribution,
    day_shocks,
    loadings_of,
    regression_mean,
    select_series,
)

CANDIDATES, MOST_CELLS = 2**18, 2**25


def _factors_given(dist: DayDistribution, values: HostArray) -> tuple[HostArray, ...]:
    """Return the values' log density, and the mean and a covariance root of ζ given them."""
    error, exposure = (values - dist.mean) / dist.sd, dist.exposure / dist.sd[..., None]
    root = np.linalg.cholesky(np.eye(exposure.shape[-1]) + exposure.mT @ exposure)
    spread = np.linalg.inv(root).mT
    whitened = (error[:, None] @ exposure @ spread)[:, 0]
    log_sds = np.log(dist.sd).sum(1) + np.log(np.diagonal(root, 0, 1, 2)).sum(1)
    log_density = ((whitened**2).sum(1) - (error**2).sum(1)) / 2 - log_sds
    return log_density, spread @ whitened[..., None], spread


def stressed(
    rng: np.random.Generator, scenarios: PanelScenarios, places: list[int], values: HostArray
) -> tuple[PanelScenarios, float]:
    """Return the scenarios given the values, and the effective number of their candidates."""
    params, h, draws = scenarios.params, scenarios.h[0], scenarios.h.shape[1]
    few, paths = select_series(params, places)
    net = values - regression_mean(few, scenarios.X[0])
    candidates: list[tuple] = []
    for _ in range(max(min(CANDIDATES, MOST_CELLS // 4 // len(paths)) // draws, 1)):
        few_h, scales = h[:, paths], error_scales(rng, few)
        move = rng.standard_normal((draws, len(paths)))
        if "sigma_burst" in params:
            few_h[:, -1] = params["sigma_burst"] * rng.standard_normal(draws)
        dist = DayDistribution.of(loadings_of(few), day_shocks(few, few_h, scales, move))
        scales = 1 + 0 * few["mu"] if scales is None else scales
        candidates.append((_factors_given(dist, net)[0], few_h, move, scales))
    logs, few_h, moves, scales = map(np.concatenate, zip(*candidates, strict=True))
    weights = (weights := np.exp(logs - logs.max())) / weights.sum()
    chosen = evenly_spaced(weights, draws)
    params, h = {name: rows[chosen % draws] for name, rows in params.items()}, h[chosen % draws]
    first = error_scales(rng, params), rng.standard_normal(h.shape)
    h[:, paths], first[1][:, paths] = few_h[chosen], moves[chosen]
    if first[0] is not None:
        first[0][:, paths[: scales.shape[1]]] = scales[chosen]
    given = simulate(rng, params, h, len(scenarios.h), first, scenarios.X)
    mean, sd, exposure = given.distribution(0)
    _, centre, spread = _factors_given(
        DayDistribution(mean[:, places], sd[:, places], exposure[:, places]), values
    )
    mean, exposure = mean + (exposure @ centre)[..., 0], exposure @ spread
    mean[:, places], sd[:, places], exposure[:, places] = values, 0.0, 0.0
    return given._replace(first=DayDistribution(mean, sd, exposure)), 1 / float(weights @ weights)
