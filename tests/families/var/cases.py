"""A small VAR that the tests share, and the model's equations written out by hand."""

import numpy as np
import pandas as pd

import jaxsv as sv

NAMES = ["output", "prices", "rate"]
MODEL = sv.VARModel(2, in_mean=True)
AR = [
    [[0.5, 0.0, -0.2], [0.1, 0.6, 0.0], [0.1, 0.2, 0.9]],
    [[0.2, 0.0, 0.1], [0.0, 0.2, -0.1], [0.0, 0.0, -0.2]],
]
CORRELATION = [[1.0, -0.3, 0.4], [-0.3, 1.0, 0.2], [0.4, 0.2, 1.0]]
STEADY = {
    "ar": AR,
    "intercept": [1.0, 0.5, 0.2],
    "mu": [0.5, -1.0, -2.0],
    "correlation": CORRELATION,
}
PATHS = {"phi": 0.8, "sigma": 0.25, "phi_common": 0.9, "sigma_common": 0.35, "nu": 8.0}
TRUTH = STEADY | PATHS | {"beta": [-0.8, 0.3, 0.0]}
COEF = [[0.5], [0.0], [-0.2]]
DATES = pd.date_range("1975-01-01", periods=200, freq="QS")
X = pd.DataFrame({"oil": 50 + np.random.default_rng(0).normal(size=len(DATES))}, DATES)


def simulated():
    """Series with a regressor far from zero, a late start, a hole and a ragged edge."""
    y = sv.simulate(MODEL, TRUTH | {"coef": COEF}, len(DATES), X=X - 50, seed=4).y
    return pd.DataFrame(y, DATES, NAMES)


def with_gaps(y):
    y = y.copy()
    y.iloc[:3, 1] = y.iloc[100, 2] = y.iloc[-1, 0] = np.nan
    return y


def recursion(ar, first, innovations):
    """Apply y[t] = Σ ar[l] y[t-l] + innovation[t] after the `first` rows, one term at a time."""
    rows = list(first)
    for innovation in innovations:
        rows.append(innovation + sum(np.dot(a, rows[-lag]) for lag, a in enumerate(ar, 1)))
    return np.array(rows[len(first) :])


def dense_normal(ar, first, means, covariances):
    """The mean and covariance of all later rows as one vector, from those of their innovations."""
    steps, series = np.shape(means)
    units = np.eye(steps * series).reshape(-1, steps, series)
    effects = np.column_stack([recursion(ar, 0 * first, unit).ravel() for unit in units])
    blocks = np.einsum("ts,tij->tisj", np.eye(steps), covariances).reshape(len(effects), -1)
    return recursion(ar, first, means).ravel(), effects @ blocks @ effects.T


def conditional(mean, covariance, values):
    """The moments of the entries that are NaN in `values`, given the others."""
    seen = np.isfinite(values)
    gain = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, ~seen]).T
    rest = covariance[~seen][:, ~seen] - gain @ covariance[seen][:, ~seen]
    return mean[~seen] + gain @ (values - mean)[seen], rest


def steady_covariance(params=STEADY):
    sds = np.exp(np.array(params["mu"]) / 2)
    return np.outer(sds, sds) * params["correlation"]
