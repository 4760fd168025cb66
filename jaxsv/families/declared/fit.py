"""`DensityFit`: a fit whose paths need not be log-variances."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.diagnostics.summary import path_table, volatility_table
from jaxsv.analysis.evidence.estimates import Criterion, Estimate
from jaxsv.errors import InputError, check_choice, unknown_name
from jaxsv.plots.canvas import checks_options
from jaxsv.plots.paths import plot_paths
from jaxsv.results import fit_plots
from jaxsv.results.fit import Fit
from jaxsv.runner.chains.draw_store import Paths


@checks_options
def _paths(fit: "DensityFit") -> Any:
    tables = {name: fit.path(name) for name in fit._problem.model.names}
    return plot_paths(fit.y, tables, fit_plots.heading("Paths", fit))


PLOTS = {"paths": _paths} | {k: v for k, v in fit_plots.KINDS.items() if k != "log_squares"}


def place_of(kind: str, name: Any, names: list[str]) -> int:
    """Where a name stands among a user's own, in any letter case if there is no exact match."""
    if isinstance(name, str) and name in names:
        return names.index(name)
    if not isinstance(name, str) or name.lower() not in (lowered := [x.lower() for x in names]):
        raise unknown_name(kind, name, names)
    return lowered.index(name.lower())


class DensityFit(Fit):
    """The `Fit` of a `DensityModel`. It has the methods of any `Fit`, with these differences.

    Example:
        >>> def ged(params, h, y, x):
        ...     return jax.scipy.stats.gennorm.logpdf(y * jnp.exp(-h / 2), params["shape"]) - h / 2
        >>> fit = sv.fit(y, sv.DensityModel(ged, parameters={"shape": sv.priors.Uniform(1, 3)}))
        >>> fit.path(), fit.volatility()
    """

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._problem.model.source

    def path(self, name: str | None = None) -> pd.DataFrame:
        """Give the posterior of a path on each date.

        Args:
            name: The name of the path. A model with one path needs none.

        Returns:
            A DataFrame on the index of `y`, with `mean`, `sd`, `q2.5`, `q50` and `q97.5`.
        """
        return path_table(self._one_path(name), self._problem.y.index)

    def volatility(self, name: str | None = None) -> pd.DataFrame:
        """As `Fit.volatility`, for the path of this `name`, which must be a log-variance."""
        return volatility_table(self._one_path(name), self._problem.y.index)

    def plot(self, kind: str = "paths", **options: Any) -> Any:
        """As `Fit.plot`, without `"log_squares"`. By default it draws y above each path."""
        return PLOTS[check_choice("kind of plot", kind, PLOTS)](self, **options)

    def outliers(self) -> pd.DataFrame:
        """Refused, since the model has no error scales or jumps that the library knows of."""
        raise InputError(
            f"{self._problem.model} has no error scales or jumps. Use fit.residuals()."
        )

    def residuals(self) -> pd.Series:
        """As `Fit.residuals`. Those of whole numbers are randomised (Dunn and Smyth 1996)."""
        self._problem.model.require("A residual", "cdf", "sample")
        return super().residuals()

    def log_marginal_likelihood(
        self, method: str = "auto", *, particles: int | None = None
    ) -> Estimate:
        """As `Fit.log_marginal_likelihood`, by bridge sampling alone."""
        if method == "chib":
            raise InputError("method='chib' is for the built-in models. Use method='auto'.")
        return super().log_marginal_likelihood(method, particles=particles)

    def dic(self, *, conditional: bool | str = False) -> Criterion:
        """As `Fit.dic`, with the paths integrated out."""
        if conditional:
            raise InputError("A conditional DIC is for the built-in models. Use fit.dic().")
        return super().dic()

    def _one_path(self, name: str | None) -> Paths:
        names, paths = self._problem.model.names, self._run.paths
        if name is None and len(names) > 1:
            raise InputError(f"The model has the paths {names}. Name one: fit.path({names[0]!r}).")
        row = 0 if name is None else place_of("path", name, names)
        mean, sd, volatility = (np.atleast_2d(rows)[row] for rows in paths[:3])
        return Paths(mean, sd, volatility, paths.kept[:, :, row : row + 1], paths.thin)

    @property
    def _kept_h(self) -> HostArray:
        kept = self._run.paths.kept
        return kept if kept.shape[2] > 1 else kept[:, :, 0]

    def _likely_cause(self) -> str:
        return ""

    def _out_of_line(self) -> list[str]:
        return []

    def _data_notes(self) -> list[str]:
        missing = self._problem.y.isna().sum()
        return [f"Missing values: {missing:,}."] if missing else []
