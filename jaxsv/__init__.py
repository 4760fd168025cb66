"""Bayesian stochastic volatility in JAX. The names in `__all__` are the public interface."""

from jaxsv import priors
from jaxsv._version import __version__ as __version__
from jaxsv.api.backtest import backtest
from jaxsv.api.calibrate import calibrate
from jaxsv.api.choose_factors import choose_factors
from jaxsv.api.compare import compare
from jaxsv.api.enable_cache import enable_cache
from jaxsv.api.filter import filter, log_likelihood, maximum_likelihood
from jaxsv.api.fit import fit
from jaxsv.api.fit_many import fit_many
from jaxsv.api.log_density import log_density
from jaxsv.api.log_returns import excess_holding_yield, log_returns
from jaxsv.api.simulate import simulate
from jaxsv.errors import ConvergenceWarning, DataWarning, InputError
from jaxsv.files.reading import read_series, read_table
from jaxsv.models.model import Model
from jaxsv.models.panel import CommonVolatilityModel, FactorModel
from jaxsv.plots import plot_comparison
from jaxsv.results.fit import Fit
from jaxsv.results.panel_fit import PanelFit
from jaxsv.storage.fits import load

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
