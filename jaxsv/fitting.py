"""`fit`: from a series to posterior draws."""

import contextlib
import os
from typing import Any

from jaxsv.checkpointing import Checkpoint
from jaxsv.errors import check_count, check_flag
from jaxsv.models.model import Model, as_model
from jaxsv.priors.resolve import PriorChoice
from jaxsv.problem import make_problem
from jaxsv.result import Fit, Settings, run_fit, warn_of_problems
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
    X: Any = None,
    Z: Any = None,
    check: bool = True,
    progress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
        X: Regressors of the mean, with a row for each observation. Their coefficients are `coef`.
        Z: Regressors of the log-variance, likewise. Their coefficients are `vol_coef`.
        check: Whether to guess at mistakes in `y`, such as prices passed as returns.
        progress: Whether to show a bar. By default it shows in terminals and notebooks.
        checkpoint: A file in which to keep the run's progress. The same call then resumes from
            it, and ends with the draws of an unbroken run.

    Raises:
        InputError: If an argument cannot be used, or the run would need more than 8 GiB of
            memory. No sampler has been compiled by then.
    """
    method = choose_method(method, as_model(model), X is not None or Z is not None)
    settings = make_settings(method, chains, draws, warmup, seed)
    progress = None if progress is None else check_flag("progress", progress)
    problem = make_problem(y, model, priors, check, X, Z)
    keeper = None if checkpoint is None else Checkpoint(checkpoint, problem, settings)
    with keeper or contextlib.nullcontext():
        fitted = run_fit(problem, settings, progress, keeper)
    return warn_of_problems(fitted)


def make_settings(method: str, chains: int, draws: int, warmup: int | None, seed: Any) -> Settings:
    """Check how a run is asked for."""
    return Settings(
        method,
        check_count("chains", chains, 1),
        check_count("draws", draws, 1),
        METHODS[method].sampler.warmup if warmup is None else check_count("warmup", warmup, 0),
        as_seed(seed),
    )
