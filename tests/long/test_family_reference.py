"""Heavy tails, jumps and a measure against answers that were found by quadrature, with no MCMC."""

import json

import pandas as pd
import pytest

import jaxsv as sv
from tests.samples import SAMPLES
from tests.shared import assert_agrees

CASES = json.loads((SAMPLES / "family.json").read_text())


@pytest.mark.parametrize("name", CASES)
def test_the_posterior_the_likelihood_and_the_evidence(name):
    answers, table = CASES[name], pd.read_csv(SAMPLES / f"{name}.csv")
    y, measure = table["y"], table.get("measure")
    model = sv.Model(**answers["model"])
    priors = {
        key: getattr(sv.priors, dist)(*rest) for key, (dist, *rest) in answers["priors"].items()
    }
    fit = sv.fit(y, model, priors=priors, draws=3000, measure=measure)
    assert_agrees(fit, answers)
    assert fit.log_marginal_likelihood().value == pytest.approx(
        answers["log_marginal_likelihood"], abs=0.15
    )
    at, right = answers["log_likelihood"].values()
    assert sv.log_likelihood(y, model, at, measure=measure) == pytest.approx(right, abs=0.02)
    if model.errors == "johnson":
        found = sv.filter(y, model, at, measure=measure, method="particle")
        assert found.log_likelihood == pytest.approx(right, abs=0.6)
