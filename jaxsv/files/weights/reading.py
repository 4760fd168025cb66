"""From a file of weights to a size for each ticker. A row that cannot be held is refused."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxsv.errors import InputError, one_line
from jaxsv.files.cells.column import listed
from jaxsv.files.cells.values import UNCALCULATED, read_number
from jaxsv.files.cells.vocabulary import words_of
from jaxsv.files.formats.archives import read_bytes
from jaxsv.files.formats.text import decode, split_text
from jaxsv.files.formats.workbook import WORKBOOK, XLS, read_workbook
from jaxsv.files.options import Options
from jaxsv.files.weights import headings
from jaxsv.files.weights.layout import FORM, Table, find_holdings
from jaxsv.files.weights.units import read_sizes, with_sides

TOTAL = words_of("total totals subtotal sum summe gesamt")
CASH = words_of("cash money liquidity kasse bargeld liquidität liquidités")
PRICES_ONLY = re.compile(r" Pass (?:sheet=.*|.*encoding=.*)")
"""Advice of options that apply to the file of prices alone."""


class Book(NamedTuple):
    """The holdings of a portfolio."""

    weights: pd.Series
    """By ticker, none of them zero, and negative for a short position."""
    in_money: bool
    """Whether the weights are amounts. Otherwise they are fractions of the capital."""
    notes: list[str]
    """What showed the unit, and which lines were skipped."""


def _check_kind(ticker: str, line: int) -> None:
    """Refuse by its true cause a row that has no prices because it is no security."""
    words = words_of(ticker)
    if not ticker:
        raise InputError(
            f"Line {line} has no ticker. Add it, or delete the line if it is no holding."
        )
    if words & TOTAL:
        raise InputError(f"{ticker!r} on line {line} is a total, not a holding. Delete the line.")
    if words & CASH or (words and words <= headings.CURRENCY and len(words) == 1):
        raise InputError(
            f"{ticker!r} on line {line} is cash, which has no prices. Cash in your own currency "
            f"adds no risk, so delete the line and leave the other weights as they are."
        )


def _check_rows(table: Table, names: Sequence[str]) -> None:
    """Each row needs a number, and unless that is zero, a ticker that has prices."""
    known, counts, unknown = set(names), Counter(table.tickers.cells), []
    rows = zip(table.tickers.cells, table.sizes.cells, table.sizes.lines, strict=True)
    for row, (ticker, cell, line) in enumerate(rows):
        if cell == UNCALCULATED:
            raise table.sizes.error(row, "is not a number")
        number = read_number(cell)
        if ticker not in known and (number is None or any(number.values.values())):
            _check_kind(ticker, line)
            unknown.append(ticker)
        if number is None:
            header = f" If that line is the header, {FORM.lower()}" * (not table.sizes.heading)
            raise InputError(
                f"The weight of {ticker!r} on line {line} is {cell[:60]!r}, not a number. "
                f"Correct it, or remove the row.{'' if row or ticker in known else header}"
            )
        if ticker in known and counts[ticker] > 1:
            raise InputError(
                f"{ticker!r} is listed more than once, first on line {line}. Add its weights up."
            )
    if unknown:
        by_case = {name.upper(): name for name in names}
        nearest = difflib.get_close_matches(unknown[0].upper(), by_case, 1)
        hint = f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""
        raise InputError(
            f"It holds {listed(list(dict.fromkeys(unknown)))}, which the file of prices lacks."
            f"{hint} Add the prices, or spell each ticker as its column is headed: {listed(names)}."
        )


def _read(path: Path, names: Sequence[str], options: Options) -> Book:
    content = read_bytes(path, options.notes)
    if content.startswith(WORKBOOK):
        rows = read_workbook(content, options, percent_signs=True)
    else:
        rows = split_text(decode(content, options), options)
    table = find_holdings([row for row in rows if any(row.cells)], set(names))
    _check_rows(table, names)
    if content.startswith(XLS) and "percent" in headings.stated_units(table.sizes.heading):
        raise InputError(
            "An xls workbook may store 40% as 0.4 or as 40, and its formats cannot be read. Save "
            "it as xlsx or CSV."
        )
    values, in_money, evidence = read_sizes(table, options)
    weights = pd.Series(with_sides(values, table), table.tickers.cells, name="weight")
    if not weights.any():
        raise InputError("Every weight is zero. Give a holding some weight.")
    return Book(weights[weights != 0], in_money, [evidence, *table.notes])


def read_weights(path: Path, names: Sequence[str], options: Options) -> Book:
    """Read the holdings in a file, whose tickers must be among the `names` that have prices."""
    try:
        return _read(path, names, options)
    except InputError as error:
        message = PRICES_ONLY.sub(" Save the holdings alone, as CSV in UTF-8.", str(error))
        raise InputError(one_line(f"{path}: {message}")) from None
