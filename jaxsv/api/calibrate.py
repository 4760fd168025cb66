"""`calibrate`: simulate many datasets, fit each, and set the answers beside the truth."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxsv.analysis.diagnostics.ranks import RANKED_DRAWS
from jaxsv.api._design import Design
from jaxsv.api.fit_many import fit_many
from jaxsv.core.model import AnyModel
from jaxsv.core.presets import PriorChoice
from jaxsv.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    check_count,
    check_flag,
    unknown_name,
    warn,
)
from jaxsv.inputs.arguments import Inputs
from jaxsv.inputs.checks import FEWEST, LARGEST_VALUE
from jaxsv.results.calibration import Calibration
from jaxsv.runner.seeds import as_seed

TRUTH, DATA = range(30, 32)  # random streams
MOST_LOST, MOST_FLAGGED = 0.1, 0.25
OPTIONS = [
    name
    for name in inspect.signature(fit_many).parameters
    if name not in ("Y", "X", "Z", "measure", "check")
]


def calibrate(
    model: AnyModel | str = "sv",
    *,
    priors: PriorChoice = "default",
    n: int = 300,
    datasets: int = 200,
    method: str = "auto",
    params: Mapping[str, Any] | None = None,
    chains: int = 2,
    draws: int = 1000,
    seed: Any = 0,
    X: Any = None,
    measure: bool = False,
    series: int | None = None,
    **options: Any,
) -> Calibration:
    """Check a sampler by simulation-based calibration, or study an estimator at fixed parameters.

    It simulates many datasets, fits each, and compares the posteriors with the true values.

    Args:
        model: Any model or short name. A `DensityModel` needs `sample=`.
        priors: As for `sv.fit`. Where the true values are drawn from them, the defaults are those
            of a series of scale 1, or of scale 0.01 with lognormal jumps, for every dataset.
        n: The length of a dataset.
        datasets: The number of datasets.
        method: The sampler to check.
        params: True values for all datasets. By default each draws its own from the priors.
        chains, draws, seed: As for `sv.fit`.
        X: Regressors of the mean, with `n` rows, which all datasets share.
        measure: Whether each dataset also has a measure of its variance. It has one in any case if
            `params` gives the measure's parameters.
        series: For a model of several series that is drawn from its prior, how many there are.
        **options: Further options of `sv.fit_many`, such as `warmup`, `checkpoint` or `executor`.

    Returns:
        A `Calibration`, with the bias, the coverage and the ranks of the true values.

    Example:
        >>> check = sv.calibrate("sv", n=250, datasets=10)
        >>> check.ranks.shape
        (10, 3)
    """
    length, words = check_count("n", n, FEWEST), as_seed(seed)
    count = check_count("datasets", datasets, 2)
    if check_count("chains", chains, 1) * check_count("draws", draws, 1) < RANKED_DRAWS:
        raise InputError(f"Ranks need {RANKED_DRAWS} draws of each dataset. Raise draws.")
    if refused := [name for name in options if name not in OPTIONS]:
        raise unknown_name("option", refused[0], OPTIONS)
    inputs = Inputs(X, measure=check_flag("measure", measure) or None)
    design = Design(model, length, count, inputs, series)
    if params is not None:
        drawn = design.at_params((*words, DATA), params, shared=True)
    else:
        drawn, priors = design.from_prior(((*words, TRUTH), (*words, DATA)), priors)
        if not any(np.ptp(rows, axis=0).any() for rows in jax.tree.leaves(drawn.params)):
            raise InputError(
                "Every parameter is fixed, so there is nothing to calibrate. Free one."
            )
    # Leaving a dataset out for its values alone does not bias the ranks of the others.
    lost = count - int((np.abs(drawn.y) <= LARGEST_VALUE).reshape(count, -1).all(1).sum())
    if lost > MOST_LOST * count:
        raise InputError(
            f"{lost:,} of {count:,} simulated datasets overflowed. Use tighter priors, above all "
            f"on sigma and phi: those of 'paper' are too wide to draw from."
        )
    options |= {"priors": priors, "method": method, "chains": chains, "draws": draws, "seed": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)  # a few are to be expected
        batch = fit_many(drawn.y, design.model, X=X, measure=drawn.measure, check=False, **options)
    if len(batch.problems) > MOST_FLAGGED * count:
        warn(
            f"{len(batch.problems):,} of {count:,} fits are flagged in .batch.summary(), which may "
            f"distort the ranks. Raise draws and warmup.",
            ConvergenceWarning,
        )
    return Calibration(batch, drawn.params or {}, params is None)
