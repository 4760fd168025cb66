"""`choose_factors`: the number of factors, by forecasts of days that the fits have not seen."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxsv.api.fit import fit
from jaxsv.errors import ConvergenceWarning, DataWarning, InputError, check_count, check_flag, warn
from jaxsv.families.factor.checks import check_panel, find_leaders
from jaxsv.families.factor.model import FactorModel
from jaxsv.inputs.arguments import is_labelled
from jaxsv.inputs.regressors import as_regressors
from jaxsv.inputs.zero_returns import check_zeros


def choose_factors(
    Y: Any, model: FactorModel, *, holdout: int | None = None, **options: Any
) -> pd.DataFrame:
    """Rank the models with 1 to `model.factors` factors by their log score out of sample.

    The score is that of `PanelFit.log_predictive`, which is an approximation. Where a difference
    is within two standard errors of zero, prefer the smaller model.

    Args:
        Y: The panel, as `sv.fit` takes it.
        model: The largest model to try. A smaller one keeps the first of its leaders.
        holdout: The number of last days that are scored and not fitted. The default is a fifth.
        **options: Options of `sv.fit`, such as `draws` or `seed`. An `X` covers all of Y.

    Returns:
        A DataFrame with a row for each number of factors, best first. The columns are the total
        `log_score`, its `difference` from the best, the standard error `se` of that difference,
        and whether the fit `converged`.

    Example:
        >>> sv.choose_factors(Y, sv.FactorModel(2)).index.tolist()
        [2, 1]
    """
    if not isinstance(model, FactorModel):
        raise InputError(f"model must be the largest sv.FactorModel to try, not {model!r}.")
    if "checkpoint" in options:
        raise InputError("One checkpoint cannot hold several fits. Leave it out.")
    check = check_flag("check", options.pop("check", True))
    y = check_panel(Y, model, check, check_zeros(options.get("zeros", "auto")), options.get("X"))
    find_leaders(model, y.columns)
    X = as_regressors(options.pop("X", None), None, y.index, is_labelled(Y)).X
    holdout = check_count("holdout", len(y) // 5 if holdout is None else holdout, 2)
    if 2 * holdout > len(y):
        raise InputError(f"holdout leaves too little to fit. Use at most {len(y) // 2:,} days.")
    scores, faults = {}, {}
    for count in range(1, model.factors + 1):
        leaders = model.leaders[:count] if isinstance(model.leaders, tuple) else model.leaders
        smaller = replace(model, factors=count, leaders=leaders)
        with warnings.catch_warnings():  # the wrong number of factors is apt to fit badly
            warnings.simplefilter("ignore", DataWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            fitted = fit(y.iloc[:-holdout], smaller, X=X.iloc[:-holdout], check=False, **options)
        scores[count] = fitted.log_predictive(y.iloc[-holdout:], X.iloc[-holdout:])
        faults[count] = fitted.problems
    daily = pd.DataFrame(scores).rename_axis(columns="factors")
    behind = daily.sub(daily[best := daily.sum().idxmax()], axis=0)
    if faults[best]:
        warn(f"In the best fit, of {best} factor(s): {faults[best][0]}", ConvergenceWarning)
    columns = {"log_score": daily.sum(), "difference": behind.sum()}
    table = pd.DataFrame(columns | {"se": behind.std() * np.sqrt(behind.count())})
    converged = [not messages for messages in faults.values()]
    return table.assign(converged=converged).sort_values("log_score", ascending=False)
