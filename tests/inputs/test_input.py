"""What `fit` accepts, refuses and doubts, all before any compilation."""

import decimal
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jaxsv as sv
from jaxsv.families.returns.checks import check_series
from tests.shared import series, shared_file

Y = np.random.default_rng(0).normal(size=200)
DATES = pd.bdate_range("2020-01-01", periods=200)
PRICES = 100 * np.exp(np.cumsum(Y) / 100)


def changed(position, value):
    y = Y.astype(type(value) if isinstance(value, float) else object)
    y[position] = value
    return y


@pytest.fixture(autouse=True)
def nothing_runs(monkeypatch):
    monkeypatch.setattr("jaxsv.inputs.problem.run_chains", None)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([], "empty"),
        (pd.Series([], dtype=float), "empty"),
        (None, "not a NoneType"),
        ("prices.csv", "not a str"),
        (Y[:2], "at least 10"),
        (np.full(50, np.nan), "0 observations"),
        (np.zeros(50), "constant"),
        (np.r_[np.nan, np.ones(50)], "constant"),
        (changed(7, np.inf), "infinite value.*position 7"),
        (pd.Series(changed(7, -np.inf), DATES), r"position 7 \(2020-01-10\)"),
        (list(changed(3, "n/a")), "'n/a' at position 3"),
        (Y.astype(str), "not numeric"),
        (Y > 0, "not numeric"),
        (Y + 1j, "not numeric"),
        (pd.Series(DATES), "not numeric"),
        ([[1, 2], [3]], "not numeric"),
        (Y.reshape(-1, 2), r"shape \(100, 2\)"),
        (pd.DataFrame({"a": Y, "b": Y}), "one-dimensional"),
        (PRICES, "looks like prices"),
        (np.log(PRICES), "looks like prices"),
        (np.log(PRICES / PRICES.mean()), "looks like log prices"),
        (pd.Series(Y, DATES[::-1]), "newest first"),
        (pd.Series(Y, DATES[::-1].astype(str)), "newest first"),
        (changed(5, 1e300), "Rescale"),
    ],
)
def test_bad_series(y, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(y)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "svlm"}, "Unknown model 'svlm'. Did you mean 'svml'"),
        ({"model": sv.Model}, "model must be"),
        ({"method": "mixtrue"}, "Did you mean 'mixture'"),
        ({"method": "gmh", "model": "masv"}, "does not apply to masv. Use method='hmc'"),
        ({"chains": 0}, "chains must be"),
        ({"draws": 10.5}, "draws must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"seed": None}, "seed must be"),
        ({"seed": -1}, "seed must be"),
        ({"check": "no"}, "True or False"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(sv.InputError, match=message):
        sv.fit(Y, **options)


@pytest.mark.parametrize("options", [{"in_mean": True}, {"leverage": "yes"}, {"ar": -1}])
def test_bad_model_options(options):
    with pytest.raises(sv.InputError, match=next(iter(options))):
        sv.Model(**options)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (Y[:20], "only 20 observations"),
        (np.where(np.arange(200) % 10 < 3, 0, Y), "no change on 30% of its days.*no trade"),
        (changed(slice(50, 58), 0.0), "still for 8 days from position 50.*holidays"),
        (pd.Series(Y, DATES[:100].repeat(2)), "repeats a date at position 1"),
        (Y + 1, "no mean term"),
        (changed(9, 50.0), "position 9"),
    ],
)
def test_doubtful_series_warn_from_the_callers_line(y, message):
    with pytest.warns(sv.DataWarning, match=message) as caught:
        assert_array_equal(check_series(y, sv.Model()), y)
    assert caught[0].filename == __file__


WHOLE = [None, *np.round(100 * Y).astype(int).tolist()]
FLOATS = np.array(WHOLE, dtype=float)


@pytest.mark.parametrize(
    "y",
    [
        WHOLE,
        tuple(FLOATS),
        FLOATS.astype(np.float32),
        jnp.asarray(FLOATS),
        FLOATS[:, None],
        np.ma.masked_equal(np.nan_to_num(FLOATS, nan=-999).astype(int), -999),
        pd.Series(WHOLE, dtype="Int64"),
        pd.Series(WHOLE, dtype="Float32"),
        pd.DataFrame({"a": FLOATS}),
        pl.Series(WHOLE),
        pl.DataFrame({"a": WHOLE}),
        [None, *map(decimal.Decimal, WHOLE[1:])],
    ],
    ids=lambda y: type(y).__name__,
)
def test_every_container_gives_the_same_floats(y):
    found = check_series(y, sv.Model())
    assert found.dtype == np.float64
    assert_array_equal(found, FLOATS)


def test_check_false_turns_off_the_guesses_only():
    assert_array_equal(check_series(PRICES, sv.Model(), guess=False), PRICES)
    with pytest.raises(sv.InputError, match="infinite"):
        sv.fit(changed(0, np.inf), check=False)


def test_real_returns_pass_and_real_prices_do_not():
    for name in ("yield_tb", "yield_dgs", "sp500_1970_2003"):
        check_series(series(name), sv.Model("sd"))
    for _, prices in pd.read_csv(shared_file("data/exrates.csv"), index_col=0).items():
        with pytest.raises(sv.InputError, match="prices"):
            sv.fit(prices)


@given(
    st.lists(st.floats() | st.none() | st.text(max_size=2) | st.integers(), max_size=30)
    | st.lists(st.floats(allow_infinity=False), min_size=10)
)
def test_any_list_is_kept_as_it_is_or_refused(values):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.DataWarning)
        try:
            found = check_series(values, sv.Model())
        except sv.InputError:
            return
    assert_array_equal(found, np.array(values, dtype=float))
