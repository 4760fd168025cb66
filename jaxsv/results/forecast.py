"""`Forecast`: draws of the days ahead, and the risk that they imply."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.summary import QUANTILES, describe
from jaxsv.analysis.forecast import scenarios
from jaxsv.analysis.forecast.prediction import resumed
from jaxsv.analysis.forecast.risk import Position, check_level
from jaxsv.analysis.forecast.scenarios import Scenarios
from jaxsv.core.dynamics import Outcome, Particles
from jaxsv.core.predictive import Predictive
from jaxsv.core.shape import Shape
from jaxsv.errors import InputError, check_choice, check_count, check_flag
from jaxsv.inputs.arguments import Inputs
from jaxsv.inputs.arrays import as_series
from jaxsv.inputs.calendar import future_dates
from jaxsv.inputs.problem import SeriesProblem
from jaxsv.inputs.regressors import future_regressors
from jaxsv.inputs.risk.position import make_position
from jaxsv.plots.canvas import checks_options
from jaxsv.plots.forecasts import FAN_LEVELS, SUBJECTS, plot_fan
from jaxsv.results.display import Displayed, Report
from jaxsv.runner.chains.chunk import Record
from jaxsv.runner.seeds import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_CELLS = 10**8
RISK_SCENARIOS, RISK_CELLS = 2**16, 2**21
"""The scenarios behind the risk figures by default, and the most days that they have in all."""
SMOOTH = ("y", "cumulative_y")
"""The quantities whose last shock is integrated out."""
OVERFLOW = "The forecast overflowed. Use fewer steps, or tighter priors on phi and sigma."


class Forecast(Displayed):
    """Simulated futures of one series, as `Fit.forecast` returns them.

    Each future starts from a posterior draw, so the uncertainty of the parameters is included.
    If the fit has a measure, the shocks of y are reshaped as `Fit.forecast` describes.

    Attributes:
        y: The series, as (future, step).
        h: Its log-variance, as (future, step). For a model with named paths it is a dictionary.
        measure: The measure of each day's variance as (future, step), or None if the fit had none.
        index: The dates ahead where `y` has a calendar, and otherwise the steps from 1.

    Example:
        >>> forecast = sv.fit(y, "svml").forecast(10)
        >>> forecast.cumulative_y.shape
        (4000, 10)
        >>> forecast.value_at_risk(0.01, cumulative=True, side="short", simple=True)
        >>> forecast.expected_shortfall(0.025)
        >>> forecast.cdf(-5, cumulative=True)  # the probability of being down by 5 or more
        >>> forecast.log_density(0), forecast.summary("volatility"), forecast.plot()
    """

    def __init__(
        self,
        shown: Outcome,
        distribution: Callable[[int, bool], Predictive],
        index: pd.Index,
        past: pd.Series,
        unit: str | None = None,
        of_returns: bool = True,
        notes: Sequence[str] = (),
    ) -> None:
        """`shown` is by scenario and step. `distribution` takes a step, and whether to sum."""
        self.y, self.h, self.measure, self.index = shown.y, shown.h, shown.measure, index
        self._distribution, self._past, self._unit = distribution, past, unit
        self._of_returns, self._notes = of_returns, list(notes)

    @property
    def cumulative_y(self) -> HostArray:
        """The sum of y up to each step, which for log returns is the return over that horizon."""
        return self.y.cumsum(1)

    @property
    def cumulative_variance(self) -> HostArray:
        """The sum of exp(h) up to each step."""
        return np.exp(self._draws("h")).cumsum(1)

    @property
    def cumulative_squares(self) -> HostArray:
        """The sum of y² up to each step, which is the realized variance over that horizon."""
        return (self.y**2).cumsum(1)

    @property
    def cumulative_measure(self) -> HostArray | None:
        """The sum of the measure up to each step, or None if the fit had none."""
        return None if self.measure is None else self.measure.cumsum(1)

    def summary(self, of: str = "y") -> pd.DataFrame:
        """Summarise the forecast of one quantity.

        Args:
            of: `"y"`, `"h"`, `"volatility"`, `"measure"`, or the name of a cumulative attribute.

        Returns:
            A DataFrame with a row for each step, and the mean, standard deviation and quantiles.
        """
        of = check_choice("quantity", of, ["h", *SUBJECTS, "cumulative_variance"])
        if of not in SMOOTH:
            return pd.DataFrame(describe(self._draws(of)), index=self.index)
        rows = [
            (*dist.moments(), *map(dist.quantile, QUANTILES.values()))
            for dist in self._distributions(of != "y")
        ]
        return pd.DataFrame(rows, self.index, ["mean", "sd", *QUANTILES])

    def value_at_risk(
        self,
        level: float = 0.01,
        *,
        cumulative: bool = False,
        side: str = "long",
        simple: bool | str = False,
    ) -> pd.Series:
        """Give the loss that is exceeded with probability `level`.

        Args:
            level: The probability of a worse loss.
            cumulative: Whether the loss is that up to each step, and not that on the step alone.
            side: `"long"` loses when y falls, and `"short"` when it rises.
            simple: Whether to give the loss as a share of the position, and not as a log return.
                It is in percent if y is. Where y did not come from `sv.log_returns`, name its
                unit with `"percent"` or `"decimal"` in place of `True`.

        Returns:
            A Series with a loss for each step, as a positive number. Its `attrs` name the `side`
            and the `unit`.
        """
        return self._loss(
            "value_at_risk", level, cumulative, make_position(side, simple, self._unit)
        )

    def expected_shortfall(
        self,
        level: float = 0.01,
        *,
        cumulative: bool = False,
        side: str = "long",
        simple: bool | str = False,
    ) -> pd.Series:
        """Give the mean loss on the occasions when the value at risk is exceeded.

        Args:
            level, cumulative, side, simple: As for `Forecast.value_at_risk`.

        Returns:
            A Series with a loss for each step.
        """
        return self._loss(
            "expected_shortfall", level, cumulative, make_position(side, simple, self._unit)
        )

    def log_density(self, value: Any, *, cumulative: bool = False) -> pd.Series:
        """Evaluate the log of the forecast density.

        Args:
            value: One value, or one for each step.
            cumulative: Whether the density is of the sum of y up to each step.

        Returns:
            A Series with a row for each step.
        """
        return self._at("log_density", value, cumulative)

    def cdf(self, value: Any, *, cumulative: bool = False) -> pd.Series:
        """Give the forecast probability of an outcome at or below `value`.

        Args:
            value, cumulative: As for `Forecast.log_density`.

        Returns:
            A Series with a row for each step.
        """
        return self._at("cdf", value, cumulative)

    @checks_options
    def plot(self, of: str = "y", *, history: int = 60, ax: "Axes | None" = None) -> "Figure":
        """Draw a fan chart, with the median and the 50%, 80% and 95% bands.

        Args:
            of: A quantity of `summary`, other than `"h"` and `"cumulative_variance"`.
            history: The number of past observations to show before it.
            ax: Matplotlib axes to draw on. By default it makes a new figure.

        Returns:
            The Matplotlib figure.
        """
        of, history = check_choice("quantity", of, SUBJECTS), check_count("history", history, 0)
        if of not in SMOOTH:
            quantiles = np.quantile(self._draws(of), FAN_LEVELS, axis=0)
        else:
            dists = list(self._distributions(of != "y"))
            quantiles = np.array([[dist.quantile(level) for dist in dists] for level in FAN_LEVELS])
        return plot_fan(of, quantiles, self.index, self._past.tail(history), ax)

    def _draws(self, of: str) -> HostArray:
        if of == "volatility":
            return np.exp(self._draws("h") / 2)
        if (draws := getattr(self, of)) is None:
            raise InputError("The fit has no measure to forecast. Fit it with measure=.")
        if isinstance(draws, dict) and len(draws) > 1:
            raise InputError(f"The model has the paths {list(draws)}. Take one from .h.")
        return next(iter(draws.values())) if isinstance(draws, dict) else draws

    def _distributions(self, cumulative: bool) -> Iterator[Predictive]:
        cumulative = check_flag("cumulative", cumulative)
        return (self._distribution(step, cumulative) for step in range(len(self.index)))

    def _loss(self, name: str, level: float, cumulative: bool, position: Position) -> pd.Series:
        level, shortfall = check_level(level), name == "expected_shortfall"
        dists = self._distributions(cumulative)
        losses = [position.risk(dist, level, shortfall)[shortfall] for dist in dists]
        found = pd.Series(losses, self.index, name=name)
        found.attrs = {"side": position.side, "unit": position.unit}
        return found

    def _at(self, function: str, value: Any, cumulative: bool) -> pd.Series:
        values = as_series("value", [value] if np.ndim(value) == 0 else value).to_numpy()
        if len(values) not in (1, steps := len(self.index)):
            raise InputError(
                f"value has {len(values)} entries. Pass one, or one for each of {steps} steps."
            )
        pairs = zip(self._distributions(cumulative), np.broadcast_to(values, steps), strict=True)
        found = [
            np.nan if np.isnan(x) else np.ravel(getattr(dist, function)(x))[0] for dist, x in pairs
        ]
        return pd.Series(found, self.index, name=function)

    def _report(self) -> Report:
        title, table = f"Forecast of y from {len(self.y):,} draws", self.summary()
        if not self._of_returns:
            return Report(title, table, self._notes)
        table = table[["mean", "q2.5", "q97.5"]].assign(
            volatility=self.summary("volatility")["mean"], var_1pct=self.value_at_risk()
        )
        note = (
            "var_1pct is the value at risk of a long position: the loss on that step, as a log "
            "return, with a 1% chance of worse."
        )
        return Report(title, table, [note, *self._notes])


def steps_ahead(past: pd.Index, steps: int, cells: int) -> pd.Index:
    """The labels of a forecast that has so many cells in each step."""
    if (steps := check_count("steps", steps, 1)) * cells > MOST_CELLS:
        raise InputError(
            f"With {cells:,} values a step, steps can be at most {MOST_CELLS // cells:,}."
        )
    index = future_dates(past, steps)
    return pd.RangeIndex(1, steps + 1, name="step") if index is None else index


def make_forecast(
    problem: SeriesProblem,
    records: Record,
    seed: Seed,
    steps: int,
    inputs: Inputs,
    count: int | None,
    shape: Shape | None,
    notes: Callable[[HostArray], list[str]],
) -> Forecast:
    """Simulate `steps` days beyond the series, in `count` scenarios or in one for each draw."""
    model, data, draws = problem.model, problem.posterior.data, records.total
    shown = draws if count is None else check_count("futures", count, 2)
    index = steps_ahead(problem.y.index, steps, max(shown, scenarios.BLOCK))
    rows, index = future_regressors(problem.regressors, inputs.X, inputs.Z, index)
    model.require("A forecast", "sample")
    dynamics, idle = problem.dynamics.nesting(on_grid=False)
    added: dict = {name: np.full(records.sizes, value) for name, value in idle.items()}
    records = records._replace(params=added | records.params)

    # After a gap near the end, an AR model must first simulate the days since it knew all its lags.
    origin, values = int(data.origin), problem.y.to_numpy()
    tables = zip(
        problem.regressors.rows(slice(origin + 1, None)).arrays(), rows.arrays(), strict=True
    )
    known = np.append(values[origin + 1 :], np.full(steps, np.nan))
    lags = np.nan_to_num(values[origin::-1][: model.ar])
    frame = scenarios.frame_of(lags, known, tuple(map(np.vstack, tables)))  # type: ignore[arg-type]

    def simulate(stream: int, size: int, widened: bool) -> Scenarios:
        def start(first: int) -> Particles:
            numbers = first + np.arange(scenarios.BLOCK)
            # Row i is from draw i % draws, or with fewer rows from draws spread over all chains.
            owners = numbers * max(draws, size) // size % draws
            return resumed((*seed, stream, first), dynamics, records, owners, data, origin)

        first = len(known) - steps
        ahead = scenarios.simulate(
            (*seed, stream), dynamics, start, size, frame, values, first, widened, shape
        )
        if not np.isfinite(ahead.days.y).all():
            raise InputError(
                OVERFLOW + " Check too that sample gives no NaN." * (ahead.days.sd is None)
            )
        return ahead

    plain, size = simulate(0, shown, False), count or min(RISK_SCENARIOS, RISK_CELLS // steps)
    weighted = simulate(1, size, True) if size >= shown else plain
    days = jax.tree.map(lambda rows: np.moveaxis(rows, -1, 0), plain.days)
    return Forecast(
        days._replace(h=model.by_path(days.h)),
        weighted.distribution,
        index,
        problem.y,
        problem.unit,
        model.of_returns,
        notes(days.y),
    )
