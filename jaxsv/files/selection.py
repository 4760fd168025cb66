"""Rows picked by `where`, cells emptied by `missing`, and the key of a long table."""

import difflib
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations

import pandas as pd

from jaxsv.errors import InputError
from jaxsv.files.cells import Row
from jaxsv.files.columns import find_label
from jaxsv.files.layout import Table
from jaxsv.files.numerals import is_number, listed, read_number
from jaxsv.files.options import Options
from jaxsv.files.words import KNOWN, fold, words_of


def _matcher(wanted: Sequence[str]) -> Callable[[str], bool]:
    """Text matches in any letter case, and a number in any spelling: 1 matches 000001."""
    texts = set(map(fold, wanted))
    readings = [r for text in wanted if text[-1:].isdigit() and (r := read_number(text))]
    numbers = {r.point if r.point == r.point else r.comma for r in readings}

    @cache
    def matches(cell: str) -> bool:
        if fold(cell) in texts:
            return True
        found = read_number(cell) if numbers and not any(map(str.isalpha, cell[:1])) else None
        return found is not None and not numbers.isdisjoint(found[:2])

    return matches


def select_rows(table: Table, options: Options, notes: list[str]) -> tuple[Table, list[int]]:
    """The rows that `where` picks, and the columns that it names."""
    positions = []
    for label, values in options.where.items():
        positions.append(j := find_label("where", label, table.names))
        present, kept = dict.fromkeys(row.cell(j) for row in table.rows), set()
        for value in values:
            found = [value] if value in present else list(filter(_matcher([value]), present))
            if not found:
                near = difflib.get_close_matches(value.upper(), list(present), n=3, cutoff=0.5)
                hint = f" Did you mean {listed(near)}?" if near else ""
                raise InputError(
                    f"No row has {value!r} in column {table.names[j]!r}.{hint} Give where= one "
                    f"of {listed(list(present))}."
                )
            kept.update(found)
        table = table._replace(rows=[row for row in table.rows if row.cell(j) in kept])
        notes.append(f"rows where {table.names[j]!r} is {listed(sorted(kept))}")
    return table, positions


def without_codes(table: Table, codes: Sequence[str], taken: Sequence[int]) -> Table:
    """The table with blanks for the file's own codes for no value."""
    if not codes:
        return table
    matches, spared = _matcher(codes), set(taken)

    def blanked(row: Row) -> Row:
        cells = ("" if j not in spared and matches(c) else c for j, c in enumerate(row.cells))
        return Row(row.line, tuple(cells))

    return table._replace(rows=list(map(blanked, table.rows)))


def find_key(table: Table, dates: pd.Index, taken: Sequence[int]) -> list[int]:
    """The fewest columns of names or codes that tell apart the rows of one date."""
    if not dates.has_duplicates:
        return []
    rows = pd.DataFrame([row.cells for row in table.rows]).assign(date=dates).drop_duplicates()

    def can_name(j: int) -> bool:
        cells, words = rows[j].fillna("").unique(), words_of(table.headings[j])
        if j in taken or "" in cells or len(cells) < 2 or (words and words <= KNOWN):
            return False
        if not any(map(is_number, cells)):
            return len(cells) < len(rows)
        codes = all(
            r.point % 1 == 0 or r.comma % 1 == 0 for r in filter(None, map(read_number, cells))
        )
        return codes and 2 * len(cells) <= len(rows)

    names = [j for j in range(min(rows.shape[1] - 1, 100)) if can_name(j)][:8]
    repeats = rows.duplicated("date").sum()
    for size in (1, 2, 3) if repeats else ():
        for key in combinations(names, size):
            if rows.duplicated(["date", *key]).sum() <= repeats / 10:
                return list(key)
    return []
