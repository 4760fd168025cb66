"""Every name that the manual shows exists, with the arguments that it is shown with."""

import inspect
import re

import pytest

import jaxsv as sv
from docs import api_pages, examples
from jaxsv.api.fit import FitOptions

MANUAL = "\n".join(x.read_text(encoding="utf-8") for x in examples.PAGES if x.stem != "CHANGELOG")
NAMES = api_pages.public_names()
PINNED = """CommonVolatilityModel ConvergenceWarning DataWarning DensityModel FactorModel Fit
InputError Model PanelFit StateSpaceModel TrendModel backtest calibrate choose_factors compare
enable_cache excess_holding_yield filter fit fit_many kernel load log_density log_likelihood
log_returns maximum_likelihood plot_comparison priors range_variance read_series read_table
sample_prior simulate"""
TUPLES = {
    "Filter": "log_likelihood log_predictive volatility pit method",
    "LogDensity": "log_density initial_position constrain",
    "MaximumLikelihood": "params standard_errors log_likelihood",
    "Simulation": "y h",
}


def test_the_public_names_stay():
    assert set(PINNED.split()) <= set(sv.__all__)
    assert set(re.findall(r"\bsv\.(\w+)", MANUAL)) <= {*sv.__all__, "__version__"}


@pytest.mark.parametrize("name", TUPLES)
def test_a_tuple_unpacks_as_the_manual_says(name):
    assert NAMES[name].value._fields == tuple(TUPLES[name].split())


def test_every_keyword_that_the_manual_passes_is_taken():
    calls = re.findall(r"\bsv\.(\w+)\(((?:[^()]|\([^()]*\))*)\)", MANUAL)
    assert len(calls) > 50
    for name, arguments in calls:
        taken = inspect.signature(getattr(sv, name)).parameters
        if not any(x.kind is x.VAR_KEYWORD for x in taken.values()):
            keywords = re.findall(r"(\w+)=(?!=)", re.sub(r"\([^()]*\)", "", arguments))
            assert set(keywords) <= set(taken), (name, arguments)


def test_every_method_that_the_manual_calls_on_a_fit_exists():
    fits = [entry.value for name, entry in NAMES.items() if name.endswith("Fit")]
    called = set(re.findall(r"\bfit\.(\w+)\(", MANUAL))
    assert len(called) > 15
    assert {name for name in called if not any(hasattr(fit, name) for fit in fits)} == set()


def test_type_checkers_see_every_keyword_of_fit():
    given = inspect.signature(sv.fit).parameters.values()
    assert FitOptions.__annotations__ == {
        x.name: x.annotation for x in given if x.kind is x.KEYWORD_ONLY
    }
