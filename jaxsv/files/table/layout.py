"""Where the header and the data stand, among titles, notes and totals."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from statistics import mode

from jaxsv.errors import InputError, spell
from jaxsv.files.cells.column import SAMPLE_ROWS, Column, Row, as_table, mostly, with_names
from jaxsv.files.cells.values import is_date, is_missing, is_number
from jaxsv.files.cells.vocabulary import DATE, KNOWN, fold, words_of
from jaxsv.files.options import Options

YEAR = re.compile(r"[A-Z]{0,2}(19|20)\d\d(?![\d.,])")


def _count_by_column(rows: list[Row], test: Callable[[str], bool]) -> Counter[int]:
    return Counter(j for r in rows[:100] for j, c in enumerate(r.cells[:100]) if test(c))


def _key_column(rows: list[Row]) -> tuple[int, Callable[[str], bool]]:
    """Return the column and the test that tell a row of data: a date, or else a number."""
    dates, numbers = _count_by_column(rows, is_date), _count_by_column(rows, is_number)
    if dates and 2 * max(dates.values()) > max(numbers.values(), default=0):
        return max(sorted(dates), key=lambda j: (dates[j], -numbers[j])), is_date
    if not numbers:
        cause = "has no rows of numbers, each in a cell of its own" if rows else "is empty"
        raise InputError(f"The file {cause}. Check that the download or the export worked.")
    # The first column may hold day numbers, which a row of totals lacks.
    return min(j for j in numbers if numbers[j] > 0.7 * max(numbers.values())), is_number


def _is_misdated(row: Row, key: int) -> bool:
    """Return whether a row is data with a slip in its date, and not a title or a total."""
    cell, others = row.cell(key), [c for j, c in enumerate(row.cells) if j != key and c]
    mostly_digits = 2 * len(re.findall(r"\d", cell)) > len(cell) > 4
    dated = mostly_digits or re.search(r"\b\d\d?\b.{1,12}\b\d{4}$", cell) is not None
    return (mostly_digits and not others) or (dated and any(map(is_number, others)))


def _header(above: list[Row], body: list[Row], key: int) -> Row | None:
    """Return the row that names most columns, then has most familiar words and fewest codes."""
    filled = {j for row in body[:20] for j, cell in enumerate(row.cells) if cell} - {key} or {key}

    def score(row: Row) -> tuple[bool, int, int, int, int]:
        cells = [row.cell(j) for j in filled if row.cell(j)]
        named = sum(cell.isalnum() or not is_number(cell) for cell in cells)  # as 7203 and 3M do
        words = sum(words_of(cell) <= KNOWN for cell in row.cells if words_of(cell))
        codes = sum(map(str.isdecimal, cells))
        return 2 * named >= len(filled) and words > 1, named, words, -codes, row.line

    best = max(above, key=score, default=None)
    return best if best and 2 * score(best)[1] >= len(filled) else None


def _body(rows: list[Row], key: int, test: Callable[[str], bool], header: Row | None) -> list[Row]:
    """Return the rows of data. Faulty ones stay in, to be refused by line when they are parsed."""
    # Where each series has its own dates, the first need not be the longest.
    headings = header.cells if header else ()
    dated = {j for j, heading in enumerate(headings) if not heading or words_of(heading) & DATE}
    dated |= {j for j, count in _count_by_column(rows, is_date).items() if count > 2}
    if test is is_number and key not in dated:
        dated = set(range(len(rows[0].cells)))  # no column has dates, so any may have gaps
    passed = [
        test(row.cell(key)) or (is_missing(row.cell(key)) and any(test(row.cell(j)) for j in dated))
        for row in rows
    ]
    first, last = passed.index(True), len(rows) - 1 - passed[::-1].index(True)
    for row in rows[:first][::-1]:
        undated = is_missing(row.cell(key)) and 2 * sum(map(is_number, row.cells)) >= len(row.cells)
        if not (undated or _is_misdated(row, key)):
            break
        first -= 1
    while rows[last + 1 :] and rows[last + 1].line == rows[last].line + 1:
        if not _is_misdated(rows[last + 1], key):
            break
        last += 1

    def is_data(row: Row) -> bool:
        faulty = test is is_number or _is_misdated(row, key) or any(map(is_number, row.cells))
        return faulty and row.cells != headings

    return [r for n, r in enumerate(rows[first : last + 1], first) if passed[n] or is_data(r)]


def _groups(headings: list[str], others: list[Row]) -> list[str]:
    """Return the second row of a header if it tells repeated headings apart, as tickers do."""
    counts = Counter(filter(None, headings))
    for row in others:
        groups = [row.cell(0)]
        for j in range(1, len(headings)):
            groups.append(row.cell(j) or groups[-1])  # merged cells
        pairs = list(zip(headings, groups, strict=True))
        if len({pair for pair in pairs if pair[0]}) == counts.total():
            return [group if counts[heading] > 1 else "" for heading, group in pairs]
    return [""] * len(headings)


def _check_widths(body: list[Row], width: int) -> None:
    """Refuse a row with a cell too many or too few, which shifts the cells after it."""
    always_filled = mostly(is_number, [row.cell(width - 1) for row in body[:SAMPLE_ROWS]])
    for line, cells in body:
        if any(cells[width:]):
            remedy = "Head every column, and quote any number or text that holds the separator"
        elif len(cells) < width and always_filled and any(map(is_number, cells)):
            remedy = "Complete or delete the line, or download the file again if it was cut short"
        else:
            continue
        raise InputError(f"Line {line} has {len(cells)} cells, and the table {width}. {remedy}.")


def _refuse_dates_across(row: Row, below: Row) -> None:
    """Refuse a row of dates, or of successive years, over a row of numbers with no date."""
    years = [int(year[0][-4:]) for year in map(YEAR.match, row.cells[:100]) if year]
    across = len(years) > 3 and {b - a for a, b in pairwise(years)} in ({1}, {-1})
    across |= sum(map(is_date, row.cells[:30])) > max(2, len(row.cells[:30]) / 2)
    if across and any(map(is_number, below.cells)) and not any(map(is_date, below.cells[:100])):
        raise InputError(
            f"The dates run across line {row.line}. Transpose the table, so that they run down a "
            f"column. If another column has the dates, name it with {spell('date_column')}."
        )


def find_table(rows: list[Row], options: Options) -> list[Column]:
    """Return the columns of a table whose dates, if it has any, run down."""
    for row, following in pairwise(rows[:30]) if options.date_column is None else ():
        _refuse_dates_across(row, following)
    key, test = _key_column(rows)
    # A title may hold a date too, so the data start with the first of several such rows.
    passed = "".join("01"[test(row.cell(key))] for row in rows[:SAMPLE_ROWS])
    start = next(passed.index(run) for run in ("111", "11", "1") if run in passed)
    above = [row for row in rows[:start] if not (test(row.cell(key)) or _is_misdated(row, key))]
    header = _header([r for r in above if not all(map(is_missing, r.cells))], rows[start:], key)
    if header:
        below = rows[rows.index(header) + 1 :]
    else:
        below = [row for row in rows[:start] if sum(map(bool, row.cells)) > 1] + rows[start:]
    body = _body(below, key, test, header)
    if skipped := len(rows) - len(body) - bool(header):
        options.notes.append(f"{skipped:,} line(s) of titles or notes skipped")

    headings = list(header.cells) if header else [""] * mode(len(row.cells) for row in body)
    _check_widths(body, len(headings))
    top = header.line if header else 0
    for row in above:
        if row.line > top > 0 and fold(row.cell(key)) in DATE:
            headings[key] = row.cell(key)  # pandas names the index on a row of its own
    groups = _groups(headings, sorted(above, key=lambda row: abs(row.line - top))[1:3])
    upper = [row for row in above if top - 3 <= row.line < top and not row.cell(key)]
    tops = [" ".join(row.cell(j) for row in upper if not any(groups)) for j in range(len(groups))]
    table = zip(as_table(body, headings), groups, tops, strict=True)
    return with_names([replace(column, group=group, above=text) for column, group, text in table])
