"""Responses to identified shocks, and the shares of variance and of history that they explain."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError, check_count
from jaxsv.families.var.dynamics import System, times
from jaxsv.families.var.signs import Signs, draw_rotations
from jaxsv.results.forecast import MOST_CELLS

UNCERTAINTY, OTHER = "uncertainty", "other shocks"
MOST_GROWTH = 2.0
"""A draw explodes if its largest root compounds over the sample to so many times the median's."""


def check_steps(steps: int, least: int, cells: int) -> int:
    """Refuse more steps than fit in memory, at so many values a step."""
    if (steps := check_count("steps", steps, least)) > (most := MOST_CELLS // cells):
        raise InputError(f"With {cells:,} values a step, steps can be at most {most:,}.")
    return steps


class Shocks(NamedTuple):
    """Each draw's identified shocks, at some volatility."""

    system: System
    sds: HostArray
    """Those of the errors, as (draw, series)."""
    rotation: HostArray
    """From the named shocks to those of the Cholesky factor, as (draw, series, shock)."""
    names: pd.Index

    @property
    def partial(self) -> bool:
        """Whether some shocks have no name."""
        return len(self.names) < self.sds.shape[1]

    def responses(self, steps: int) -> HostArray:
        """Return those to shocks of one standard deviation, as (draw, step, series, shock)."""
        impact = self.sds[..., None] * self.system.root @ self.rotation
        return self.system.moving_average(steps, impact)

    def unrotated(self) -> "Shocks":
        return self._replace(rotation=np.eye(self.sds.shape[1])[None])


def identify(
    rng: np.random.Generator, system: System, h: HostArray, names: pd.Index, signs: Signs | None
) -> Shocks:
    """Identify shocks at the log-variances `h`: by any signs, or else by the Cholesky factor."""
    shocks = Shocks(system, np.exp(h / 2), np.eye(len(names))[None], names)
    if signs is None:
        return shocks
    check_steps(signs.steps, 1, system.root.size)
    rotation = draw_rotations(rng, shocks.responses(signs.steps), signs)
    return shocks._replace(rotation=rotation, names=signs.shocks)


def path_responses(system: System, steps: int) -> HostArray:
    """Return the responses to each path's innovation, as (draw, step, series, path)."""
    series = system.mu.shape[1]
    through_mean = system.moving_average(steps, system.beta[..., None])
    responses = (
        through_mean * (system.sigma * np.append(np.ones(series) / series, 1))[:, None, None]
    )
    for step in range(1, steps):
        responses[:, step] += system.phi[:, None] * responses[:, step - 1]
    return responses


def _with_others(shocks: Shocks, others: list[str]) -> list:
    """Name the shocks and then the other sources, which yield to a shock of the same name."""
    return [*shocks.names, *(f"{x} (model)" if x in shocks.names else x for x in others)]


def variance_shares(shocks: Shocks, steps: int, in_mean: bool) -> tuple[HostArray, list]:
    """Return the shares of each forecast's variance as (draw, step, series, source), by name."""
    variances = [shocks.responses(steps) ** 2]
    names: list[str] = []
    if shocks.partial:
        rest = (shocks.unrotated().responses(steps) ** 2).sum(3) - variances[0].sum(3)
        variances, names = [*variances, rest[..., None]], [*names, OTHER]
    if in_mean:
        of_paths = (path_responses(shocks.system, steps) ** 2).sum(3, keepdims=True)
        variances, names = [*variances, of_paths], [*names, UNCERTAINTY]
    totals = np.concatenate(variances, 3).cumsum(1)
    return totals / totals.sum(3, keepdims=True), _with_others(shocks, names)


class History(NamedTuple):
    """The past of some draws, after the first `lags` rows, with dates on the first axis."""

    lags: HostArray
    """Those of the first date."""
    X: HostArray
    in_mean: HostArray
    errors: HostArray
    h: HostArray


class Parts(NamedTuple):
    """The mean part of y that each source made."""

    means: HostArray
    """As (time, series, source)."""
    sources: list
    exploding: HostArray
    """Marks the draws that were left out because they explode."""


def contributions(shocks: Shocks, history: History, in_mean: bool) -> Parts:
    """Run each source's part through the lags, and average over the draws."""
    system, count = shocks.system, len(shocks.sds)
    growth = len(history.h) * np.log(np.maximum(system.largest_roots(), 1))
    met = np.broadcast_to(np.isfinite(shocks.rotation[:, 0, 0]), count)
    exploding = met & (growth > np.median(growth[met]) + np.log(MOST_GROWTH))
    directions = system.root @ shocks.rotation
    unmix = shocks.rotation.swapaxes(1, 2) @ np.linalg.inv(system.root)
    present = {OTHER: shocks.partial, UNCERTAINTY: in_mean, "X": history.X.size, "baseline": True}
    names = _with_others(shocks, [name for name, there in present.items() if there])
    lags, means = np.zeros((count, history.lags.shape[1], len(names))), []
    lags[..., -1] = history.lags
    for x, of_paths, errors, h in zip(*history[1:], strict=True):
        sds = np.exp(h / 2)
        named = sds[..., None] * directions * times(unmix, errors / sds)[:, None]
        rest = errors - named.sum(2), of_paths, system.coef @ x, system.intercept
        others = [part for part, there in zip(rest, present.values(), strict=True) if there]
        parts = system.ar @ lags + np.dstack([named, *others])
        lags = np.hstack([parts, lags])[:, : lags.shape[1]]
        means.append(parts[met & ~exploding].mean(0))
    return Parts(np.array(means), names, exploding)
