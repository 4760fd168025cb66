"""Which columns hold numbers, and which of them the prices."""

import numpy as np

from jaxsv.errors import InputError
from jaxsv.files.cells import vocabulary
from jaxsv.files.cells.column import Column, find_label, listed, names_of, only_one, simplified
from jaxsv.files.cells.vocabulary import ADJUSTED, CLOSE, LAST, OTHER, PRICE, fold, words_of

UNKNOWN = 4


def _rank(column: Column) -> int:
    """From 0 for an adjusted close, through names that say nothing, to 5 for a volume."""
    words = words_of(f"{column.above} {column.heading}")
    if column.heading == "P" and not column.group:
        words |= {"price"}
    if words & vocabulary.UNTRADED:
        words -= PRICE
    if words & OTHER:
        return UNKNOWN + bool(words & vocabulary.SIZE)
    kinds = (ADJUSTED, CLOSE, LAST, PRICE)
    return next((rank for rank, kind in enumerate(kinds) if words & kind), UNKNOWN)


def _has_row_numbers(table: list[Column]) -> bool:
    """Whether the first column is what pandas and R write there. A filter leaves gaps in it."""
    cells = table[0].head()[:100]
    if _rank(table[0]) < UNKNOWN or not all(c.isdecimal() and len(c) < 10 for c in cells):
        return False
    unnamed = not table[0].heading and all(column.heading for column in table[1:])
    return unnamed or (len(cells) > 1 and bool((np.diff(list(map(int, cells))) == 1).all()))


def numeric_columns(table: list[Column], taken: list[Column]) -> list[Column]:
    """The columns whose first filled cells are mostly numbers."""
    found = [column for column in table if column not in taken and column.holds_numbers]
    if not found:
        names = listed(names_of(table))
        raise InputError(f"No column holds numbers, among {names}. Check that the export worked.")
    return found[1:] if found[0] is table[0] and found[1:] and _has_row_numbers(table) else found


def _best(candidates: list[Column]) -> Column:
    top = min(map(_rank, candidates))
    best = [column for column in candidates if _rank(column) == top]
    best.sort(key=lambda column: len(set(column.head())) == 1)  # a constant is a code
    return only_one(best, "may be the one you want", "column")


def price_column(table: list[Column], taken: list[Column]) -> Column:
    """The closing price. A broken one is chosen, to be refused, before an open or a volume."""
    free = [column for column in table if column not in taken]
    prices = [column for column in free if _rank(column) < UNKNOWN]
    if prices and all(column.words & OTHER for column in free if column.holds_numbers):
        return _best(prices)
    return _best(numeric_columns(table, taken))


def named_column(table: list[Column], label: str | int, taken: list[Column]) -> Column:
    """The column of a name or a position, or the closing price of a ticker in the header."""
    names, text = names_of(table), fold(str(label))
    if label not in names:
        free = [column for column in table if column.heading and column not in taken]
        group = [c for c in free if c.group and text == fold(c.group)]
        if group := group or [c for c in free if text == fold(f"{c.above} {c.heading}")]:
            return _best(group)
        known = [*map(simplified, names), *map(str, range(len(names)))]
        unknown = isinstance(label, str) and simplified(label) not in known
        if unknown and (holder := next((c for c in table if label in c.cells), None)):
            choice = {holder.name: label}
            raise InputError(f"{label!r} names rows, not a column. Pass where={choice!r} instead.")
    if (column := table[find_label("column", label, names)]) in taken:
        raise InputError(
            f"Column {column.name!r} holds the dates. Pass another column=, or date_column=False."
        )
    return column
