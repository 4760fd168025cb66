"""From the file and the flags to the returns, and to the measure beside them."""

import contextlib
import math
from argparse import Namespace
from typing import Any, NamedTuple

import pandas as pd

import jaxsv as sv
from jaxsv.command import trends
from jaxsv.command.arguments import READING
from jaxsv.command.outputs import note
from jaxsv.errors import InputError
from jaxsv.families.returns.model import Model, label, needs_decimals
from jaxsv.files.cells.vocabulary import words_of

HIGH = {"high", "hi", "hoch", "haut", "max", "maximo", "maxima", "massimo"}
LOW = {"low", "lo", "tief", "bas", "min", "minimo", "minima"}


class Returns(NamedTuple):
    """The series to fit, its unit in words, and any measure in the square of that unit."""

    y: pd.Series
    unit: str
    measure: pd.Series | None


def _read(args: Namespace, **changes: Any) -> pd.Series:
    return sv.read_series(args.file, **{name: getattr(args, name) for name in READING} | changes)


def _extreme(args: Namespace, names: list[str], words: set[str], close: str) -> pd.Series:
    """The column with one of the words, and of several the one whose name is most like `close`."""
    scores = {
        name: (len(own & words_of(close)), -len(own))
        for name in names
        if (own := words_of(name)) & words
    }
    best = [name for name, score in scores.items() if score == max(scores.values())]
    kind = "high" if words is HIGH else "low"
    remedy = "Name both, as in --measure range:HIGH,LOW."
    if len(best) > 1:
        raise InputError(f"The {kind} may be any of {', '.join(map(repr, best))}. {remedy}")
    try:
        return _read(args, column=best[0] if best else kind)
    except InputError as error:
        if best or "Nothing matches" not in str(error):
            raise
        raise InputError(f"{args.file} has no column of each day's {kind}. {remedy}") from None


def _range(args: Namespace, close: str, percent: bool) -> pd.Series:
    if named := args.measure.partition(":")[2]:
        if len(pair := named.split(",")) != 2:
            raise InputError("Name two columns, as in --measure range:HIGH,LOW.")
        high, low = (_read(args, column=name) for name in pair)
    else:
        options, names = {name: getattr(args, name) for name in READING[1:]}, []
        with contextlib.suppress(InputError):  # a column that is not needed may be broken
            names = list(map(str, sv.read_table(args.file, quiet=True, **options).columns))
        high, low = (_extreme(args, names, words, close) for words in (HIGH, LOW))
    high, low = high.align(low)
    return sv.range_variance(high, low, percent)


def read_returns(args: Namespace, models: list[Model | sv.TrendModel]) -> Returns:
    """Returns in a unit that suits all the models."""
    for flag, factor in {"--scale": args.scale, "--measure-scale": args.measure_scale}.items():
        if not 0 < factor < math.inf:
            raise InputError(f"{flag} must be above zero, not {factor:g}.")
    if args.measure is None and args.measure_scale != 1:
        raise InputError("--measure-scale needs a measure. Name one with --measure.")
    y, unit, measure = _read(args), "as in the file", None
    decimal = [label(x) for x in models if isinstance(x, Model) and needs_decimals(x)]
    rates = args.annualize or any(isinstance(model, sv.TrendModel) for model in models)
    if args.annualize and (args.returns or args.measure):
        raise InputError(
            "--annualize takes a price index, and no --returns or --measure. Drop one."
        )
    if rates and not args.returns:
        if decimal:
            raise InputError(
                f"{decimal[0]} is for decimal returns, not rates. Choose another model."
            )
        y = trends.changes(y)
        y *= trends.periods_in_year(y.index) if args.annualize else 1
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
        try:
            measure = args.scale**2 * _read(args, column=args.measure)
        except InputError as error:
            raise InputError(str(error).replace("column=", "--measure ")) from None
    unit = unit if args.scale == 1 else f"{unit} times {args.scale:g}"
    return Returns(args.scale * y, unit, None if measure is None else args.measure_scale * measure)
