"""A call that worked in a release still binds: `samples/signatures.json` has those of b514f8b."""

import inspect
import json

import pytest

import jaxsv as sv
from jaxsv.analysis.forecast.simulation import Simulation
from jaxsv.api.fit import FitOptions
from jaxsv.api.log_density import LogDensity
from jaxsv.families.factor import fit_plots as panel_plots
from jaxsv.families.factor.forecast.result import PanelForecast
from jaxsv.results import fit_plots
from jaxsv.results.backtest import Backtest
from jaxsv.results.batch import Batch
from jaxsv.results.calibration import Calibration
from jaxsv.results.forecast import Forecast
from jaxsv.results.likelihood import Filter, MaximumLikelihood
from tests.samples import SAMPLES

RELEASED = json.loads((SAMPLES / "signatures.json").read_text())
TUPLES = [Filter, LogDensity, MaximumLikelihood, Simulation]
OWNERS = {x.__name__: x for x in [Backtest, Batch, Calibration, Forecast, PanelForecast, *TUPLES]}
OWNERS |= {"sv": sv, "priors": sv.priors, "Fit": sv.Fit, "PanelFit": sv.PanelFit}
PLOTS = {"Fit.plot": fit_plots.KINDS, "PanelFit.plot": panel_plots.KINDS}
NEW_DEFAULTS = {("sv.backtest", "refit_every"): "None"}  # which is 250 for daily data
NEW_DEFAULTS |= {("sv.FactorModel", name): "False" for name in ("in_mean", "leaders")}


def arguments(function):
    return [
        [x.name, x.kind.name, None if x.default is x.empty else repr(x.default)]
        for x in inspect.signature(function).parameters.values()
    ]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_takes_its_arguments_and_needs_no_more(name):
    (owner, member), old = name.rsplit(".", 1), RELEASED["names"][name]
    found = PLOTS[owner][member] if owner in PLOTS else getattr(OWNERS[owner], member)
    if old is None:  # not a function
        return
    new = arguments(found)
    old = [[*x[:2], NEW_DEFAULTS.get((name, x[0]), x[2])] for x in old]
    positional = [x for x in old if x[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(positional)] == positional
    assert [x for x in new if x in old] == old
    assert all(x[2] is not None for x in new if x not in old)


@pytest.mark.parametrize("result", TUPLES, ids=lambda result: result.__name__)
def test_a_released_tuple_unpacks_as_before(result):
    assert list(result._fields) == RELEASED["tuples"][result.__name__]


def test_type_checkers_see_every_keyword_of_fit():
    given = inspect.signature(sv.fit).parameters.values()
    assert FitOptions.__annotations__ == {
        x.name: x.annotation for x in given if x.kind is x.KEYWORD_ONLY
    }
