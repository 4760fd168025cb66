"""`sample_prior`: series whose parameters are drawn from the prior."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsv.analysis.forecast.simulation import Simulation, check_cells
from jaxsv.core.data import make_data
from jaxsv.core.priors.drawing import draw_params
from jaxsv.core.priors.presets import PriorChoice
from jaxsv.errors import check_count
from jaxsv.families.density.model import DensityModel
from jaxsv.families.returns.model import Model
from jaxsv.families.state_space.model import StateSpaceModel
from jaxsv.families.state_space.trend import TrendModel
from jaxsv.inputs.params import draw_checked, resolve_model, split_states
from jaxsv.inputs.regressors import as_regressors
from jaxsv.inputs.seasons import find_seasons
from jaxsv.runner.seeds import as_seed

PARAMS, DATA = range(40, 42)  # random streams


def sample_prior(
    model: Model | DensityModel | StateSpaceModel | TrendModel | str,
    n: int,
    *,
    priors: PriorChoice = "default",
    size: int | None = None,
    seed: Any = 0,
    X: Any = None,
    Z: Any = None,
) -> Simulation:
    """Draw parameters from the prior and then a series, for a prior predictive check.

    Args:
        model: A model of one series, or a short name. A `DensityModel` needs `sample=`.
        n: The length of a series.
        priors: As for `sv.fit`. The defaults are those of a series of scale 1, or of scale 0.01
            with lognormal jumps. To check the priors of a fit, pass `fit.priors`.
        size, seed, X, Z: As for `sv.simulate`.

    Returns:
        A `Simulation`, with the drawn parameters in `params`.

    Example:
        >>> drawn = sv.sample_prior("sv", 250, size=20)
        >>> drawn.y.shape, drawn.params["phi"].shape
        ((20, 250), (20,))
    """
    resolved, length = resolve_model(model, X, Z), check_count("n", n, 1)
    count = 1 if size is None else check_count("size", size, 1)
    check_cells(count * length)
    find_seasons(resolved, None)  # which refuses them
    regressors = as_regressors(X, Z, pd.RangeIndex(length), labelled=False)
    rng = np.random.default_rng((*as_seed(seed), PARAMS))
    chosen, params = draw_params(rng, resolved, priors, count, regressors.extras())
    frame = make_data(np.zeros(length), resolved.ar, regressors=regressors.arrays())
    found = draw_checked(
        (*as_seed(seed), DATA), resolved, params, split_states(resolved, chosen, frame)[1]
    )
    found.params = params
    return found.checked(size, "Use tighter priors, above all on mu, sigma and phi.")
