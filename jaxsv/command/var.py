"""The commands on a VAR, whose series are the columns of a file as they stand, or their growth."""

from argparse import Namespace
from dataclasses import replace

import numpy as np
import pandas as pd

import jaxsv as sv
from jaxsv.command.arguments import READING, SAMPLING, VAR_FLAGS, column_as, given
from jaxsv.command.outputs import Result, Writers, labels, note, write_csv, write_plot
from jaxsv.errors import InputError, check_count, spell, unknown_name
from jaxsv.families.registry import SHORT_NAMES
from jaxsv.inputs.calendar import periods_a_year
from jaxsv.results.sampled import warn_of_problems

NAME = "var"
UNUSED = {"annualize": False, "scale": 1.0, "measure": None, "seasonality": None, "futures": None}
"""The flags for one series that would change a result, with their defaults."""


def _growth(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Replace some levels by their growth in percent a year, which costs the first row."""
    if (periods := periods_a_year(table.index)) is None:
        raise InputError("--growth needs regular dates, to make a yearly rate. Check the dates.")
    for name in dict.fromkeys(names):
        if name not in table:
            raise unknown_name("series of --growth", name, table.columns)
        if (table[name] <= 0).any():
            raise InputError(f"{name!r} is not always positive, so it has no growth rate.")
        table[name] = 100 * round(periods) * np.log(table[name]).diff()
    return table.iloc[1:]


def _read(args: Namespace) -> pd.DataFrame:
    if args.column is not None:
        raise InputError("A VAR has several series. Name them with --series, and not --column.")
    if flags := [name for name, usual in UNUSED.items() if getattr(args, name) != usual]:
        raise InputError(f"A VAR takes no {spell(flags[0])}. Leave it out.")
    with column_as(args, "series"):
        table = sv.read_table(args.file, args.series, **given(args, READING))
    return _growth(table, args.growth) if args.growth else table


def _outlook(fitted: sv.VARFit, steps: int, writers: Writers) -> Result:
    ahead, y = fitted.forecast(steps), fitted.y
    writers["plot"] = lambda name: write_plot(name, ahead.plot)
    summary, (first, last) = ahead.summary(), labels(y.index[[0, -1]])
    by_series = {
        str(name): summary.loc[name].assign(step=labels(ahead.index)).to_dict("records")
        for name in y
    }
    data = {"model": fitted.model.label, "series": list(by_series), "first": first, "last": last}
    return Result(str(ahead), data | {"forecast": by_series})


def fit(args: Namespace, writers: Writers) -> Result:
    model = replace(SHORT_NAMES[NAME], **given(args, VAR_FLAGS[:3]))
    steps, table = check_count(spell("horizon"), args.horizon, 1), _read(args)
    note(f"Fitting {model.label}.")
    fitted = sv.fit(table, model, **given(args, SAMPLING))
    writers["out"] = fitted.save
    with_volatility = [fitted.y, fitted.volatility().add_prefix("volatility_")]
    writers["csv"] = lambda name: write_csv(name, pd.concat(with_volatility, axis=1))
    text, data = _outlook(fitted, steps, writers)
    details = {
        "parameters": fitted._table.to_dict("index"),
        "explosive": float(np.mean(fitted.largest_roots() > 1)),
        "outliers": labels(fitted.outliers().index),
    }
    return Result(f"{fitted}\n\n{text}", data | details)


def forecast(args: Namespace, fitted: sv.VARFit, writers: Writers) -> Result:
    if "coef" in fitted.draws or args.cumulative:
        cause = "--cumulative" if args.cumulative else "regressors"
        raise InputError(f"The command forecasts no VAR with {cause}. Open the fit with sv.load.")
    return _outlook(warn_of_problems(fitted), args.steps, writers)
