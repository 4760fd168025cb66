"""Shocks that are identified by the signs of their responses (Rubio-Ramírez and others 2010)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsv._types import HostArray
from jaxsv.errors import ConvergenceWarning, InputError, check_count, warn
from jaxsv.inputs.lookup import find_series

ROUND, MOST_ROUNDS, PATIENCE = 50_000, 80, 8
"""The rotations tried in a round, and the rounds in a row that may find none."""
SIGNS = {"+": 1, "-": -1, 1: 1, -1: -1, 0: 0}


class Signs(NamedTuple):
    """Checked sign restrictions."""

    shocks: pd.Index
    table: HostArray
    """One, minus one or zero for free, as (shock, series)."""
    steps: int
    """The number of steps, from the impact on, at which they hold."""


def check_signs(signs: Any, steps: Any, names: pd.Index) -> Signs:
    """Check a dictionary of signs for each shock, or a DataFrame with a column for each."""
    by_shock = dict(signs.items()) if isinstance(signs, Mapping | pd.DataFrame) else {}
    if not by_shock or not all(isinstance(x, Mapping | pd.Series) for x in by_shock.values()):
        raise InputError(
            "signs must give each shock the signs of some responses, as in "
            "{'policy': {'rate': +1, 'inflation': -1}}."
        )
    if len(by_shock) > len(names):
        raise InputError(f"signs has {len(by_shock)} shocks, and {len(names)} series have no more.")
    table = np.zeros((len(by_shock), len(names)))
    for row, (shock, wanted) in zip(table, by_shock.items(), strict=True):
        for name, sign in wanted.items():
            if not np.isscalar(sign) or not (pd.isna(sign) or SIGNS.get(sign)):
                raise InputError(
                    f"The sign of {name!r} under {shock!r} is {sign!r}. Give +1 or -1, and leave "
                    f"out a free response or make it NaN. Zero restrictions are not supported."
                )
            row[find_series(names, name)] = SIGNS.get(sign, 0)
        if not row.any():
            raise InputError(f"The shock {shock!r} has no sign. Give it one, or leave it out.")
    shocks = pd.Index(list(by_shock), tupleize_cols=False)
    return Signs(shocks, table, check_count("sign_steps", steps, 1))


def draw_rotations(rng: np.random.Generator, responses: HostArray, signs: Signs) -> HostArray:
    """Draw a rotation for each draw, uniformly among those that meet the signs.

    `responses` are those to orthogonal shocks, as (draw, step, series, shock). The result has a
    column for each named shock, and is NaN for a draw at which none was found.
    """
    count, _, series, _ = responses.shape
    demands = [
        (responses[:, :, row != 0] * row[row != 0, None]).reshape(count, -1, series)
        for row in signs.table
    ]
    rotations, idle = np.full((count, series, len(demands)), np.nan), 0
    for _ in range(MOST_ROUNDS):
        if not len(waiting := np.flatnonzero(np.isnan(rotations[:, 0, 0]))) or idle == PATIENCE:
            break
        columns = rng.normal(size=(len(demands), len(waiting), series, -(-ROUND // len(waiting))))
        met = np.ones((len(waiting), columns.shape[-1]), bool)
        for shock, (column, demand) in enumerate(zip(columns, demands, strict=True)):
            column -= (columns[:shock] * (columns[:shock] * column).sum(2, keepdims=True)).sum(0)
            values = demand[waiting] @ column
            flip = np.sign(values[:, :1])  # a shock and its opposite are equally likely
            column *= flip / np.linalg.norm(column, axis=1, keepdims=True)
            met &= (flip * values > 0).all(1)
        hits = np.flatnonzero(met.any(1))
        rotations[waiting[hits]] = columns[:, hits, :, met.argmax(1)[hits]].swapaxes(1, 2)
        idle = 0 if len(hits) else idle + 1
    if (failed := int(np.isnan(rotations[:, 0, 0]).sum())) == count:
        raise InputError(
            f"No rotation meets the signs of {', '.join(map(repr, signs.shocks))} over "
            f"{signs.steps} step(s), at any of {count:,} draws. They contradict each other or the "
            f"data. Remove a sign, or lower sign_steps."
        )
    if failed:
        warn(
            f"No rotation was found that meets the signs at {failed:,} of {count:,} draws. Their "
            f"responses are NaN, and summaries leave them out.",
            ConvergenceWarning,
        )
    return rotations
