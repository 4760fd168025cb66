"""The particle filter of a VAR, which carries posterior draws or known parameters through dates."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from jaxsv._types import HostArray
from jaxsv.core.resampling import evenly_spaced
from jaxsv.core.special import LOG_2PI
from jaxsv.errors import InputError
from jaxsv.families.var.dynamics import Particles, System, shifted, times
from jaxsv.inputs.arrays import place
from jaxsv.results.likelihood import Filter, Filtering

CANDIDATES = 8
"""The moves of its paths that each particle tries on a date."""


def log_density(squares: HostArray, log_sds: HostArray, count: int, nu: HostArray) -> HostArray:
    """Return the density of a t vector of `count` entries, which is normal for an infinite nu.

    `squares` is its squared Mahalanobis length, and `log_sds` half the log determinant.
    """
    if np.isinf(nu).all():
        return -(squares + count * LOG_2PI) / 2 - log_sds
    constant = scipy.special.gammaln((nu + count) / 2) - scipy.special.gammaln(nu / 2)
    constant -= count * np.log(nu * np.pi) / 2
    return constant - log_sds - (nu + count) / 2 * np.log1p(squares / nu)


class Filtered(NamedTuple):
    """Evenly weighted particles after a date, the place of each one's parent, and the score."""

    particles: Particles
    parents: HostArray
    log_density: float


def assimilate(rng: np.random.Generator, before: Particles, y: HostArray, x: HostArray) -> Filtered:
    """Move particles through one row, and draw its missing values."""
    system, count, seen = before.system, len(before.paths), np.isfinite(y)
    order, known = np.argsort(~seen, kind="stable"), int(seen.sum())
    root = np.linalg.cholesky(system.root[:, order] @ system.root[:, order].swapaxes(1, 2))
    paths = system.next_paths(before.paths, rng.normal(size=(CANDIDATES, *before.paths.shape)))
    mean = system.known_mean(before.lags, x) + system.in_mean(paths)
    sds = np.exp(system.log_variance(paths) / 2)
    shocks = times(np.linalg.inv(root[:, :known, :known]), ((y - mean) / sds)[..., seen])
    log_sds = np.log(sds[..., seen] * np.diagonal(root, 0, 1, 2)[:, :known]).sum(-1)
    scores = log_density((shocks**2).sum(-1), log_sds, known, system.nu).T.ravel()
    parents, tried = np.divmod(evenly_spaced(scipy.special.softmax(scores), count), CANDIDATES)

    system, shocks, chosen = system.take(parents), shocks[tried, parents], (tried, parents)
    rest = rng.normal(size=(count, len(y) - known))
    if np.isfinite(system.nu).all():
        scales = (system.nu + (shocks**2).sum(1)) / rng.chisquare(system.nu + known, count)
        rest *= np.sqrt(scales)[:, None]
    errors = times(root[parents % len(root)], np.hstack([shocks, rest]))[:, np.argsort(order)]
    row = np.where(seen, y, mean[chosen] + sds[chosen] * errors)
    after = Particles(system, paths[chosen], shifted(before.lags[parents], row))
    score = scipy.special.logsumexp(scores) - np.log(len(scores))
    return Filtered(after, parents, score if known else np.nan)


def filter_table(
    y: pd.DataFrame, X: HostArray, system: System, lags: int, how: Filtering
) -> Filter:
    """Filter a table at the parameters of a `system` of one draw."""
    if how.method == "grid":
        raise InputError("A VAR has too many paths for a grid. Use method='particle'.")
    values, rng = y.to_numpy(), np.random.default_rng(how.seed)
    if len(gaps := np.argwhere(np.isnan(values[:lags]))):
        raise InputError(
            f"The filter conditions on the first {lags} row(s), and {y.columns[gaps[0, 1]]!r} is "
            f"missing at {place(y.index, gaps[0, 0])}. Start Y later."
        )
    paths = system.stationary_paths(rng.normal(size=(how.particles, y.shape[1] + 1)))
    particles = Particles(system, paths, np.tile(values[:lags][::-1].ravel(), (len(paths), 1)))
    scores, sds = np.full(len(y), np.nan), np.full(y.shape, np.nan)
    for date in range(lags, len(y)):
        particles, _, scores[date] = assimilate(rng, particles, values[date], X[date])
        sds[date] = np.exp(system.log_variance(particles.paths) / 2).mean(0)
    by_date = pd.Series(scores, y.index, name="log_predictive")
    return Filter(by_date.sum(), by_date, pd.DataFrame(sds, y.index, y.columns), None, "particle")
