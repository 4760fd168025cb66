"""One small study, which the tests of batches, devices and clusters all run."""

import warnings

import numpy as np

import jaxsv as sv

SIZES = {"chains": 2, "draws": 200, "warmup": 100}


def some_series():
    y = sv.simulate("sv", {"mu": 0, "phi": 0.9, "sigma": np.linspace(0.3, 0.6, 6)}, 250, size=6).y
    return [row[: 250 - 20 * i] for i, row in enumerate(y)]


def quietly(call, *args, **options):
    """These runs are too short to pass the checks of convergence."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.ConvergenceWarning)
        return call(*args, **SIZES | options)


def study(Y=None, **options):
    return quietly(sv.fit_many, some_series() if Y is None else Y, **options)
