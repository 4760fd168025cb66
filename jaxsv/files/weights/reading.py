"""From a file of weights to a size for each ticker. A row that cannot be held is refused."""

import difflib
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxsv.errors import InputError, one_line
from jaxsv.files.cells.column import Column, Row, as_table, listed, names_of, with_names
from jaxsv.files.cells.values import is_missing, is_number, read_number
from jaxsv.files.cells.vocabulary import TICKER, fold, words_of
from jaxsv.files.formats import read_bytes, read_rows
from jaxsv.files.options import Options
from jaxsv.files.weights.units import CURRENCY, is_no_weight, rank, read_sizes

NAME = TICKER | words_of("tickers symbols name asset stock security instrument code aktie titre")
FORM = "Give it two columns, headed ticker and weight."
TOTAL = words_of("total totals subtotal sum summe gesamt")
CASH = words_of("cash money liquidity kasse bargeld liquidität liquidités")
PRICES_ONLY = re.compile(r" Pass (?:--)?(?:sheet.*|.*encoding.*)")  # options of the file of prices


class Book(NamedTuple):
    """The holdings of a portfolio."""

    weights: pd.Series  # by ticker, none of them zero, and negative for a short position
    in_money: bool  # whether the weights are amounts, and not fractions of the capital
    notes: list[str]  # what showed the unit, and which lines were skipped


def _header_score(row: Row) -> int:
    """Return 2 for a row that heads both tickers and sizes, 1 for either, and otherwise 0."""
    cells = list(filter(None, row.cells))
    if any(is_number(cell) or is_missing(cell) for cell in cells) or not any(row.cells[1:]):
        return 0
    if any(words_of(cell) & NAME for cell in cells):
        return 1 + any(rank(cell) or is_no_weight(cell) for cell in cells)
    return any((place := rank(cell)) and not place[0] for cell in cells)


def _size_column(columns: list[Column]) -> Column:
    ranks = {column: place for column in columns if (place := rank(column.heading))}
    if best := [column for column in ranks if ranks[column] == min(ranks.values())]:
        if any(column.cells != best[0].cells for column in best):
            raise InputError(f"{listed(names_of(best))} may each be the weights. Keep one.")
        return best[0]
    numeric = [column for column in columns if column.holds_numbers] or columns
    if unfit := [column.name for column in numeric if is_no_weight(column.heading)]:
        remedy = "Add a column headed weight, or one headed amount with shares times prices"
        raise InputError(f"A price, cost or count of shares is no weight: {unfit[0]!r}. {remedy}.")
    if len(numeric) != 1:
        raise InputError(f"It has {len(columns) + 1} column(s), and none is headed weight. {FORM}")
    return numeric[0]


def _find_holdings(rows: list[Row], known: set[str]) -> tuple[list[Column], list[Row]]:
    """Return the columns, with the tickers and the sizes first, and the titles above them."""
    if len(rows) == 2 and len(known & {*rows[0].cells}) > 1:  # the tickers run across
        turned = zip_longest(rows[0].cells, rows[1].cells, fillvalue="")
        rows = [Row(rows[1].line, cells) for cells in turned if any(cells)]
    held = (n for n, r in enumerate(rows) if known & {*r.cells} and any(map(is_number, r.cells)))
    scores = [(_header_score(row), n) for n, row in enumerate(rows[: next(held, len(rows))])]
    score, start = max(scores, default=(0, 0))
    if not score:
        start = next((n for n, row in enumerate(rows) if sum(map(bool, row.cells)) > 1), 0)
    header = rows[start].cells if score else ()
    above, body = rows[:start], rows[start + bool(score) :]
    if not body:
        raise InputError(f"It has no holdings. {FORM}")
    width = max(len(header), *(len(row.cells) for row in body))
    table = with_names(as_table(body, (header + ("",) * width)[:width]))
    columns = [column for column in table if column.heading or any(column.cells)]
    named = sorted(columns, key=lambda column: (not column.words & TICKER, column.holds_numbers))
    tickers = max(named, key=lambda column: len(known & set(column.cells)))
    sizes = _size_column([column for column in columns if column is not tickers])
    others = [column for column in columns if column not in (tickers, sizes)]
    for column in table[min(map(table.index, (tickers, sizes))) :] if header else ():
        # A second table, or a number that its own comma has split.
        for n, cell in enumerate(column.cells if column in others and not column.heading else ()):
            if is_number(cell) or (cell and table.index(column) >= len(header)):
                remedy = "Give each holding a row, and quote any cell that holds the separator"
                raise column.error(n, f"is under no heading. {remedy}")
    for row in above:
        ticker, size = row.cell(table.index(tickers)), row.cell(table.index(sizes))
        if ticker in known or (ticker and size and (is_number(size) or is_missing(size))):
            raise InputError(
                f"Line {row.line} looks like a holding of {ticker[:60]!r}, but stands above the "
                f"table. Move it into the table, or delete the line if it is no holding."
            )
    return [tickers, sizes, *others], above


def _check_rows(tickers: Column, sizes: Column, names: Sequence[str]) -> None:
    """Refuse a row unless it has a number and, unless that is zero, a ticker that has prices."""
    unknown = []
    for ticker, cell, line in zip(tickers.cells, sizes.cells, sizes.lines, strict=True):
        number, place = read_number(cell), f"{ticker!r} on line {line}"
        if ticker not in names and (number is None or any(number.values.values())):
            if not ticker:
                raise InputError(f"Line {line} has no ticker. Add it, or delete the line.")
            if words_of(ticker) & TOTAL:
                raise InputError(f"{place} is a total, not a holding. Delete the line.")
            if words_of(ticker) & CASH or fold(ticker) in CURRENCY:
                raise InputError(
                    f"{place} is cash, which has no prices. Cash in your own currency adds no "
                    f"risk, so delete the line and leave the other weights as they are."
                )
            unknown.append(ticker)
        if number is None:
            remedy = "Correct or delete the line, or make it ticker,weight if it is the header"
            raise InputError(f"The weight of {place} is {cell[:60]!r}, not a number. {remedy}.")
        if ticker in names and tickers.cells.count(ticker) > 1:
            raise InputError(f"{place} is listed more than once. Add its weights up.")
    if unknown:
        by_case = {name.upper(): name for name in names}
        nearest = difflib.get_close_matches(unknown[0].upper(), by_case, 1)
        hint = f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""
        raise InputError(
            f"It holds {listed(list(dict.fromkeys(unknown)))}, which the file of prices lacks."
            f"{hint} Add the prices, or spell each ticker as its column is headed: {listed(names)}."
        )


def read_weights(path: Path, names: Sequence[str], options: Options) -> Book:
    """Read the holdings in a file, whose tickers must be among the `names` that have prices."""
    try:
        rows = read_rows(read_bytes(path), options)
        (tickers, sizes, *others), skipped = _find_holdings(rows, set(names))
        _check_rows(tickers, sizes, names)
        values, unit, evidence = read_sizes(sizes, others, options)
        if not values.any():
            raise InputError("Every weight is zero. Give a holding some weight.")
    except InputError as error:
        message = PRICES_ONLY.sub(" Save the holdings alone, as CSV in UTF-8.", str(error))
        raise InputError(one_line(f"{path}: {message}")) from None
    kind = "amounts of money" if unit == "amount" else f"{unit}s of the capital"
    notes = [f"The weights were read as {kind}, by {evidence}."]
    if lines := [" ".join(filter(None, row.cells)) for row in skipped]:
        notes.append(f"Skipped as titles in the weights: {listed(lines)}.")
    weights = pd.Series(values, tickers.cells, name="weight")
    return Book(weights[weights != 0], unit == "amount", notes)
