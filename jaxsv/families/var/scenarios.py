"""Draws of the dates ahead, free or conditioned on some of their values.

Given the parameters, the volatilities and the error scales, the dates ahead are jointly normal. A
condition therefore has a likelihood, which reweights those three, and then shifts the shocks.
"""

from typing import NamedTuple

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.core.resampling import evenly_spaced
from jaxsv.families.var.dynamics import Particles, times

KEPT_SHARE, MOVES, MOST_STAGES = 0.5, 15, 20
"""A stage takes in as much of the likelihood as leaves this share of the draws effective."""


class Volatilities(NamedTuple):
    """The randomness ahead apart from the shocks, with the posterior draw that each row extends."""

    draw: HostArray
    normals: HostArray
    """Those that move the paths, as (step, row, path)."""
    scales: HostArray
    """The square roots of the error scales, as (step, row)."""

    def take(self, rows: HostArray) -> "Volatilities":
        return Volatilities(self.draw[rows], self.normals[:, rows], self.scales[:, rows])


def draw_volatilities(
    rng: np.random.Generator, start: Particles, steps: int, draw: HostArray
) -> Volatilities:
    """Draw what moves the volatilities of these posterior draws."""
    normals = rng.normal(size=(steps, len(draw), start.paths.shape[1]))
    nu_alone = start.system._replace(nu=start.system.nu[draw])
    return Volatilities(draw, normals, nu_alone.error_scales(rng, normals.shape[:2]))


class Ahead(NamedTuple):
    """What some volatilities make of each step's innovation, as (step, row, series)."""

    h: HostArray
    mean: HostArray
    sd: HostArray

    @classmethod
    def of(cls, start: Particles, volatilities: Volatilities) -> "Ahead":
        """Work it out for particles that have a row for each row of the volatilities."""
        paths = start.paths_ahead(volatilities.normals)
        h = start.system.log_variance(paths)
        return cls(h, start.system.in_mean(paths), np.exp(h / 2) * volatilities.scales[..., None])

    def unfold(self, start: Particles, X: HostArray, shocks: HostArray) -> HostArray:
        """Return y, given standard normal shocks."""
        return start.unfold(X, self.mean + self.sd * times(start.system.root, shocks))


class Condition:
    """Values of y on the dates ahead, as (step, series) with NaN where it is free."""

    def __init__(self, start: Particles, X: HostArray, values: HostArray) -> None:
        (steps, series), count = np.nonzero(np.isfinite(values)), len(start.paths)
        self._reach = reach = int(steps.max()) + 1
        identity = np.tile(np.eye(values.shape[1]), (count, 1, 1))
        waits = steps[:, None] - np.arange(reach)
        # How each step's innovation moves each fixed value, as (draw, value, step, series).
        self._effects = start.system.moving_average(reach, identity)[:, waits, series[:, None]]
        self._effects *= (waits >= 0)[..., None]
        drift = start.unfold(X[:reach], np.zeros(reach))
        self._gaps = values[steps, series] - drift[steps, :, series].T
        # The lags have done their part, and would be most of what each resampling copies.
        self._start = start._replace(system=start.system._replace(ar=start.system.ar[..., :0]))

    def _regression(self, volatilities: Volatilities) -> tuple[HostArray, HostArray, HostArray]:
        """Return the fixed values' loadings on the shocks, their root, and their distances."""
        start, effects = self._start.take(volatilities.draw), self._effects[volatilities.draw]
        _, mean, sd = (x[: self._reach].swapaxes(0, 1) for x in Ahead.of(start, volatilities))
        gaps = self._gaps[volatilities.draw] - np.einsum("dvts,dts->dv", effects, mean)
        loadings = ((effects * sd[:, None]) @ start.system.root[:, None]).reshape(*gaps.shape, -1)
        return loadings, np.linalg.cholesky(loadings @ loadings.swapaxes(1, 2)), gaps

    def log_likelihood(self, volatilities: Volatilities) -> HostArray:
        _, root, gaps = self._regression(volatilities)
        squares = (np.linalg.solve(root, gaps[..., None]) ** 2).sum((1, 2))
        return -squares / 2 - np.log(np.diagonal(root, 0, 1, 2)).sum(1)

    def shocks(self, volatilities: Volatilities, free: HostArray) -> HostArray:
        """Turn standard normal shocks into a draw of them given the condition."""
        loadings, root, gaps = self._regression(volatilities)
        gaps = gaps - times(loadings, free[: self._reach].swapaxes(0, 1).reshape(len(gaps), -1))
        pulls = np.linalg.solve(root.swapaxes(1, 2), np.linalg.solve(root, gaps[..., None]))
        shift = (loadings.swapaxes(1, 2) @ pulls).reshape(len(gaps), self._reach, -1)
        return free + np.pad(shift.swapaxes(0, 1), ((0, len(free) - self._reach), (0, 0), (0, 0)))

    def _proposal(self, rng: np.random.Generator, old: Volatilities) -> Volatilities:
        """Let each row take another posterior draw, or nudge its normals, or its log scales."""
        count, nu = len(old.draw), self._start.system.nu
        kind = rng.choice(3 if np.isfinite(nu).all() else 2, count)
        draw = np.where(kind == 0, rng.integers(len(nu), size=count), old.draw)
        turn = ((kind == 1) * rng.uniform(size=count))[:, None]
        normals = np.cos(turn) * old.normals + np.sin(turn) * rng.normal(size=old.normals.shape)
        nudges = (kind == 2) * rng.normal(0, self._reach**-0.5 / 3, old.scales.shape)
        return Volatilities(draw, normals, old.scales * np.exp(nudges))

    def _log_prior(self, volatilities: Volatilities) -> HostArray:
        """Return the density of the log error scales. A nudge leaves that of the normals alone."""
        if np.isinf(shape := self._start.system.nu[volatilities.draw] / 2).all():
            return np.zeros(len(shape))
        gamma = shape / volatilities.scales**2
        return (shape * np.log(gamma) - gamma - scipy.special.gammaln(shape)).sum(0)

    def reweighted(self, rng: np.random.Generator, rows: Volatilities) -> Volatilities | None:
        """Draw the volatilities given the condition, or return None if it is out of their reach.

        This is sequential Monte Carlo with tempering (Del Moral, Doucet and Jasra 2006). The
        likelihood enters in stages, and Metropolis moves restore the variety that each one costs.
        """
        steps, rows = (
            len(rows.scales),
            Volatilities(rows.draw, *(x[: self._reach] for x in rows[1:])),
        )
        scores, power, count = self.log_likelihood(rows), 0.0, len(rows.draw)
        for _ in range(MOST_STAGES):
            gain = 1 - power
            while (
                (weights := scipy.special.softmax(gain * scores)) ** 2
            ).sum() * count > 1 / KEPT_SHARE:
                gain *= 0.8
            power, kept = power + gain, np.asarray(evenly_spaced(weights, count))
            rows, scores = rows.take(kept), scores[kept]
            for _ in range(MOVES):
                new = self._proposal(rng, rows)
                new_scores = self.log_likelihood(new)
                of_scales = self._log_prior(new) - self._log_prior(rows)
                taken = -rng.exponential(size=count) < power * (new_scores - scores) + of_scales
                masks = taken, taken[:, None], taken
                rows = Volatilities(*map(np.where, masks, new, rows))
                scores = np.where(taken, new_scores, scores)
            if power > 1 - 1e-9:
                later = draw_volatilities(rng, self._start, steps - self._reach, rows.draw)
                return Volatilities(
                    rows.draw, *map(np.vstack, zip(rows[1:], later[1:], strict=True))
                )
        return None
