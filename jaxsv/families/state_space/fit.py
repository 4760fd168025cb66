"""`StateSpaceFit`: a fit that has states beside its paths."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import InputError, check_flag
from jaxsv.families.declared.fit import PLOTS, PathFit, place_of
from jaxsv.families.declared.saving import encode_start, encode_structure
from jaxsv.families.state_space import states
from jaxsv.families.state_space.problem import StateSpaceProblem
from jaxsv.families.state_space.ties import find_ties, tick_of_ties
from jaxsv.plots.canvas import checks_options
from jaxsv.plots.paths import plot_paths
from jaxsv.results import fit_plots
from jaxsv.storage import fits
from jaxsv.storage.netcdf import Group
from jaxsv.storage.prior_codec import encode_priors
from jaxsv.storage.runs import coordinates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SMOOTHER, FILTER = range(50, 52)  # random streams
VOLATILITIES = {
    "h": "volatility",
    "noise": "volatility of the noise",
    "trend": "volatility of the trend",
}
MOST_PANELS = 8


@checks_options
def _states(fit: "StateSpaceFit") -> "Figure":
    model, labels = fit._problem.model, fit._problem.state_labels
    if model.trend is None:
        tables = {label: fit.state(label) for label in labels[:MOST_PANELS]}
        tables |= {f"path {name}": fit.path(name) for name in model.names}
        subject = "States" if len(labels) <= MOST_PANELS else f"First {MOST_PANELS} states"
        return plot_paths(fit.y, tables, fit_plots.heading(subject, fit))
    tables = {VOLATILITIES[x]: fit.volatility(x) for x in model.names if x in VOLATILITIES}
    tables |= {label: fit.state(label) for label in labels if label.startswith(("beta", "coef"))}
    return plot_paths(fit.y, tables, fit_plots.heading("Trend", fit), fit.state("trend"))


class StateSpaceFit(PathFit):
    """The fit of a `StateSpaceModel` or a `TrendModel`: the paths of a `DensityFit`, and states.

    Example:
        >>> fit = sv.fit(y, "ucma")
        >>> fit.state("trend").columns.tolist()
        ['mean', 'sd', 'q2.5', 'q50', 'q97.5']
        >>> trend = fit.state_draws("trend")
        >>> (trend[..., -1] > trend[..., 0]).mean()  # the probability that the trend rose
    """

    _problem: StateSpaceProblem
    _plots = {"states": _states} | PLOTS

    def state(self, name: str | None = None, *, filtered: bool = False) -> pd.DataFrame:
        """Give the posterior of a state on each date, given the whole series.

        Args:
            name: Such as `"trend"`, or `"coef[rate]"` for one of a list. A single state needs none.
            filtered: Whether to give each date's state given y up to that date alone. That comes
                from a particle filter, with the parameters at their posterior mean.

        Returns:
            A DataFrame on the index of `y`, with the mean, the standard deviation and quantiles.
        """
        place, index = self._state_place(name), self._problem.y.index
        if not check_flag("filtered", filtered):
            return pd.DataFrame({x: self._tables[x][place] for x in states.COLUMNS}, index)
        self._problem.model.require("A filtered state")
        rows = states.filtered_table(
            self._stream(None, FILTER), self._problem.posterior, self._means, place
        )
        return pd.DataFrame(rows, index, states.COLUMNS)

    def state_draws(self, name: str | None = None) -> HostArray:
        """Give whole draws of a state, from the simulation smoother.

        Args:
            name: The name of the state, as for `state`.

        Returns:
            An array (chain, kept draw, time). Its draws match those of the other states, and those
            of `to_arviz(paths=True)`.
        """
        return self._smoothed[1][:, :, self._state_place(name)].copy()

    def volatility(self, name: str | None = None) -> pd.DataFrame:
        """Give the posterior of exp(h/2) on each date, for a path of log-variances.

        Args:
            name: The name of the path. In a `TrendModel` the default is that of the noise.

        Returns:
            A DataFrame with the columns of `Fit.volatility`.
        """
        model = self._problem.model
        return super().volatility(model.names[0] if name is None and model.trend else name)

    def outliers(self) -> pd.DataFrame:
        """Show which dates a `TrendModel` with `outliers=True` takes for outliers.

        Returns:
            A DataFrame on the index of `y`, with the posterior mean `error_scale`.
        """
        model = self._problem.model
        if not (model.trend and model.trend.outliers):
            raise InputError(f"{model} has no error scales or jumps. Use fit.residuals().")
        scale = np.exp(self._one_path("outlier").kept[:, :, 0], dtype=float).mean((0, 1))
        return pd.DataFrame({"error_scale": scale, "jump_prob": 0.0}, self._problem.y.index)

    def plot(self, kind: str = "states", **options: Any) -> "Figure":
        """Draw the fit.

        Args:
            kind: `"states"`, for y above the states and paths, or a kind of `DensityFit.plot`.
            **options: The options of that kind, which `docs/reference/plots.md` lists.

        Returns:
            The Matplotlib figure.
        """
        return super().plot(kind, **options)

    def _state_place(self, name: str | None) -> int:
        labels = self._problem.state_labels
        entries = [x for x in labels if name is None or x.startswith(f"{name}[")]
        if len(entries) > 1:
            raise InputError(f"The model has the states {entries}. Name one: {entries[0]!r}.")
        column = f"coef[{name}]"
        if entries:
            name = entries[0]
        elif name not in labels and column in labels:
            name = column
        return place_of("state", name, labels)

    @cached_property
    def _smoothed(self) -> tuple[HostArray, HostArray]:
        self._problem.model.require("A draw of the states")
        return states.smoothed_states(
            self._stream(None, SMOOTHER), self._problem.posterior, self._run
        )

    @cached_property
    def _tables(self) -> Mapping[str, HostArray]:
        return self._problem.saved_states or states.smoothed_tables(*self._smoothed)

    @property
    def _whole_draws(self) -> dict[str, HostArray]:
        if not self._problem.model.has_code:
            return super()._whole_draws
        return super()._whole_draws | self._problem.model.by_state(self._smoothed[1])

    def _family_part(self) -> fits.FamilyPart:
        problem, source = self._problem, self._problem.model.source
        if trend := problem.model.trend:
            stored: dict[str, Any] = {"trend": asdict(trend)}
        else:
            stored = encode_structure(problem, self._run)
            stored["states"] = encode_priors(source.states, {})
            stored["feedback"] = bool(source.feedback)
        axes = {"state": problem.state_labels, "time": problem.y.index}
        tables = {column: (tuple(axes), x) for column, x in self._tables.items()}
        groups = {"states": Group(tables, coordinates(axes))}
        return fits.FamilyPart({"model": stored | encode_start(problem)}, groups)

    def _forecast_notes(self, y: HostArray) -> list[str]:
        fed, past = y[:, :-1], self._problem.y
        beyond = ((fed < past.min()) | (fed > past.max())).any(1).mean()
        note = (
            f"In {100 * beyond:.2g}% of the futures y leaves the range of the data. Its feedback "
            f"is then held at the end of that range, an approximation that keeps h from exploding."
        )
        return [note] if beyond and self._problem.model.feedback else []

    def _likely_cause(self) -> str:
        trend = self._problem.model.trend
        if (trend and trend.tick) or not (tick := tick_of_ties(y := self._problem.y.to_numpy())):
            return ""
        remedy = f"Fit with tick={tick:g}" if trend else f"Add {tick:g}**2 / 12 to obs_cov"
        return (
            f"The likely cause is that y repeats its last value on {find_ties(y).mean():.0%} of "
            f"its dates, and such ties let the variance fall to zero. {remedy}, for the rounding."
        )

    def _data_notes(self) -> list[str]:
        notes, trend = super()._data_notes(), self._problem.model.trend
        if notes and self._problem.model.feedback:
            notes.append("A missing value gives no feedback to the next date's h.")
        if seasons := self._problem.regressors.seasons:
            notes.append(seasons.describe())
        if trend and trend.tick:
            notes.append(
                f"y is taken to be rounded to steps of {trend.tick:g}. As an approximation, the "
                f"error of rounding is normal."
            )
        return notes
