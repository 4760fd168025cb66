"""How a series of returns unfolds: its simulation and its filters."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp

from jaxsv._types import Key, Params
from jaxsv.core.data import Data
from jaxsv.core.dynamics import Dynamics, Grid, Noise, Outcome, Particles, Step
from jaxsv.core.predictive import Transformation
from jaxsv.core.target import Origin
from jaxsv.families.returns import grid, particles, simulation
from jaxsv.families.returns.model import Model, error_dist, path_count
from jaxsv.families.returns.shared_programs import IDLE, nesting_model
from jaxsv.families.returns.simulation import StatePrediction


class ReturnsDynamics(Dynamics[Model]):
    """The dynamics of a `Model`, whose predicted state is a `StatePrediction`."""

    def initial(self, params: Params, data: Data) -> StatePrediction:
        return simulation.predict_first(self.model, params)

    def resume(self, key: Key, params: Params, origin: Origin, today: Data) -> Particles:
        return particles.resume(key, self.model, params, origin, today)

    def normal_count(self, params: Params) -> int:
        return 1 + path_count(self.model) + ("measure_sd" in params)

    def advance(
        self, params: Params, predicted: StatePrediction, today: Data, noise: Noise
    ) -> tuple[StatePrediction, Outcome]:
        return simulation.simulate_day(self.model, params, predicted, today, noise)

    advance_all = advance

    def assimilate(self, key: Key, before: Particles, today: Data) -> tuple[Particles, Step]:
        return particles.assimilate(key, self.model, before, today)

    def draw_series(self, key: Key, params: Params, frame: Data) -> tuple:
        """Draw on whole arrays, which keeps the loops over days tight."""
        if self.model.ar:  # y was at rest before the first day
            rest = params.get("intercept", 0.0) / (1 - params["ar"].sum())
            frame = frame._replace(lags=jnp.full_like(frame.lags, rest))
        first = self.initial(params, frame)
        drawn = simulation.simulate_path(key, self.model, params, first, frame)[0]
        return drawn.y, drawn.h, drawn.measure

    @property
    def errors(self) -> Transformation:
        return error_dist(self.model).transformation

    @property
    def grid(self) -> Grid | None:
        if not grid.applies(self.model):
            return None
        return Grid(partial(grid.points_needed, self.model), partial(grid.grid_filter, self.model))

    def nesting(self, on_grid: bool) -> tuple[Dynamics, dict[str, float]]:
        """Return a wider model that shares programs. A grid gains no idle `rho`, which is slow."""
        wide, idle = nesting_model(self.model), IDLE
        if on_grid:
            plain = self.model.in_mean is None and not self.model.ma
            wide, idle = replace(self.model, in_mean="sd") if plain else self.model, {"beta": 0.0}
        return ReturnsDynamics(wide), {} if wide == self.model else idle
