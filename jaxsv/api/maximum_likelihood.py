"""`maximum_likelihood`: the peak of the grid likelihood."""

from typing import Any

import numpy as np

from jaxsv.analysis.evidence import likelihood
from jaxsv.analysis.evidence.optimum import maximise
from jaxsv.core.model import AnyModel
from jaxsv.core.transport.posterior import Posterior
from jaxsv.errors import ConvergenceWarning, InputError, warn
from jaxsv.families.registry import make_problem
from jaxsv.inputs.problem import SeriesProblem
from jaxsv.results.likelihood import MaximumLikelihood


def maximum_likelihood(
    y: Any,
    model: AnyModel | str = "sv",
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
    problem = make_problem(y, model, "default", check, X, Z, measure, zeros)
    if not isinstance(problem, SeriesProblem) or not isinstance(problem.posterior, Posterior):
        raise InputError(f"{problem.model.label} has no maximum likelihood here. Use sv.fit.")
    likelihood.require_grid(problem.dynamics, "sv.fit")
    top = maximise(problem.dynamics, posterior := problem.posterior, with_prior=False)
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
