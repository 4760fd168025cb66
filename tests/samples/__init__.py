"""Synthetic files in awkward layouts, and what the tests of the reader share."""

import ast
import re
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxsv as sv

SAMPLES = Path(__file__).parent


def write(folder, header, *columns):
    path = folder / "prices.csv"
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


def assert_reads(series, dates, values):
    assert list(series.index) == list(pd.to_datetime(dates))
    assert_array_equal(series, values)


def refusal(path, match, reader=sv.read_series, **options):
    with pytest.raises(sv.InputError, match=match) as caught:
        reader(path, **options)
    return str(caught.value)


def advised(message, option):
    """The option as the message spells it."""
    value = re.search(rf"{option}=(\{{.*?\}}|\[.*?\]|'.*?'|False)", message)[1]
    return {option: ast.literal_eval(value)}
