"""What a VAR expects on one date of a backtest."""

import numpy as np
import scipy

from jaxsv._types import HostArray
from jaxsv.analysis.forecast.risk import Position
from jaxsv.analysis.forecast.scoring import crps
from jaxsv.core.predictive import Predictive, even_mixture
from jaxsv.errors import InputError
from jaxsv.families.var.dynamics import Particles, times
from jaxsv.families.var.filtering import log_density
from jaxsv.families.var.scenarios import Ahead, draw_volatilities
from jaxsv.results.outlook import JointOutlook, JointScores

SCENARIOS = 8000


class VAROutlook(JointOutlook):
    """A mixture over draws and volatilities, given which the dates ahead are normal."""

    def __init__(self, rng: np.random.Generator, start: Particles, X: HostArray) -> None:
        self._rng, self._start, self._X = rng, start, X
        self.trading = np.ones(start.system.mu.shape[1], bool)

    def _mixture(self, summed: bool, scaled: bool) -> tuple[HostArray, HostArray]:
        """Return the means and covariances of the last date, or of the sum over all dates.

        Unless they are `scaled`, the covariances leave out the error scales.
        """
        start, steps, count = self._start, len(self._X), len(self._start.paths)
        identity = np.tile(np.eye(len(self.trading)), (count, 1, 1))
        effects, drift = (
            start.system.moving_average(steps, identity),
            start.unfold(self._X, np.zeros(steps)),
        )
        effects, drift = (effects.cumsum(1), drift.sum(0)) if summed else (effects, drift[-1])
        effects, means, covariances = effects[:, ::-1].swapaxes(0, 1), [], []
        for _ in range(-(-SCENARIOS // count)):
            drawn = draw_volatilities(self._rng, start, steps, np.arange(count))
            ahead = Ahead.of(start, drawn._replace(scales=drawn.scales**scaled))
            loadings = effects * ahead.sd[:, :, None] @ start.system.root
            means.append(drift + times(effects, ahead.mean).sum(0))
            covariances.append((loadings @ loadings.swapaxes(2, 3)).sum(0))
        return np.concatenate(means), np.concatenate(covariances)

    def joint(self, y: HostArray) -> JointScores:
        # One date has one error scale, which the t distribution integrates out.
        mean, covariance = self._mixture(summed=False, scaled=len(self._X) > 1)
        system = self._start.system
        nu = np.resize(system.nu if len(self._X) == 1 else np.inf, len(mean))
        seen, sd = np.isfinite(y), np.sqrt(np.diagonal(covariance, 0, 1, 2))
        root = np.linalg.cholesky(covariance[:, seen][..., seen])
        squares = (np.linalg.solve(root, (y - mean)[:, seen, None]) ** 2).sum((1, 2))
        log_sds = np.log(np.diagonal(root, 0, 1, 2)).sum(1)
        together = log_density(squares, log_sds, int(seen.sum()), nu)
        apart = log_density(((y - mean) / sd) ** 2, np.log(sd), 1, nu[:, None])
        scores = scipy.special.logsumexp(np.column_stack([together, apart]), 0) - np.log(len(mean))
        scales = system._replace(nu=nu).error_scales(self._rng, nu.shape)
        draws = mean + sd * scales[:, None] * self._rng.normal(size=mean.shape)
        pit = scipy.special.stdtr(nu[:, None], (y - mean) / sd).mean(0)
        by_series = {"mean": mean.mean(0), "sd": draws.std(0), "log_score": scores[1:]}
        by_series |= {"crps": crps(draws, y), "pit": pit}
        return JointScores(scores[0] if seen.any() else np.nan, by_series)

    def total(self, weights: HostArray) -> Predictive:
        mean, covariance = self._mixture(summed=True, scaled=True)
        return even_mixture(mean @ weights, covariance @ weights @ weights)

    def risk(
        self, total: Predictive, weights: HostArray, level: float, position: Position
    ) -> tuple[float, float]:
        if position.whole is not None:
            raise InputError("A VAR does not compound each holding. Leave out simple=.")
        return super().risk(total, weights, level, position)

    def covariance(self) -> HostArray:
        mean, covariance = self._mixture(summed=True, scaled=True)
        return covariance.mean(0) + np.cov(mean.T)
