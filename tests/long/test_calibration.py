"""Simulation-based calibration of Johnson errors, with and without a measure."""

import pytest

import jaxsv as sv
from jaxsv.priors import Beta, Gamma, Normal

PRIORS = {"mu": Normal(0, 1), "phi": Beta(20, 1.5), "sigma": Gamma(6, 20), "tail": Gamma(9, 24)}
MEASURE = {"measure_sd": Gamma(10, 16), "measure_size": Normal(0.5, 0.3)}


@pytest.mark.parametrize("measure", [False, True])
def test_the_ranks_are_uniform(measure):
    priors = PRIORS | (MEASURE if measure else {})
    sizes = {"n": 250, "datasets": 80, "draws": 800}
    table = sv.calibrate("svlu", priors=priors, measure=measure, **sizes).summary()
    assert len(table) == 7 + 4 * measure
    assert table["p_value"].min() > 0.01 / len(table)
