"""`fit`: from a series to posterior draws."""

from typing import Any

from jaxsv.errors import ConvergenceWarning, check_count, check_flag, warn
from jaxsv.models.model import Model, as_model
from jaxsv.priors.resolve import PriorChoice
from jaxsv.problem import make_problem
from jaxsv.result import Fit, Settings
from jaxsv.runner.chains import run_chains
from jaxsv.runner.seeds import as_seed
from jaxsv.samplers.methods import METHODS, choose_method


def fit(
    y: Any,
    model: Model | str = "sv",
    *,
    priors: PriorChoice = "default",
    method: str = "auto",
    chains: int = 4,
    draws: int = 1000,
    warmup: int | None = None,
    seed: Any = 0,
    check: bool = True,
    progress: bool | None = None,
) -> Fit:
    """Draw from the posterior of a stochastic volatility model.

    Ctrl-C during sampling returns the draws so far.

    Args:
        y: Returns, oldest first, as an array, list, Series or one-column frame. NaN is missing.
        model: A `Model`, or a short name such as `"sv"`, `"svl"`, `"svm"` or `"svml"`.
        priors: `"default"`, `"paper"`, or a dictionary of laws from `sv.priors` and fixed values.
        method: `"auto"` (which is `"hmc"`), `"mixture"`, `"gmh"`, or the approximate `"gms"`.
        chains: The number of chains. They share all cores.
        draws: The draws to keep from each chain.
        warmup: The iterations of each chain that tune the sampler and are then dropped.
        seed: An integer or a JAX key. The same seed gives the same draws.
        check: Whether to guess at mistakes in `y`, such as prices passed as returns.
        progress: Whether to show a bar. By default it shows in terminals and notebooks.

    Raises:
        InputError: If an argument cannot be used. Nothing has been compiled by then.
    """
    method = choose_method(method, as_model(model))
    sampler = METHODS[method].sampler
    settings = Settings(
        method,
        check_count("chains", chains, 1),
        check_count("draws", draws, 1),
        sampler.warmup if warmup is None else check_count("warmup", warmup, 0),
        as_seed(seed),
    )
    progress = None if progress is None else check_flag("progress", progress)
    problem = make_problem(y, model, priors, check)
    run = run_chains(
        sampler,
        problem.posterior,
        settings.seed,
        chains=settings.chains,
        draws=settings.draws,
        warmup=settings.warmup,
        progress=progress,
    )
    result = Fit(problem, settings, run)
    if result.problems:
        warn("\n".join(result.problems), ConvergenceWarning)
    return result
