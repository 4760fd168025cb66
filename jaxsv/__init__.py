"""Bayesian stochastic volatility in JAX. The names in `__all__` are the public interface."""

from jaxsv import priors
from jaxsv.backtesting import backtest
from jaxsv.batching import fit_many
from jaxsv.caching import enable_cache
from jaxsv.calibrating import calibrate
from jaxsv.comparing import compare
from jaxsv.errors import ConvergenceWarning, DataWarning, InputError
from jaxsv.filtering import filter, log_likelihood, maximum_likelihood
from jaxsv.fitting import fit
from jaxsv.interop import log_density
from jaxsv.io.files.reading import read_series, read_table
from jaxsv.io.returns import excess_holding_yield, log_returns
from jaxsv.models.model import Model
from jaxsv.models.panel import CommonVolatilityModel, FactorModel
from jaxsv.panel.choosing import choose_factors
from jaxsv.panel.result import PanelFit
from jaxsv.plots import plot_comparison
from jaxsv.result import Fit
from jaxsv.saving import load
from jaxsv.simulating import simulate

__version__ = "0.1.0"

__all__ = [
    "CommonVolatilityModel",
    "ConvergenceWarning",
    "DataWarning",
    "FactorModel",
    "Fit",
    "InputError",
    "Model",
    "PanelFit",
    "backtest",
    "calibrate",
    "choose_factors",
    "compare",
    "enable_cache",
    "excess_holding_yield",
    "filter",
    "fit",
    "fit_many",
    "load",
    "log_density",
    "log_likelihood",
    "log_returns",
    "maximum_likelihood",
    "plot_comparison",
    "priors",
    "read_series",
    "read_table",
    "simulate",
]
