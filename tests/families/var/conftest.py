import pytest

import jaxsv as sv
from tests.families.var import cases


@pytest.fixture(scope="session")
def complete():
    return cases.simulated()


@pytest.fixture(scope="session")
def fit(complete):
    return sv.fit(cases.with_gaps(complete), cases.MODEL, X=cases.X, chains=2)
