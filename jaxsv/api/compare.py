"""`compare`: fits of one series, side by side."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from jaxsv.errors import InputError
from jaxsv.inputs.problem import Problem
from jaxsv.results.fit import Fit


def _check_same_data(names: tuple[Any, Any], first: Problem, second: Problem) -> None:
    scored = [problem.y.to_numpy()[problem.scored] for problem in (first, second)]
    if np.array_equal(scored[0], scored[1]):
        return
    pair = f"The fits {names[0]!r} and {names[1]!r}"
    if np.array_equal(first.y, second.y, equal_nan=True):
        lags = abs(first.model.ar - second.model.ar)
        fewer = names[first.model.ar > second.model.ar]
        raise InputError(
            f"{pair} condition on different observations: their AR terms leave {len(scored[0]):,} "
            f"and {len(scored[1]):,} to be explained. Refit {fewer!r} without the first {lags} "
            f"value(s) of y, and with NaN for the {lags} after each gap."
        )
    raise InputError(
        f"{pair} explain different data, of {len(scored[0]):,} and {len(scored[1]):,} "
        f"observations, so their likelihoods cannot be compared. Fit every model to the same "
        f"values, in the same unit and with the same gaps."
    )


def compare(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Rank named fits of the same data by marginal likelihood, best first.

    The columns are `log_marginal_likelihood` and its standard error `se`; `log_bayes_factor`
    against the best; `probability`, with equal prior weights; and `dic`.
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise InputError(
            "compare takes a dictionary of fits of one series, such as {'sv': sv.fit(y, 'sv')}. "
            "For several series, use sv.choose_factors or log_predictive."
        )
    first, *others = fits
    for name in others:
        _check_same_data((first, name), fits[first]._problem, fits[name]._problem)
    estimates = [fit.log_marginal_likelihood() for fit in fits.values()]
    values = np.array(estimates)
    columns = {
        "log_marginal_likelihood": values,
        "se": [estimate.se for estimate in estimates],
        "log_bayes_factor": values - values.max(),
        "probability": scipy.special.softmax(values),
        "dic": [fit.dic().value for fit in fits.values()],
    }
    table = pd.DataFrame(columns, pd.Index(list(fits), name="model", tupleize_cols=False))
    return table.sort_values("log_marginal_likelihood", ascending=False)
