"""`maximum_likelihood`: the peak of the grid likelihood."""

from typing import Any

import numpy as np

from jaxsv.analysis.evidence import likelihood
from jaxsv.analysis.evidence.optimum import maximise
from jaxsv.errors import ConvergenceWarning, warn
from jaxsv.families.density.model import DensityModel
from jaxsv.families.registry import series_kind
from jaxsv.families.returns.model import Model
from jaxsv.inputs.params import resolve_model
from jaxsv.inputs.problem import approximation
from jaxsv.results.likelihood import MaximumLikelihood


def maximum_likelihood(
    y: Any,
    model: Model | DensityModel | str = "sv",
    *,
    X: Any = None,
    Z: Any = None,
    measure: Any = None,
    zeros: str = "auto",
    check: bool = True,
) -> MaximumLikelihood:
    """Maximise the likelihood of `sv.log_likelihood`, with no prior.

    Args:
        y, model, X, Z, measure, zeros, check: As for `sv.fit`. The model must have one path.

    Returns:
        A `MaximumLikelihood`. Its standard errors come from the Hessian, by autodiff.

    Example:
        >>> best = sv.maximum_likelihood(y, "svml")
        >>> best.params["phi"], best.standard_errors["phi"]
    """
    likelihood.require_grid(resolved := resolve_model(model, X, Z, measure), "sv.fit")
    problem = series_kind(model).problem(y, resolved, "default", check, X, Z, measure, zeros)
    posterior = problem.posterior
    top = maximise(posterior, approximation(posterior), with_prior=False)
    errors = np.full(len(top.values), np.nan)
    if top.converged:
        errors = np.sqrt(np.diag(top.jacobian @ np.linalg.solve(top.information, top.jacobian.T)))
    else:
        warn(
            "The likelihood has no clear maximum inside the parameters' range, so the standard "
            "errors are NaN. Use a simpler model, or sv.fit, whose priors settle it.",
            ConvergenceWarning,
        )
    params, standard_errors = (
        {name: x if x.ndim else float(x) for name, x in posterior.prior.by_name(vector).items()}
        for vector in (top.values, errors)
    )
    return MaximumLikelihood(params, standard_errors, float(top.value))
