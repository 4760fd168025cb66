"""Bayesian stochastic volatility in JAX. The names in `__all__` are the public interface."""

from jaxsv import priors
from jaxsv.backtesting import backtest
from jaxsv.comparing import compare
from jaxsv.errors import ConvergenceWarning, DataWarning, InputError
from jaxsv.filtering import filter, log_likelihood, maximum_likelihood
from jaxsv.fitting import fit
from jaxsv.interop import log_density
from jaxsv.models.model import Model
from jaxsv.result import Fit
from jaxsv.simulating import simulate

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "Fit",
    "InputError",
    "Model",
    "backtest",
    "compare",
    "filter",
    "fit",
    "log_density",
    "log_likelihood",
    "maximum_likelihood",
    "priors",
    "simulate",
]
