"""`calibrate`: simulate many datasets, fit each, and set the answers beside the truth."""

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxsv.analysis.diagnostics.ranks import RANKED_DRAWS
from jaxsv.analysis.forecast.simulation import check_cells, draw_series
from jaxsv.api.fit_many import fit_many
from jaxsv.errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    check_count,
    check_flag,
    unknown_name,
    warn,
)
from jaxsv.inputs.checks import FEWEST, LARGEST_VALUE
from jaxsv.inputs.measure import check_model
from jaxsv.inputs.params import has_measure, rows_of_params
from jaxsv.models.data import make_data
from jaxsv.models.model import Model, as_model, needs_decimals
from jaxsv.models.parameters import Extras, check_params, parameters
from jaxsv.priors.drawing import draw_prior
from jaxsv.priors.resolve import PriorChoice, choose_priors, make_prior
from jaxsv.results.calibration import Calibration
from jaxsv.runner.seeds import Seed, as_seed

TRUTH, DATA = range(30, 32)  # random streams
MOST_LOST, MOST_FLAGGED = 0.1, 0.25
OPTIONS = [
    name
    for name in inspect.signature(fit_many).parameters
    if name not in ("Y", "X", "Z", "measure", "check")
]


def _from_prior(
    seed: Seed, model: Model, priors: PriorChoice, count: int, extras: Extras
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Distributions that no longer follow the data, and draws from them."""
    scale = 0.01 if needs_decimals(model) else 1.0
    chosen = choose_priors(model, priors, scale, extras)
    if "joint" in chosen:
        raise InputError("A 'joint' prior cannot be drawn from. Remove it, or pass params=.")
    prior = make_prior(model, chosen, scale, extras)
    wanted = parameters(model, extras._replace(named=chosen.keys()))
    if not prior.marginals.free.any():
        raise InputError("Every parameter is fixed, so there is nothing to calibrate. Free one.")
    return chosen, prior.by_name(draw_prior(np.random.default_rng(seed), wanted, chosen, count))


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
    measure: bool = False,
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
        measure: Whether each dataset has a measure too, as it has if `params` names its values.
        **options: Further options of `sv.fit_many`, such as `warmup`, `checkpoint` or `executor`.
    """
    model = as_model(model)
    length = check_count("n", n, FEWEST)
    count = check_count("datasets", datasets, 2)
    if check_count("chains", chains, 1) * check_count("draws", draws, 1) < RANKED_DRAWS:
        raise InputError(f"Ranks need {RANKED_DRAWS} draws of each dataset. Raise draws.")
    if refused := [name for name in options if name not in OPTIONS]:
        raise unknown_name("option", refused[0], OPTIONS)
    check_cells(count * length)
    extras = Extras(measured=check_flag("measure", measure) or has_measure(model, params))
    if measure:
        check_model(model)
    if params is None:
        priors, truth = _from_prior((*as_seed(seed), TRUTH), model, priors, count, extras)
    else:
        truth = rows_of_params(model, check_params(model, params, extras), extras, count)
    frame = make_data(np.zeros(length), model.ar)
    Y, _ = drawn = draw_series((*as_seed(seed), DATA), model, truth, frame)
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
            Y, model, priors=priors, method=method, measure=drawn.measure, **sizes, **options
        )
    if len(batch.problems) > MOST_FLAGGED * count:
        warn(
            f"{len(batch.problems):,} of {count:,} fits are flagged in .batch.summary(), which may "
            f"distort the ranks. Raise draws and warmup.",
            ConvergenceWarning,
        )
    return Calibration(batch, truth, params is None)
