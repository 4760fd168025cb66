"""Which rows of a file of weights are holdings, and which columns have their tickers and sizes.

Every row is the header, a holding, or a title or note that is named in `Table.notes`.
"""

import re
from typing import NamedTuple

import numpy as np

from jaxsv.errors import InputError
from jaxsv.files.cells.column import Column, listed, names_of, with_names
from jaxsv.files.cells.values import is_date, is_missing, is_number
from jaxsv.files.cells.vocabulary import TICKER, words_of
from jaxsv.files.formats.text import Row
from jaxsv.files.weights import headings

FORM = "Give it two columns, headed ticker and weight."
PROSE = re.compile(r"#|.*(: |[^\W\d]\S* [^\W\d]\S* [^\W\d])")
"""A comment, a colon or three words, which no ticker has."""


class Table(NamedTuple):
    tickers: Column
    sizes: Column
    others: list[Column]
    notes: list[str]


def _filled(row: Row) -> list[str]:
    return list(filter(None, row.cells))


def _turned(rows: list[Row], known: set[str]) -> tuple[list[Row], list[Row]]:
    """The rows above any tickers that run across, and the rest with a row for each ticker."""
    first = next((n for n, row in enumerate(rows) if known & set(row.cells)), 0)
    across, below = set(rows[first].cells), rows[first + 1 :]
    if len(known & across) < 2 or any(map(is_number, across - known)):
        return [], rows
    if not below or any(c in known and not is_number(c) for row in below for c in row.cells):
        return [], rows
    width = max(row.width for row in rows[first:])
    columns = (tuple(row.cell(j) for row in rows[first:]) for j in range(width))
    return rows[:first], [Row(below[0].line, cells, len(cells)) for cells in columns if any(cells)]


def _header_score(row: Row) -> int:
    """2 for a row that heads both tickers and sizes, 1 for either, and 0 for any other row."""
    cells = _filled(row)
    if any(is_number(cell) or is_missing(cell) for cell in cells) or not any(row.cells[1:]):
        return 0
    if any(words_of(cell) & headings.NAME for cell in cells):
        return 1 + any(headings.rank(c) is not None or headings.objection(c) for c in cells)
    counts = (words_of(c) and words_of(c) <= headings.COUNT | headings.PRICES for c in cells)
    return int(any(map(headings.is_plain, cells)) or any(counts))


def _split(rows: list[Row], known: set[str]) -> tuple[list[Row], Row | None, list[Row]]:
    """The rows above the table, its header if it has one, and the rows from there on."""
    held = (
        n for n, row in enumerate(rows) if known & {*row.cells} and any(map(is_number, row.cells))
    )
    scores = [(_header_score(row), n) for n, row in enumerate(rows[: next(held, len(rows))])]
    score, n = max(scores, default=(0, 0))
    if score:
        return rows[:n], rows[n], rows[n + 1 :]
    start = next((n for n, row in enumerate(rows) if len(_filled(row)) > 1), 0)
    return rows[:start], None, rows[start:]


def _size_column(columns: list[Column]) -> Column:
    ranks = {
        column: (not headings.is_plain(column.heading), rank)
        for column in columns
        if (rank := headings.rank(column.heading)) is not None
    }
    best = [column for column in ranks if ranks[column] == min(ranks.values())]
    if any(column.cells != best[0].cells for column in best):
        raise InputError(f"The columns {listed(names_of(best))} may each be the weights. Keep one.")
    if best:
        return best[0]
    numeric = [column for column in columns if column.holds_numbers] or columns
    for column in numeric:
        if objection := headings.objection(column.heading):
            raise InputError(objection)
    if len(numeric) != 1:
        raise InputError(f"It has {len(columns) + 1} column(s), and none is headed weight. {FORM}")
    return numeric[0]


def _check_unheaded(header: Row, body: list[Row], used: set[int]) -> None:
    """A stray cell is a second table, or a number that its own comma has split."""
    for row in body:
        for j, cell in enumerate(row.cells):
            stray = cell if j >= header.width else is_number(cell) and not header.cell(j)
            if stray and j > min(used) and j not in used:
                raise InputError(
                    f"Line {row.line} has {cell[:60]!r} under no heading. Give each holding a row "
                    f"of its own, and put quotes around a cell that holds the separator."
                )


def find_holdings(rows: list[Row], known: set[str]) -> Table:
    """The table of holdings among rows that are not blank. The `known` tickers help to find it."""
    if not rows:
        raise InputError(f"It has no holdings. {FORM}")
    titles, rows = _turned(rows, known)
    above, header, below = _split(rows, known)
    above = titles + above
    footer: list[Row] = []
    while below and len(cells := _filled(below[-1])) == 1:
        if cells[0] in known or not PROSE.match(cells[0]):
            break
        footer.insert(0, below.pop())
    if not below:
        raise InputError(f"It has no holdings. {FORM}")
    lines = np.array([row.line for row in below])
    places = sorted({j for row in below for j, cell in enumerate(row.cells) if cell})
    if header:
        places = sorted({*places, *(j for j, cell in enumerate(header.cells) if cell)})
    columns = with_names(
        Column(np.array([row.cell(j) for row in below], object), lines, heading)
        for j in places
        for heading in [" ".join(header.cell(j).split()) if header else ""]
    )
    tickers = max(
        columns,
        key=lambda c: (len(known & set(c.cells)), bool(c.words & TICKER), not c.holds_numbers),
    )
    sizes = _size_column([column for column in columns if column is not tickers])
    ticker_place, size_place = (places[columns.index(column)] for column in (tickers, sizes))
    if header:
        _check_unheaded(header, below, {ticker_place, size_place})
    for row in above:
        ticker, size = row.cell(ticker_place), row.cell(size_place)
        sized = size and (is_number(size) or is_missing(size)) and not is_date(size)
        if ticker in known or (ticker and sized):
            raise InputError(
                f"Line {row.line} looks like a holding of {ticker[:60]!r}, but stands above the "
                f"table. Move it into the table, or delete the line if it is no holding."
            )
    skipped = [" ".join(_filled(row)) for row in above + footer]
    notes = [f"Skipped as titles or notes in the weights: {listed(skipped)}."] if skipped else []
    return Table(tickers, sizes, [c for c in columns if c not in (tickers, sizes)], notes)
