"""`calibrate`: simulate many datasets, fit each, and set the answers beside the truth."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsv.analysis.diagnostics.ranks import RANKED_DRAWS
from jaxsv.analysis.forecast.simulation import check_cells
from jaxsv.api.fit_many import fit_many
from jaxsv.core.data import make_data
from jaxsv.core.parameters import Extras, check_params
from jaxsv.core.priors.drawing import draw_params
from jaxsv.core.priors.presets import PriorChoice
from jaxsv.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    check_count,
    check_flag,
    unknown_name,
    warn,
)
from jaxsv.families.density.model import DensityModel
from jaxsv.families.returns.model import Model
from jaxsv.families.state_space.model import StateSpaceModel
from jaxsv.families.state_space.trend import TrendModel
from jaxsv.inputs.checks import FEWEST, LARGEST_VALUE
from jaxsv.inputs.measure import check_model
from jaxsv.inputs.params import (
    draw_checked,
    has_measure,
    resolve_model,
    rows_of_params,
    split_states,
)
from jaxsv.inputs.seasons import find_seasons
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
    model: Model | DensityModel | StateSpaceModel | TrendModel | str = "sv",
    *,
    priors: PriorChoice = "default",
    n: int = 300,
    datasets: int = 200,
    method: str = "auto",
    params: Mapping[str, Any] | None = None,
    chains: int = 2,
    draws: int = 1000,
    seed: Any = 0,
    measure: bool = False,
    **options: Any,
) -> Calibration:
    """Check a sampler by simulation-based calibration, or study an estimator at fixed parameters.

    It simulates many datasets, fits each, and compares the posteriors with the true values.

    Args:
        model: A `Model`, a short name, a state-space model, or a `DensityModel` with `sample=`.
        priors: As for `sv.fit`. Where the true values are drawn from them, the defaults are those
            of a series of scale 1, or of scale 0.01 with lognormal jumps, for every dataset.
        n: The length of a dataset.
        datasets: The number of datasets.
        method: The sampler to check.
        params: True values for all datasets. By default each draws its own from the priors.
        chains, draws, seed: As for `sv.fit`.
        measure: Whether each dataset also has a measure of its variance. It has one in any case if
            `params` gives the measure's parameters.
        **options: Further options of `sv.fit_many`, such as `warmup`, `checkpoint` or `executor`.

    Returns:
        A `Calibration`, with the bias, the coverage and the ranks of the true values.

    Example:
        >>> check = sv.calibrate("sv", n=250, datasets=10)
        >>> check.ranks.shape
        (10, 3)
    """
    resolved: Any = resolve_model(model, measure=measure or None)
    length = check_count("n", n, FEWEST)
    find_seasons(resolved, None)  # which refuses them
    count = check_count("datasets", datasets, 2)
    if check_count("chains", chains, 1) * check_count("draws", draws, 1) < RANKED_DRAWS:
        raise InputError(f"Ranks need {RANKED_DRAWS} draws of each dataset. Raise draws.")
    if refused := [name for name in options if name not in OPTIONS]:
        raise unknown_name("option", refused[0], OPTIONS)
    check_cells(count * length)
    extras = Extras(measured=check_flag("measure", measure) or has_measure(resolved, params))
    if measure:
        check_model(resolved)
    frame = make_data(np.zeros(length), resolved.ar)
    if params is None:
        rng = np.random.default_rng((*as_seed(seed), TRUTH))
        priors, truth = draw_params(rng, resolved, priors, count, extras)
        frame = split_states(resolved, priors, frame)[1]
        if not any(np.ptp(rows, axis=0).any() for rows in truth.values()):
            raise InputError(
                "Every parameter is fixed, so there is nothing to calibrate. Free one."
            )
    else:
        params, frame = split_states(resolved, params, frame)
        truth = rows_of_params(resolved, check_params(resolved, params, extras), extras, count)
    Y, _ = drawn = draw_checked((*as_seed(seed), DATA), resolved, truth, frame)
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
        batch = fit_many(
            Y, resolved, priors=priors, method=method, measure=drawn.measure, **sizes, **options
        )
    if len(batch.problems) > MOST_FLAGGED * count:
        warn(
            f"{len(batch.problems):,} of {count:,} fits are flagged in .batch.summary(), which may "
            f"distort the ranks. Raise draws and warmup.",
            ConvergenceWarning,
        )
    return Calibration(batch, truth, params is None)
