"""`calibrate`: simulate many datasets, fit each, and set the answers beside the truth."""

import inspect
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.analysis.ranks import RANKED_DRAWS, rank, uniformity
from jaxsv.api.fit_many import fit_many
from jaxsv.api.simulate import check_cells, draw_series, rows_of_params
from jaxsv.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    check_count,
    check_number,
    unknown_name,
    warn,
)
from jaxsv.inputs.checks import FEWEST, LARGEST_VALUE
from jaxsv.models.data import make_data
from jaxsv.models.model import Model, as_model, label, needs_decimals
from jaxsv.models.parameters import Extras, check_params, parameters
from jaxsv.plots.calibration import plot_estimates, plot_ranks
from jaxsv.priors.drawing import draw_prior
from jaxsv.priors.resolve import PriorChoice, choose_laws, make_prior
from jaxsv.results.batch import Batch
from jaxsv.results.display import Displayed, Report
from jaxsv.runner.seeds import Seed, as_seed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRUTH, DATA = range(30, 32)  # random streams
MOST_LOST, MOST_FLAGGED = 0.1, 0.25
OPTIONS = [
    name for name in inspect.signature(fit_many).parameters if name not in ("Y", "X", "Z", "check")
]


def _scalars(params: Mapping[str, HostArray], layout: tuple) -> HostArray:
    """Stack the scalars on a second axis."""
    return np.stack([params[n] if i is None else params[n][..., i] for n, i in layout], axis=1)


class Calibration(Displayed):
    """What `sv.calibrate` returns. Fixed parameters, and datasets with no fit, are left out.

    Attributes:
        truth: The true value of each parameter, for each dataset.
        ranks: How many of 99 evenly spaced posterior draws lie below it.
        batch: The fits, as `sv.fit_many` gives them.
    """

    def __init__(self, batch: Batch, params: Mapping[str, HostArray], from_prior: bool) -> None:
        self.batch, self._from_prior, problem = batch, from_prior, batch._first._problem
        layout, free = problem.posterior.prior.layout, problem.posterior.prior.marginals.free
        draws = _scalars(batch.draws, layout).reshape(len(batch), len(layout), -1)[:, free]
        fitted = ~np.isnan(draws).any((1, 2))
        index, labels = batch.names[fitted].rename("dataset"), pd.Index(problem.labels)[free]
        truth, self._draws = _scalars(params, layout)[fitted][:, free], draws[fitted]
        self.truth = pd.DataFrame(truth, index, labels.rename("parameter"))
        self.ranks = pd.DataFrame(rank(truth, self._draws), index, self.truth.columns)

    def coverage(self, level: float = 0.9) -> pd.Series:
        """The share of datasets whose central interval of this probability holds the truth."""
        if not 0 < check_number("level", level) < 1:
            raise InputError(f"level must be a probability such as 0.9, not {level}.")
        low, high = np.quantile(self._draws, [(1 - level) / 2, (1 + level) / 2], axis=-1)
        return ((self.truth >= low) & (self.truth <= high)).mean().rename("coverage")

    def summary(self) -> pd.DataFrame:
        """The `bias` and `rmse` of the posterior mean, and the `coverage` of 90% intervals.

        Where the truth came from the prior, `p_value` tests whether the ranks are uniform.
        """
        errors = self._draws.mean(-1) - self.truth
        columns = {
            "bias": errors.mean(),
            "bias_se": errors.sem(),
            "rmse": (errors**2).mean() ** 0.5,
        }
        table = pd.DataFrame(columns | {"coverage": self.coverage()})
        if self._from_prior:
            table["p_value"] = [uniformity(self.ranks[name].to_numpy()) for name in self.ranks]
        return table

    def plot(self) -> "Figure":
        """Histograms of the ranks or, with fixed true values, of the posterior means."""
        if self._from_prior:
            return plot_ranks(self.ranks, self.summary()["p_value"])
        return plot_estimates(0 * self.truth + self._draws.mean(-1), self.truth.iloc[0])

    def _report(self) -> Report:
        fit, table, count = self.batch._first, self.summary(), len(self.ranks)
        source = "from the prior" if self._from_prior else "at fixed parameters"
        title = f"{label(fit.model)} on {count:,} datasets {source}, by {fit._how}"
        notes = [f"coverage is of 90% intervals, with a standard error of {0.3 / count**0.5:.3f}."]
        if self._from_prior:
            odd = table.index[table["p_value"] < 0.01 / len(table)]
            verdict = f"are not uniform for {', '.join(odd)}" if len(odd) else "look uniform"
            notes.append(f"The ranks {verdict}, at the 1% level over all parameters.")
        if flagged := len(self.batch.problems):
            notes.append(
                f"{flagged:,} fits are flagged in batch.summary(). Those with draws count."
            )
        return Report(title, table, notes)


def _from_prior(
    seed: Seed, model: Model, priors: PriorChoice, count: int
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Laws that no longer follow the data, and draws from them."""
    scale = 0.01 if needs_decimals(model) else 1.0
    laws = choose_laws(model, priors, scale)
    if "joint" in laws:
        raise InputError("A 'joint' prior cannot be drawn from. Remove it, or pass params=.")
    prior, wanted = (
        make_prior(model, laws, scale),
        parameters(model, Extras(named=laws.keys())),
    )
    if not prior.marginals.free.any():
        raise InputError("Every parameter is fixed, so there is nothing to calibrate. Free one.")
    return laws, prior.by_name(draw_prior(np.random.default_rng(seed), wanted, laws, count))


def calibrate(
    model: Model | str = "sv",
    *,
    priors: PriorChoice = "default",
    n: int = 300,
    datasets: int = 200,
    method: str = "auto",
    params: Mapping[str, Any] | None = None,
    chains: int = 2,
    draws: int = 1000,
    seed: Any = 0,
    **options: Any,
) -> Calibration:
    """Check a sampler by simulation-based calibration, or an estimator at fixed parameters.

    Args:
        model: A `Model` or a short name.
        priors: As for `sv.fit`. Where the truth is drawn from them, defaults are those of a series
            of scale 1, or 0.01 with lognormal jumps, for every dataset.
        n: The length of a dataset.
        datasets: Their number.
        method: The sampler to check.
        params: True values for all datasets. By default each draws its own from the priors.
        chains, draws, seed: As for `sv.fit`.
        **options: Further options of `sv.fit_many`, such as `warmup`, `checkpoint` or `executor`.
    """
    model, length, count = (
        as_model(model),
        check_count("n", n, FEWEST),
        check_count("datasets", datasets, 2),
    )
    if check_count("chains", chains, 1) * check_count("draws", draws, 1) < RANKED_DRAWS:
        raise InputError(f"Ranks need {RANKED_DRAWS} draws of each dataset. Raise draws.")
    if refused := [name for name in options if name not in OPTIONS]:
        raise unknown_name("option", refused[0], OPTIONS)
    check_cells(count * length)
    if params is None:
        priors, truth = _from_prior((*as_seed(seed), TRUTH), model, priors, count)
    else:
        truth = rows_of_params(model, check_params(model, params), Extras(), count)
    frame = make_data(np.zeros(length), model.ar)
    Y = draw_series((*as_seed(seed), DATA), model, truth, frame).y
    # Leaving a dataset out for its values alone does not bias the ranks of the others.
    if (lost := int((~(np.abs(Y) <= LARGEST_VALUE).all(1)).sum())) > MOST_LOST * count:
        raise InputError(
            f"{lost:,} of {count:,} simulated datasets overflowed. Use tighter priors, above all "
            f"on sigma and phi: those of 'paper' are too wide to draw from."
        )
    sizes: dict = {"chains": chains, "draws": draws, "seed": seed, "check": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)  # a few are to be expected
        batch = fit_many(Y, model, priors=priors, method=method, **sizes, **options)
    if len(batch.problems) > MOST_FLAGGED * count:
        warn(
            f"{len(batch.problems):,} of {count:,} fits are flagged in .batch.summary(), which may "
            f"distort the ranks. Raise draws and warmup.",
            ConvergenceWarning,
        )
    return Calibration(batch, truth, params is None)
