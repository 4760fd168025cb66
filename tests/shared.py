"""The reference answers and real series, which live beside the checkout and may be absent."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

SHARED = Path(os.environ.get("JAXSV_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in the shared folder; set JAXSV_SHARED to where it is")
    return SHARED / name


def series(name):
    return pd.read_csv(shared_file(f"reference/{name}.csv"))["y"].to_numpy()


def reference(case):
    """The series of a case such as "sim_sv/sv", and its right answers."""
    answers = json.loads(shared_file("reference/posteriors.json").read_text())[case]
    return series(case.split("/")[0]), answers


def assert_agrees(fit, answers):
    """The rule of the reference: means within 4 combined errors, sds within 10% (mu: 15%)."""
    table = fit.summary().rename(index=lambda name: name.removesuffix("[0]"))
    assert set(table.index) == set(answers["parameters"])
    for name, right in answers["parameters"].items():
        row = table.loc[name]
        assert abs(row["mean"] - right["mean"]) < 4 * np.hypot(row["mcse"], right["mean_se"]), name
        assert abs(row["sd"] / right["sd"] - 1) < (0.15 if name == "mu" else 0.10), name
