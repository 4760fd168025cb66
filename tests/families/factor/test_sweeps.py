"""How warm-up shares a draw's sweeps among the blocks of a model with free loadings."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import signal

from jaxsv.families.factor.sampler.sweeps import _next_sweeps


@jax.jit
def next_sweeps(old, shared, values, shares):
    each_path = SimpleNamespace(kernel=SimpleNamespace(repeats=old))
    start = SimpleNamespace(loading_sd=np.ones(1))
    tuning = SimpleNamespace(each_path=each_path, start=start, repeats=shared, common=None)
    return _next_sweeps(tuning, values, np.zeros((1, 3, 1)), None, shares)[:2]


@pytest.mark.parametrize(
    ("share", "persistence", "paths", "loadings"),
    [
        (0.1, 0.0, [1, 1, 1, 1], 1),
        (0.45, 0.0, [3, 3, 1, 1], 3),
        (0.45, 0.99, [3, 3, 1, 1], 3),
        (0.7, 0.99, [16, 16, 1, 1], 3),
    ],
    ids=["no pair", "a quick pair", "a slow pair", "a peg"],
)
def test_a_pair_moves_with_the_loadings_and_only_a_peg_moves_more(
    share, persistence, paths, loadings
):
    values = np.random.default_rng(0).normal(size=(4, 1000, 3))
    values[:2] = signal.lfilter([1], [1, -persistence], values[:2], axis=1)
    repeats = np.ones(4, int), 1
    for _ in range(5):
        repeats = next_sweeps(*repeats, values, np.array([share, share, 0.05, 0.05]))
    assert (repeats[0].tolist(), repeats[1]) == (paths, loadings)
