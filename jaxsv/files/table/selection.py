"""Which columns hold numbers or prices, and which rows and cells the options leave."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd

from jaxsv.errors import InputError
from jaxsv.files.cells import vocabulary
from jaxsv.files.cells.column import (
    Column,
    find_label,
    listed,
    names_of,
    only_one,
    several,
    simplified,
)
from jaxsv.files.cells.values import read_number
from jaxsv.files.cells.vocabulary import ADJUSTED, CLOSE, KNOWN, LAST, OTHER, PRICE, fold, words_of
from jaxsv.files.options import Options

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


def ticker_columns(
    table: list[Column], field: str | int | None, taken: list[Column]
) -> list[Column]:
    """Under two rows of headings, each ticker's column of one field, by default its close.

    The list is empty if the table has no such headings, or none that is called `field`.
    """
    grouped = [c for c in table if c.group and c not in taken and c.holds_numbers]
    if field is not None:
        return [c for c in grouped if simplified(c.heading) == simplified(str(field))]
    top = min(map(_rank, grouped), default=0)
    best = [column for column in grouped if _rank(column) == top]
    if len(fields := list(dict.fromkeys(column.heading for column in best))) > 1:
        raise several("headings may be that of the prices", fields, "column")
    return best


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


def _numbers_among(texts: Sequence[str]) -> set[float]:
    numbers = [number for text in texts if text[-1:].isdigit() and (number := read_number(text))]
    return {next(iter(number.values.values())) for number in numbers}


def _matcher(wanted: Sequence[str]) -> Callable[[str], bool]:
    """Text matches in any letter case, and a number in any spelling: 1 matches 000001."""
    texts, numbers = set(map(fold, wanted)), _numbers_among(wanted)

    @cache
    def matches(cell: str) -> bool:
        found = read_number(cell) if numbers and not cell[:1].isalpha() else None
        return fold(cell) in texts or bool(found and numbers & set(found.values.values()))

    return matches


def select_rows(table: list[Column], options: Options) -> tuple[list[Column], list[Column]]:
    """The rows that `where` picks, and the columns that it names."""
    positions = []
    for label, values in options.where.items():
        positions.append(j := find_label("where", label, names_of(table)))
        present, kept = dict.fromkeys(table[j].cells), set()
        for value in values:
            found = [value] if value in present else list(filter(_matcher([value]), present))
            if not found:
                near = difflib.get_close_matches(value.upper(), list(present), n=3, cutoff=0.5)
                hint = f" Did you mean {listed(near)}?" if near else ""
                raise InputError(
                    f"No row has {value!r} in column {table[j].name!r}.{hint} Give where= one "
                    f"of {listed(list(present))}."
                )
            kept.update(found)
        rows = np.array([cell in kept for cell in table[j].cells])
        table = [column.take(rows) for column in table]
        options.notes.append(f"rows where {table[j].name!r} is {listed(sorted(kept))}")
    return table, [table[j] for j in positions]


def without_codes(table: list[Column], codes: Sequence[str], spared: list[Column]) -> list[Column]:
    """The table with blanks for the file's own codes for no value."""
    matches, infinite = _matcher(codes), (np.inf, -np.inf)
    numbers = [*_numbers_among(codes), *(value for value in infinite if matches(str(value)))]

    def blanked(column: Column) -> Column:
        values = column.values
        coded = list(map(matches, values)) if column.is_text else np.isin(values, numbers)
        return replace(column, values=np.where(coded, "" if column.is_text else np.nan, values))

    return [blanked(column) if codes and column not in spared else column for column in table]


def find_key(table: list[Column], dates: pd.Index, taken: list[Column]) -> list[Column]:
    """The fewest columns of names or codes that tell apart the rows of one date."""
    if not dates.has_duplicates:
        return []
    rows = pd.DataFrame(dict(enumerate(column.values for column in table)))
    rows = rows.assign(date=dates).drop_duplicates()

    def can_name(column: Column) -> bool:
        fractions = not column.is_text and (column.values != column.values.round()).any()
        if fractions or column in taken or (column.words and column.words <= KNOWN):
            return False
        if "" in (cells := set(column.cells)) or len(cells) < 2:
            return False
        whole = (any(v % 1 == 0 for v in n.values.values()) for n in map(read_number, cells) if n)
        if any(map(read_number, cells)):
            return 2 * len(cells) <= len(rows) and all(whole)
        return len(cells) < len(rows)

    names = [j for j, column in enumerate(table[:100]) if can_name(column)][:8]
    repeats = rows.duplicated("date").sum()
    for size in (1, 2, 3) if repeats else ():
        for key in combinations(names, size):
            if rows.duplicated(["date", *key]).sum() <= repeats / 10:
                return [table[j] for j in key]
    return []
