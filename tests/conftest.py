"""Compilation is most of the suite's time, so tests share a few models and lengths."""

import os
import tempfile

import jax
import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
import pytest
from hypothesis import settings

import jaxsv as sv
from tests.studies import study

mpl.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

if "JAXSV_CACHE" not in os.environ:  # so that no test writes to the user's own
    CACHE = tempfile.TemporaryDirectory()
    os.environ["JAXSV_CACHE"] = CACHE.name

TRUTH = {"mu": -0.5, "phi": 0.95, "sigma": 0.3, "rho": -0.5, "beta": 0.2}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "long":
            item.add_marker("long")


@pytest.fixture(autouse=True)
def close_figures():
    """A worker runs files in any order, so no test may leave a figure open for another."""
    yield
    plt.close("all")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def returns():
    y = sv.simulate("svml", TRUTH, 250, seed=3).y
    return pd.Series(y, index=pd.bdate_range("2020-01-01", periods=len(y)), name="index")


@pytest.fixture(scope="session")
def fitted(returns):
    return sv.fit(returns, "svml", seed=1)


@pytest.fixture(scope="session")
def batch():
    return study()
