"""The reference answers. Real series live beside the checkout, and may be absent."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.samples import SAMPLES

SHARED = Path(os.environ.get("JAXSV_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def shared_file(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is not in the shared folder; set JAXSV_SHARED to where it is")
    return SHARED / name


def _reference_file(case, name):
    """The simulated series and their answers are among the samples."""
    return SAMPLES / name if case.startswith("sim_") else shared_file(f"reference/{name}")


def series(name):
    return pd.read_csv(_reference_file(name, f"{name}.csv"))["y"].to_numpy()


def reference(case):
    """The series of a case such as "sim_sv/sv", and its right answers."""
    answers = json.loads(_reference_file(case, "posteriors.json").read_text())[case]
    return series(case.split("/")[0]), answers


def assert_agrees(fit, answers):
    """The rule of the reference: means within 4 combined errors, sds within 10% (mu: 15%)."""
    table = fit.summary().rename(index=lambda name: name.removesuffix("[0]"))
    assert set(table.index) == set(answers["parameters"])
    for name, right in answers["parameters"].items():
        row = table.loc[name]
        assert abs(row["mean"] - right["mean"]) < 4 * np.hypot(row["mcse"], right["mean_se"]), name
        assert abs(row["sd"] / right["sd"] - 1) < (0.15 if name == "mu" else 0.10), name
