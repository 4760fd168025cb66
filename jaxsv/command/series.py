"""From the file and the flags to the returns, and to the measure beside them."""

import contextlib
import math
from argparse import Namespace
from typing import NamedTuple

import pandas as pd

import jaxsv as sv
from jaxsv.command.arguments import READING, column_as, given
from jaxsv.command.outputs import labels, note
from jaxsv.errors import InputError
from jaxsv.files.cells.column import listed
from jaxsv.files.cells.vocabulary import words_of
from jaxsv.inputs.spacing import months_apart
from jaxsv.inputs.units import WHOLE

SeriesModel = sv.Model | sv.TrendModel
HIGH = {"high", "hi", "hoch", "haut", "max", "maximo", "maxima", "massimo"}
LOW = {"low", "lo", "tief", "bas", "min", "minimo", "minima"}


class Returns(NamedTuple):
    """The series to fit, its unit in words, and any measure in the square of that unit."""

    y: pd.Series
    unit: str
    measure: pd.Series | None


def _read(args: Namespace, column: str | None) -> pd.Series:
    return sv.read_series(args.file, column, **given(args, READING[1:]))


def _extreme(args: Namespace, names: list[str], words: set[str], close: str) -> pd.Series:
    """Read the column with one of the words: of several, that whose name is most like `close`."""
    scores = {
        name: (len(heading & words_of(close)), -len(heading))
        for name in names
        if (heading := words_of(name)) & words
    }
    best = [name for name, score in scores.items() if score == max(scores.values())]
    kind = "high" if words is HIGH else "low"
    remedy = "Name both, as in --measure range:HIGH,LOW."
    if len(best) > 1:
        raise InputError(f"The {kind} may be any of {', '.join(map(repr, best))}. {remedy}")
    try:
        return _read(args, best[0] if best else kind)
    except InputError as error:
        if best or "Nothing matches" not in str(error):
            raise
        raise InputError(f"{args.file} has no column of each day's {kind}. {remedy}") from None


def _range(args: Namespace, close: str, percent: bool) -> pd.Series:
    if named := args.measure.partition(":")[2]:
        if len(pair := named.split(",")) != 2:
            raise InputError("Name two columns, as in --measure range:HIGH,LOW.")
        high, low = (_read(args, name) for name in pair)
    else:
        options, names = given(args, READING[1:]), []
        with contextlib.suppress(InputError):  # a column that is not needed may be broken
            names = list(map(str, sv.read_table(args.file, quiet=True, **options).columns))
        high, low = (_extreme(args, names, words, close) for words in (HIGH, LOW))
    high, low = high.align(low)
    return sv.range_variance(high, low, percent)


def _measure_column(args: Namespace) -> pd.Series:
    with column_as(args, "measure"):
        return _read(args, args.measure)


def _rates(prices: pd.Series, annualize: bool) -> pd.Series:
    """Return the log changes in percent. Unlike a return, a rate never spans a missing price."""
    rates = sv.log_returns(prices.ffill()).where(prices.diff().notna())
    if not rates.count():
        raise InputError("The column has no two prices in a row. Check --column.")
    if len(holes := rates.index.difference(prices.index)):
        note(f"No row is dated {listed(labels(holes))}, so the changes on both sides are missing.")
    rates = rates.loc[rates.first_valid_index() : rates.last_valid_index()]
    months = months_apart(pd.Series(0.0, rates.index)) if annualize else 12
    if not months or 12 % months:
        raise InputError(
            "--annualize needs monthly, quarterly or yearly dates of one spacing. For other data, "
            "leave it out and pass the number of periods in a year as --scale."
        )
    return rates * (12 // months)


def read_returns(args: Namespace, models: list[SeriesModel]) -> Returns:
    """Read the file's series, as returns or rates in a unit that suits all the models."""
    for flag, factor in {"--scale": args.scale, "--measure-scale": args.measure_scale}.items():
        if not 0 < factor < math.inf:
            raise InputError(f"{flag} must be above zero, not {factor:g}.")
    if args.measure is None and args.measure_scale != 1:
        raise InputError("--measure-scale needs a measure. Name one with --measure.")
    y, unit, measure = _read(args, args.column), "as in the file", None
    decimal = [model.label for model in models if model.needs_decimals]
    rates = args.annualize or not all(model.of_returns for model in models)
    if args.annualize and (args.returns or args.measure):
        raise InputError(
            "--annualize takes a price index, and no --returns or --measure. Drop one."
        )
    if rates and not args.returns:
        if decimal:
            raise InputError(
                f"{decimal[0]} is for decimal returns, not rates. Choose another model."
            )
        y = _rates(y, args.annualize)
        unit = "percent a year" if args.annualize else "percent a period"
        note(f"Took {y.count():,} log changes in {unit}.")
    elif not args.returns:
        y, unit = sv.log_returns(y, percent=not decimal), "decimal" if decimal else "percent"
        why = f"as decimals, since {decimal[0]} has lognormal jumps" if decimal else "in percent"
        note(f"Took {len(y):,} log returns {why}.")
    if args.measure is not None and args.measure.partition(":")[0] == "range":
        measure = _range(args, str(y.name), unit != "decimal")
        measure *= 1 if args.returns else args.scale**2
    elif args.measure is not None:
        measure = args.scale**2 * _measure_column(args)
    unit = unit if args.scale == 1 else f"{unit} times {args.scale:g}"
    if unit not in WHOLE:  # or a fit would trust the unit that sv.log_returns noted
        y.attrs.clear()
    return Returns(args.scale * y, unit, None if measure is None else args.measure_scale * measure)
