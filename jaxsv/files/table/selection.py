"""Which columns hold numbers or prices, and which rows and cells the options leave."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from jaxsv.errors import InputError, spell
from jaxsv.files.cells import vocabulary
from jaxsv.files.cells.column import Column, find_label, listed, names_of, only_one, several
from jaxsv.files.cells.values import read_number
from jaxsv.files.cells.vocabulary import ADJUSTED, CLOSE, KNOWN, LAST, OTHER, PRICE, fold, words_of
from jaxsv.files.options import Options

UNKNOWN = 4


def _rank(column: Column) -> int:
    """Rank a heading from 0 for an adjusted close, through `UNKNOWN`, to 5 for a volume."""
    words = words_of(f"{column.above} {column.heading}")
    if column.heading == "P" and not column.group:
        words |= {"price"}
    if words & OTHER:
        return UNKNOWN + bool(words & vocabulary.SIZE)
    kinds = (ADJUSTED, CLOSE, LAST, set() if words & vocabulary.UNTRADED else PRICE)
    return next((rank for rank, kind in enumerate(kinds) if words & kind), UNKNOWN)


def _best_ranked(columns: list[Column]) -> list[Column]:
    top = min(map(_rank, columns), default=0)
    return [column for column in columns if _rank(column) == top]


def numeric_columns(table: list[Column], taken: list[Column]) -> list[Column]:
    """Return the columns of numbers, less the row numbers that pandas and R write first."""
    numeric = [column for column in table if column not in taken and column.holds_numbers]
    if not numeric:
        names = listed(names_of(table))
        raise InputError(f"No column holds numbers, among {names}. Check that the export worked.")
    first, cells = table[0], table[0].head()
    if first is numeric[0] and _rank(first) >= UNKNOWN and all(map(str.isdecimal, cells)):
        unnamed = not first.heading and all(column.heading for column in table[1:])
        if unnamed or set(np.diff(np.array(cells, float))) == {1}:
            return numeric[1:] or numeric
    return numeric


def price_column(table: list[Column], taken: list[Column]) -> Column:
    """Return the closing price. A broken one is chosen, to be refused, before an open."""
    free = [column for column in table if column not in taken]
    prices = [column for column in free if _rank(column) < UNKNOWN]
    if not (prices and all(column.words & OTHER for column in free if column.holds_numbers)):
        prices = numeric_columns(table, taken)
    best = sorted(_best_ranked(prices), key=lambda c: len(set(c.sample)) == 1)  # codes go last
    return only_one(best, "may be the one you want", "column")


def ticker_columns(table: list[Column], field: str | int | None) -> list[Column]:
    """Under two rows of headings, return each ticker's column of one field, or its close."""
    grouped = [c for c in table if c.group and c.holds_numbers and not c.words & vocabulary.DATE]
    if field is not None:
        return [column for column in grouped if fold(column.heading) == fold(str(field))]
    best = _best_ranked(grouped)
    if len(fields := list(dict.fromkeys(column.heading for column in best))) > 1:
        raise several("headings may be that of the prices", fields, "column")
    return best


def named_column(table: list[Column], label: str | int, taken: list[Column]) -> Column:
    """Return the column of a name or a position, or the closing price of a ticker in the header."""
    names, text = names_of(table), fold(str(label))
    group = [c for c in table if c.group and text == fold(c.group) and c not in taken]
    if group and label not in names:
        return only_one(_best_ranked(group), "may be the one you want", "column")
    if (column := table[find_label("column", label, names)]) in taken:
        remedy = f"Pass another {spell('column')}, or {spell('date_column', False)}"
        raise InputError(f"Column {column.name!r} holds the dates. {remedy}.")
    return column


def _matching(column: Column, wanted: Sequence[str]) -> set[str]:
    """Return the cells that match a text in any letter case, or a number in any spelling."""
    texts, parsed = set(map(fold, wanted)), (read_number(t) for t in wanted if t[-1:].isdigit())
    numbers = {next(iter(number.values.values())) for number in parsed if number}

    def matches(cell: str) -> bool:
        number = read_number(cell) if numbers and not cell[:1].isalpha() else None
        return fold(cell) in texts or bool(number and numbers & set(number.values.values()))

    return set(filter(matches, set(column.cells)))


def select_rows(table: list[Column], options: Options) -> tuple[list[Column], list[str]]:
    """Return the rows of the table that `where` picks, and the columns that it names."""
    positions = [find_label("where", label, names_of(table)) for label in options.where]
    for j, values in zip(positions, options.where.values(), strict=True):
        name, present, kept = table[j].name, list(dict.fromkeys(table[j].cells)), set()
        for value in values:
            if not (cells := {value} & set(present) or _matching(table[j], [value])):
                nearest = listed(difflib.get_close_matches(value.upper(), present, 12, cutoff=0))
                raise InputError(
                    f"No row has {value!r} in {name!r}. Give {spell('where')} one of {nearest}."
                )
            kept |= cells
        rows = np.array([cell in kept for cell in table[j].cells])
        table = [column.take(rows) for column in table]
        options.notes.append(f"rows where {name!r} is {listed(sorted(kept))}")
    return table, [table[j].name for j in positions]


def without_codes(column: Column, codes: Sequence[str]) -> Column:
    """Return the column with blanks for the file's own codes for no value."""
    if not (coded := codes and _matching(column, codes)):
        return column
    return replace(column, values=np.array(["" if c in coded else c for c in column.cells], object))


def find_key(table: list[Column], dates: pd.Index, taken: list[Column]) -> list[Column]:
    """Return the fewest columns of names or codes that tell apart the rows of one date."""
    if not dates.has_duplicates:
        return []
    rows = pd.DataFrame(dict(enumerate(column.values for column in table)))
    rows = rows.assign(date=dates).drop_duplicates()

    def can_name(column: Column) -> bool:
        if column in taken or (column.words and column.words <= KNOWN):
            return False
        cells, numbers = set(column.cells), list(filter(None, map(read_number, column.sample)))
        whole = all(any(value % 1 == 0 for value in n.values.values()) for n in numbers)
        most = len(rows) // 2 if numbers else len(rows) - 1
        return whole and "" not in cells and 1 < len(cells) <= most

    names = [j for j, column in enumerate(table[:100]) if can_name(column)][:8]
    repeats = rows.duplicated("date").sum()
    for key in (key for size in (1, 2, 3) if repeats for key in combinations(names, size)):
        if rows.duplicated(["date", *key]).sum() <= repeats / 10:
            return [table[j] for j in key]
    return []
