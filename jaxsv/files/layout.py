"""Where the header and the data stand among titles, notes and footers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxsv.errors import InputError
from jaxsv.files.cells import SAMPLE, Grid, Row
from jaxsv.files.numerals import UNSAVED, Column, is_missing, is_number
from jaxsv.files.spellings import is_date
from jaxsv.files.words import DATE, KNOWN, fold, may_head_dates, words_of

MOST_COLUMNS = 16_384


class Table(NamedTuple):
    """`names` are unique. Each joins a column's entry in `headings` to its entry in `groups`."""

    names: list[str]
    headings: list[str]
    groups: list[str]
    rows: list[Row]
    above: Sequence[str] = ()
    """The upper lines of headings that were written over several."""
    across: Sequence[int] = ()
    """The line of each column, if the file has them as rows."""
    separator: str | None = None
    from_1904: bool = False

    def column(self, position: int, most: int | None = None) -> Column:
        rows = self.rows[:most]
        lines = [self.across[position] if self.across else row.line for row in rows]
        return Column(self.names[position], [row.cell(position) for row in rows], lines)

    def full_heading(self, position: int) -> str:
        return f"{self.above[position] if self.above else ''} {self.headings[position]}".strip()


def named_table(headings: list[str], groups: list[str], rows: list[Row]) -> Table:
    """The table, with a name of its own for every column."""
    groups = groups or [""] * len(headings)
    names = [f"{heading} {group}".strip() for heading, group in zip(headings, groups, strict=True)]
    names = [
        name if name and count == 1 else f"{name or 'column'}_{j}"
        for j, (name, count) in enumerate(_counted(names))
    ]
    return Table(names, headings, groups, rows)


def _tally(rows: list[Row], test: Callable[[str], bool]) -> Counter[int]:
    return Counter(j for row in rows for j, cell in enumerate(row.cells[:100]) if test(cell))


def _key(rows: list[Row]) -> tuple[int, Callable[[str], bool]]:
    """The column and the test that tell a row of data: a date, or failing that a number."""
    dates, numbers = _tally(rows[:SAMPLE], is_date), _tally(rows[:SAMPLE], is_number)
    if dates and 2 * max(dates.values()) > max(numbers.values(), default=0):
        return max(sorted(dates), key=dates.__getitem__), is_date
    if not numbers:
        cause = "has no rows of numbers" if rows else "is empty"
        raise InputError(f"The file {cause}. Check that the download or the export worked.")
    if _tally(rows[:SAMPLE], str.isdecimal)[0] > 0.7 * max(numbers.values()):
        return 0, is_number  # day numbers, which a row of totals lacks
    return max(sorted(numbers), key=numbers.__getitem__), is_number


def _is_misdated(row: Row, key: int) -> bool:
    """Whether a row that failed the test is data with a slip in it, and not a title or a total."""
    cell, others = row.cell(key), [c for j, c in enumerate(row.cells) if j != key and c]
    if cell == UNSAVED:
        return True
    mostly_digits = 2 * len(re.findall(r"\d", cell)) > len(cell) > 4
    if not others:
        return mostly_digits
    day_and_year = re.search(r"\b\d\d?\b.{1,12}\b\d{4}$", cell) is not None
    return (mostly_digits or day_and_year) and any(map(is_number, others))


def _is_undated(row: Row, key: int) -> bool:
    return is_missing(row.cell(key)) and 2 * sum(map(is_number, row.cells)) >= len(row.cells)


def _can_name(cell: str) -> bool:
    """Whole numbers can, since tickers and maturities are such."""
    return bool(cell) and (cell.isdecimal() or not is_number(cell))


def _header(above: list[Row], body: list[Row], key: int) -> Row | None:
    """The row that names most columns, then with most familiar words, then with fewest codes."""
    filled = {j for row in body[:20] for j, cell in enumerate(row.cells) if cell}
    filled = filled - {key} or filled  # dates often have no heading

    def score(row: Row) -> tuple[bool, int, int, int, int]:
        named = sum(_can_name(row.cell(j)) for j in filled)
        words = sum(words_of(cell) <= KNOWN for cell in row.cells if words_of(cell))
        codes = sum(row.cell(j).isdecimal() for j in filled)
        return 2 * named >= len(filled) and words > 1, named, words, -codes, row.line

    best = max(above, key=score, default=None)
    return best if best and 2 * score(best)[1] >= len(filled) else None


def _groups(headings: list[str], others: list[Row]) -> list[str]:
    """The second row of a header that tells repeated headings apart, as tickers do."""
    repeated = [bool(heading) and count > 1 for heading, count in _counted(headings)]
    for row in others if any(repeated) else []:
        groups = [row.cell(0)]
        for j in range(1, len(headings)):
            groups.append(row.cell(j) or groups[-1])  # merged cells
        pairs = [pair for pair in zip(headings, groups, strict=True) if pair[0]]
        if len(set(pairs)) == len(pairs):
            return [group if twice else "" for group, twice in zip(groups, repeated, strict=True)]
    return [""] * len(headings)


def _upper_lines(headings: list[str], header: Row | None, above: list[Row], key: int) -> list[str]:
    """What stands right over each heading, on lines that leave the dates' column blank."""
    named = [heading for heading in headings if heading]
    if header is None or len(set(named)) < len(named):
        return []
    upper: list[Row] = []
    for row in above[: above.index(header)][::-1]:
        if row.line != header.line - len(upper) - 1 or row.cell(key):
            break
        upper.insert(0, row)
    return [" ".join(row.cell(j) for row in upper).strip() for j in range(len(headings))]


def _counted(names: list[str]) -> list[tuple[str, int]]:
    counts = Counter(names)
    return [(name, counts[name]) for name in names]


def _check_widths(body: list[Row], width: int) -> None:
    """A cell too many or too few shifts the ones after it into the wrong columns."""
    last = [row.cell(width - 1) for row in body[:SAMPLE]]
    always_filled = sum(map(is_number, last)) >= 0.6 * len(last)
    for row in body:
        if any(row.cells[width:]):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
                f"Put quotes around any number or text that holds the separator."
            )
        if len(row.cells) < width and always_filled and sum(map(is_number, row.cells)):
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, but the table has {width} columns. "
                f"Complete or delete the line, or download the file again if it was cut short."
            )


def _body(rows: list[Row], key: int, test: Callable[[str], bool], header: Row | None) -> list[Row]:
    """The rows of data. Doubtful ones stay in, to be refused by line when they are parsed."""
    passed = [test(row.cell(key)) for row in rows]
    # Where each series has its own dates, the first need not be the longest.
    dated = _tally(rows[:SAMPLE], is_date)
    twins = [j for j, cell in enumerate(header.cells if header else ()) if may_head_dates(cell)]
    twins = [j for j in {*twins, *(j for j in dated if dated[j] > 2)} if j != key]
    for n, row in enumerate(rows if twins else []):
        if not passed[n] and is_missing(row.cell(key)):
            beside = (row.cell(j + side) for j in twins if test(row.cell(j)) for side in (-1, 1))
            passed[n] = any(map(is_number, beside))
    first, last = passed.index(True), len(rows) - 1 - passed[::-1].index(True)
    while first and (_is_misdated(rows[first - 1], key) or _is_undated(rows[first - 1], key)):
        first -= 1
    while last + 1 < len(rows) and rows[last + 1].line == rows[last].line + 1:
        if not _is_misdated(rows[last + 1], key):
            break
        last += 1

    def is_data(row: Row) -> bool:
        if row.cells[0].startswith("#") and not is_missing(row.cells[0]):
            return False
        if header and row.cells == header.cells:
            return False
        return test is is_number or _is_misdated(row, key) or any(map(is_number, row.cells))

    span = zip(rows[first : last + 1], passed[first : last + 1], strict=True)
    return [row for row, sure in span if sure or is_data(row)]


def find_table(grid: Grid, notes: list[str]) -> Table:
    """The names of the columns, and the rows of data."""
    rows = grid.rows
    key, test = _key(rows)
    # A title may hold a date too, so the data start with the first of several such rows.
    passed = "".join("01"[test(row.cell(key))] for row in rows[:SAMPLE])
    start = next(passed.index(run) for run in ("111", "11", "1") if run in passed)
    above = [
        row
        for row in rows[:start]
        if not (test(row.cell(key)) or all(map(is_missing, row.cells)) or _is_misdated(row, key))
    ]
    header = _header(above, rows[start:], key)
    if header:
        below = rows[rows.index(header) + 1 :]
    else:
        below = [row for row in rows[:start] if sum(map(bool, row.cells)) > 1] + rows[start:]
    body = _body(below, key, test, header)
    if skipped := len(rows) - len(body) - bool(header):
        notes.append(f"{skipped:,} line(s) of titles or notes skipped")

    widths = Counter(len(row.cells) for row in body)
    width = usual = widths.most_common(1)[0][0]
    headings = [" ".join(cell.split()) for cell in header.cells] if header else []
    if grid.separator is None:
        width = max(*widths, len(headings))
    else:
        unnamed_first = key == 0 and test is is_date and usual == len(headings) + 1
        if header and unnamed_first and body[0].cells[-1] and _lacks_date(headings):
            headings.insert(0, "")  # R writes no heading over the names of rows
        width = len(headings) or usual
        _check_widths(body, width)
    if width > MOST_COLUMNS:
        raise InputError(
            f"The table has {width:,} columns. Put each series in a column, dates down."
        )
    headings += [""] * (width - len(headings))
    for row in above:
        if header and row.line > header.line and fold(row.cell(key)) in DATE:
            headings[key] = row.cell(key)  # pandas names the index on a row of its own
    nearest = sorted(above, key=lambda row: abs(row.line - header.line) if header else 0)
    table = named_table(headings, _groups(headings, nearest[1:3]), body)
    return table._replace(above=_upper_lines(headings, header, above, key))


def _lacks_date(headings: list[str]) -> bool:
    return len(headings) == 1 or bool(words_of(headings[0]) & (KNOWN - DATE))
