"""The first tuning of a VAR's sampler, and what it learns in warm-up. Both run on the host."""

import os

import jax
import numpy as np
import scipy

from jaxsv._types import HostArray, Key
from jaxsv.core.sampler import Window
from jaxsv.core.transport.tuning import next_repeats
from jaxsv.families.var.posterior import Hyper, VARPosterior, scalar_sizes, to_position
from jaxsv.families.var.sampler.moments import Moments
from jaxsv.families.var.sampler.preconditioner import Regression
from jaxsv.families.var.sampler.transport import Sites, Tuning, Whitening

MOST_GRADIENTS = 200
TARGET_ACCEPTANCE, DURATION = float(os.environ.get("ACC", 0.85)), float(os.environ.get("DUR", 5.0))
REMADE = 4
"""The windows after which the transport is made anew. Chains settle in the one that remains."""


def _filled(missing: HostArray, posterior: VARPosterior) -> HostArray:
    y, cells = np.array(posterior.data.y), posterior.data.cells
    real = cells.real > 0
    y[cells.series[real], cells.row[real]] = missing[real]
    return y


def _regression(means: Moments, posterior: VARPosterior) -> tuple[Regression, HostArray]:
    """Return the regression at the mean volatilities, and its left-hand side."""
    y, prior = _filled(np.asarray(means.missing), posterior), posterior.prior
    precision = prior.precision / np.append(1, means.hyper.shrink)[:, None, None] ** 2
    fields: tuple = (posterior.design(y), np.sqrt(means.precision), means.hyper.unmix, precision)
    return Regression(*fields, prior.free), y[:, posterior.model.lags :]  # type: ignore[call-arg]


def _with_correlation(hyper: Hyper, covariance: HostArray, posterior: VARPosterior) -> Hyper:
    prior = posterior.prior
    root = np.linalg.cholesky(covariance) if prior.correlation_free else prior.correlation_rows
    root = root / np.linalg.norm(root, axis=1, keepdims=True)
    return hyper._replace(root=root, unmix=np.linalg.inv(root))


def _first_guess(posterior: VARPosterior) -> Moments:
    """Alternate weighted least squares with moving averages of the squared residuals."""
    prior, model, series, counted = (
        posterior.prior,
        posterior.model,
        posterior.series,
        posterior.counted,
    )
    sizes, dates = scalar_sizes(model, series), int(counted.sum())
    _, phi, sigma, _, nu, shrink = np.split(
        prior.marginals.guess, np.cumsum([*sizes.values()])[:-1]
    )
    zero, daily = np.zeros(series), np.zeros((series, len(counted)))
    fields: tuple = (zero, phi, sigma, zero, nu[0], shrink, np.eye(series), np.eye(series))
    fields = (
        1.0,
        Hyper(*fields),
        prior.mean,
        daily,
        daily,
        daily + counted,
        posterior.data.cells.guess,
        None,
    )
    means = Moments(*fields)
    for _ in range(4):
        regression, y = _regression(means, posterior)
        pull = regression.pull(y - prior.mean @ regression.design)
        coefficients = prior.mean + regression.solve(pull[None], *regression.factors()[:2])[0]
        errors = (y - coefficients @ regression.design)[:, :dates]
        squares = errors**2 + 0.02 * np.mean(np.abs(errors), 1, keepdims=True) ** 2 + 1e-12
        h = scipy.ndimage.gaussian_filter1d(np.log(squares), 4) + 0.9
        mu, loadings = h.mean(1), model.loadings(series)
        h = mu[:, None] + loadings @ np.linalg.pinv(loadings) @ (h - mu[:, None])
        standard = errors * np.exp(-h / 2)
        trust = (nu + series) / (nu + (standard**2).sum(0))
        covariance = trust * standard @ standard.T + series * np.eye(series)
        hyper = _with_correlation(means.hyper._replace(mu=mu), covariance, posterior)
        h, precision = (
            np.pad(x, ((0, 0), (0, len(counted) - dates))) for x in (h, trust / np.exp(h))
        )
        means = means._replace(hyper=hyper, coefficients=coefficients, h=h, precision=precision)
    return means


def _correlation_whitening(root: HostArray, dates: int) -> HostArray:
    """Return a root of the covariance of the correlation's coordinates, by the delta method."""
    rows = root / np.diag(root)[:, None]
    (i, j), (k, m) = np.tril_indices(len(root), -1), np.tril_indices(len(root))
    i, j, ratio = i[:, None], j[:, None], np.diag(root)
    # The factor moves by `root` times a triangle of independent errors.
    slopes = (j == m) * root[i, k] / ratio[i] - ((i == k) & (k == m)) * rows[i, j]
    slopes = slopes / np.sqrt(dates * (1 + (k == m)))
    return np.linalg.cholesky(slopes @ slopes.T)


def _transport(means: Moments, level: float, posterior: VARPosterior) -> dict:
    """Return the fields of a tuning that follow from the means of the unknowns."""
    model, prior, hyper = posterior.model, posterior.prior, means.hyper
    regression = _regression(means, posterior)[0]
    typical, uncertainty = np.array(means.coefficients), means.h.mean(0) - level
    if model.intercept:
        typical[:, -1] -= prior.free[:, -1] * hyper.beta * (hyper.mu.mean() - level)
    shocks = hyper.unmix @ (hyper.beta[:, None] * regression.weight) / posterior.series
    of_mean = (shocks**2).sum() / posterior.counted.sum()
    return {
        "typical": hyper,
        "coefficients": regression.coefficient_map(typical, uncertainty if model.in_mean else None),
        "sites": Sites(
            means.h, means.slope, regression.weight, regression.design.T, of_mean, np.float64(level)
        ),
    }


def _whitening(
    mean: HostArray, root: HostArray, hyper: Hyper, posterior: VARPosterior
) -> Whitening:
    """Return the whitening of the position, from the mean and a root of its scalars."""
    below, free = np.tril_indices(posterior.series, -1), posterior.prior.correlation_free
    pairs = (hyper.root / np.diag(hyper.root)[:, None])[below] * free
    of_pairs = _correlation_whitening(hyper.root, posterior.counted.sum() + posterior.prior.df)
    roots: tuple = (root, of_pairs if free else np.eye(len(pairs)))
    return Whitening(np.append(mean, pairs), roots, tuple(map(np.linalg.inv, roots)))


def prepare(key: Key, posterior: VARPosterior) -> Tuning:
    """Make the first tuning, whose step sizes range widely."""
    means, marginals, series = _first_guess(posterior), posterior.prior.marginals, posterior.series
    values = np.array(marginals.guess)
    mu = means.hyper.mu + 2 * np.log(posterior.scale[:-1, 0])
    values[:series] = np.where(marginals.ends[:series] == 0, mu, values[:series])
    sds = np.where(marginals.free, 0.1, 1.0)
    return Tuning(
        whitening=_whitening(to_position(marginals, values), np.diag(sds), means.hyper, posterior),
        **_transport(means, means.hyper.mu.mean(), posterior),
        step_size=np.float64(0.1),
        spread=np.float64(4.0),
        duration=np.float64(DURATION),
        repeats=np.int64(0),
        version=np.int64(0),
    )


def _next_step_size(stats: dict, spread: float) -> float:
    """Fit the rate of acceptance to the step size, and return the size that meets the target."""
    sizes, rates = stats["step_size"], stats["acceptance_rate"]
    candidates = sizes.max() * np.geomspace(1 / 100, 2, 200)
    # Energy errors of sd s are accepted at the rate 2 Phi(-s / 2), and s grows as the size squared.
    quantile = scipy.special.ndtri(TARGET_ACCEPTANCE / 2)
    fitted = 2 * scipy.special.ndtr(quantile * (sizes / candidates[:, None]) ** 2)
    return min(candidates[((fitted - rates) ** 2).sum(1).argmin()] * np.exp(spread / 3), 0.8)


def _power(matrix: HostArray, power: float) -> HostArray:
    roots, vectors = np.linalg.eigh(matrix)
    return vectors * roots**power @ vectors.T


def _scalars_root(draws: HostArray, gradient: HostArray, old: HostArray) -> HostArray:
    """Return a root of the geometric mean of the draws' covariance and the gradients' precision."""
    weight = len(draws) / (len(draws) + 3 * len(old))
    covariance = np.cov(draws.T) + 1e-2 * np.diag((old**2).sum(1))
    covariance, gradient = (
        weight * x + (1 - weight) * np.diag(np.diag(x)) for x in (covariance, gradient)
    )
    half, inverse = _power(gradient, 0.5), _power(gradient, -0.5)
    return np.linalg.cholesky(inverse @ _power(half @ covariance @ half, 0.5) @ inverse)


def adapt(tuning: Tuning, window: Window, posterior: VARPosterior) -> Tuning:
    """Remake the transport about the window's means, and choose the step size."""
    posterior, version = jax.device_get(posterior), tuning.version + 1
    spread = 2.0 if version < 3 else 0.7
    size = _next_step_size(window.stats, spread)
    tuning = tuning._replace(step_size=np.float64(size), spread=np.float64(spread), version=version)
    if version >= REMADE - 1:
        tuning = tuning._replace(repeats=np.int64(1))
    if version > REMADE:
        scalars = window._replace(
            positions=window.positions[:, : len(tuning.whitening.roots[0])], states=None
        )
        most = max(MOST_GRADIENTS * size // DURATION, 1)
        if os.environ.get("V"):
            print("repeats", next_repeats(tuning.repeats, scalars))
        return tuning._replace(
            repeats=np.int64(
                min(next_repeats(tuning.repeats, scalars), most, int(os.environ.get("R", 99)))
            )
        )
    sums = jax.tree.map(lambda *x: np.sum(x, 0), *(state.sums for state in window.states))
    means = jax.tree.map(lambda x: x / sums.count, sums)
    hyper = _with_correlation(means.hyper, means.hyper.root @ means.hyper.root.T, posterior)
    count = len(means.gradient)
    draws = window.positions[:, :count]
    root = _scalars_root(draws, means.gradient, tuning.whitening.roots[0])
    if os.environ.get("V") and version == 4:
        print(np.sqrt(draws.var(0) * np.diag(means.gradient)).round(1))
    return tuning._replace(
        whitening=_whitening(draws.mean(0), root, hyper, posterior),
        **_transport(means._replace(hyper=hyper), tuning.sites.level, posterior),
    )
