"""Which column holds the prices."""

import difflib
import re
from collections.abc import Sequence

from jaxsv.errors import InputError
from jaxsv.files.cells import SAMPLE
from jaxsv.files.layout import Table
from jaxsv.files.numerals import is_missing, is_number, listed
from jaxsv.files.options import check_label
from jaxsv.files.words import ADJUSTED, CLOSE, LAST, OTHER, PRICE, SIZE, UNTRADED, fold, words_of

UNKNOWN = 4


def _plain(name: str) -> str:
    return re.sub(r"[\s_.<>-]", "", fold(name))


def find_label(option: str, label: str | int, names: list[str]) -> int:
    """The position of a name, in any letter case. A number that is no name is a position."""
    label = check_label(option, label)
    if isinstance(label, str):
        alike = [j for j, name in enumerate(names) if _plain(name) == _plain(label)]
        if label in names or len(alike) == 1:
            return names.index(label) if label in names else alike[0]
    if str(label) in map(str, range(len(names))):
        return int(label)
    nearest = difflib.get_close_matches(str(label), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise InputError(f"Nothing matches {option}={label!r}.{hint} Choose from {listed(names)}.")


def _counts_rows(table: Table, position: int) -> bool:
    """Whether a column is the row numbers that pandas and R write."""
    if position or len(table.names) == 1 or _rank(table, 0) < UNKNOWN:
        return False
    cells = table.column(0, 100).cells
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return len(cells) > 1 and all(int(cell) == int(cells[0]) + n for n, cell in enumerate(cells))


def numeric_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """The columns whose first filled cells are mostly numbers."""
    found = []
    for j in range(len(table.names)):
        filled = (cell for row in table.rows if not is_missing(cell := row.cell(j)))
        numbers = [is_number(cell) for _, cell in zip(range(50), filled, strict=False)]
        if j not in taken and 2 * sum(numbers) >= max(len(numbers), 1):
            found.append(j)
    return [j for j in found if not _counts_rows(table, j)] or found


def _rank(table: Table, position: int) -> int:
    """From 0 for an adjusted close, through names that say nothing, to 5 for a volume."""
    words = words_of(table.full_heading(position))
    if table.headings[position] == "P" and not table.groups[position]:
        words |= {"price"}
    if words & UNTRADED:
        words -= PRICE
    if words & OTHER:
        return UNKNOWN + bool(words & SIZE)
    kinds = (ADJUSTED, CLOSE, LAST, PRICE)
    return next((rank for rank, kind in enumerate(kinds) if words & kind), UNKNOWN)


def price_column(table: Table, taken: Sequence[int]) -> int:
    """The closing price. A broken one is chosen, to be refused, before an open or a volume."""
    found = numeric_columns(table, taken)
    if all(words_of(table.headings[j]) & OTHER for j in found):
        free = [j for j in range(len(table.names)) if j not in taken]
        found = [j for j in free if _rank(table, j) < UNKNOWN] or found
    return _best(table, require_numbers(table, found))


def require_numbers(table: Table, found: list[int]) -> list[int]:
    """The columns that were found, if there are any."""
    if not found:
        raise InputError(
            f"No column holds numbers, among {listed(table.names)}. Check that the export worked."
        )
    return found


def _best(table: Table, candidates: list[int]) -> int:
    ranks = {j: _rank(table, j) for j in candidates}
    best = [j for j in candidates if ranks[j] == min(ranks.values())]
    # A constant is a code, so the message must not offer it.
    first, *rivals = sorted(best, key=lambda j: len(set(table.column(j, SAMPLE).cells)) == 1)
    if any(row.cell(j) != row.cell(first) for j in rivals for row in table.rows):
        names = [table.names[j] for j in (first, *rivals)]
        raise InputError(
            f"Several columns may be the one you want: {listed(names)}. Pass "
            f"column={names[0]!r}, say."
        )
    return first


def _refuse_key(table: Table, label: str | int) -> None:
    if not isinstance(label, str) or label in map(str, range(len(table.names))):
        return
    if _plain(label) in map(_plain, table.names):
        return
    for row in table.rows:
        if label in row.cells[: len(table.names)]:
            choice = {table.names[row.cells.index(label)]: label}
            raise InputError(f"{label!r} names rows, not a column. Pass where={choice!r} instead.")


def named_column(table: Table, label: str | int, taken: Sequence[int]) -> int:
    """The column of a name or a position, or the closing price of a ticker in the header."""
    label = check_label("column", label)
    group = [j for j, name in enumerate(table.groups) if name and fold(name) == fold(str(label))]
    if label not in table.names:
        group += [
            j for j in range(len(table.above)) if fold(table.full_heading(j)) == fold(str(label))
        ]
        if group := [j for j in group if j not in taken and table.headings[j]]:
            return _best(table, group)
        _refuse_key(table, label)
    position = find_label("column", label, table.names)
    if position in taken:
        raise InputError(
            f"Column {table.names[position]!r} holds the dates. Pass another column=, or "
            f"date_column=False."
        )
    return position
