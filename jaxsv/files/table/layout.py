"""Where the header and the data stand: plainly, among titles and notes, or with dates across."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from jaxsv.errors import InputError
from jaxsv.files.cells.column import SAMPLE_ROWS, Column, with_names
from jaxsv.files.cells.values import UNCALCULATED, is_date, is_missing, is_number
from jaxsv.files.cells.vocabulary import DATE, KNOWN, fold, may_head_dates, words_of
from jaxsv.files.formats.text import Row
from jaxsv.files.options import Options
from jaxsv.files.table.parser import as_table
from jaxsv.files.table.selection import select_rows

YEAR = re.compile(r"\d{4}")
PERIOD = re.compile(r"(?:X|YR?|F)?((?:1[7-9]|2[01])\d\d(?:[1-4]|\.?[01]\d)?)(?: \[\w+\])?")


def ordinary_table(rows: list[Row], options: Options) -> list[Column] | None:
    """None unless the first row is a header and every other row is plainly data."""
    if len(rows) < 2:
        return None
    header, *body = rows
    headings, first, widths = header.cells, body[0].cells, {row.width for row in body}
    if max(widths) != len(headings) or (options.separator and len(widths) > 1):
        return None
    dated = [j for j, cell in enumerate(first) if is_date(cell)]
    key = min(dated, key=lambda j: is_number(first[j]), default=0)
    keys = {row.cell(key) for row in body}
    if is_date(headings[key]) or _is_misdated(header, key):
        return None
    if all(map(is_date, keys)):
        fits = bool(words_of(headings[key]) & DATE) or all(map(_can_name, filter(None, headings)))
    else:  # numbers alone, under names that are not dates
        names = [h for h in headings if not (is_number(h) or is_missing(h) or is_date(h))]
        cells = {*keys, *(cell for row in (*body[:30], body[-1]) for cell in row.cells)}
        fits = bool(names) and all(is_number(c) or is_missing(c) for c in cells)
        fits &= len(YEAR.findall(" ".join(headings))) < 3 and any(map(is_number, first))
        fits &= not may_head_dates(headings[key]) or all(map(is_number, keys))
    return as_table(body, headings, options) if fits else None


def _count_by_column(rows: list[Row], test: Callable[[str], bool]) -> Counter[int]:
    return Counter(j for r in rows[:SAMPLE_ROWS] for j, c in enumerate(r.cells[:100]) if test(c))


def _key_column(rows: list[Row]) -> tuple[int, Callable[[str], bool]]:
    """The column and the test that tell a row of data: a date, or failing that a number."""
    dates, numbers = _count_by_column(rows, is_date), _count_by_column(rows, is_number)
    if dates and 2 * max(dates.values()) > max(numbers.values(), default=0):
        return max(sorted(dates), key=dates.__getitem__), is_date
    if not numbers:
        cause = "has no rows of numbers" if rows else "is empty"
        raise InputError(f"The file {cause}. Check that the download or the export worked.")
    if _count_by_column(rows, str.isdecimal)[0] > 0.7 * max(numbers.values()):
        return 0, is_number  # day numbers, which a row of totals lacks
    return max(sorted(numbers), key=numbers.__getitem__), is_number


def _is_misdated(row: Row, key: int) -> bool:
    """Whether a row that failed the test is data with a slip in it, and not a title or a total."""
    cell, others = row.cell(key), [c for j, c in enumerate(row.cells) if j != key and c]
    if cell == UNCALCULATED:
        return True
    mostly_digits = 2 * len(re.findall(r"\d", cell)) > len(cell) > 4
    if not others:
        return mostly_digits
    day_and_year = re.search(r"\b\d\d?\b.{1,12}\b\d{4}$", cell) is not None
    return (mostly_digits or day_and_year) and any(map(is_number, others))


def _is_undated(row: Row, key: int) -> bool:
    return is_missing(row.cell(key)) and 2 * sum(map(is_number, row.cells)) >= len(row.cells)


def _can_name(cell: str) -> bool:
    """Tickers and maturities such as 7203, DTB3 and 3M can, though they are numbers too."""
    return bool(cell) and (cell.isalnum() or not is_number(cell))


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
    counts = Counter(filter(None, headings))
    repeated = [counts[heading] > 1 for heading in headings]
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
        return [""] * len(headings)
    blank = {row.line: row for row in above if not row.cell(key)}
    upper = [blank[n] for n in takewhile(blank.get, range(header.line - 1, 0, -1))][::-1]
    return [" ".join(row.cell(j) for row in upper).strip() for j in range(len(headings))]


def _check_widths(body: list[Row], width: int) -> None:
    """A cell too many or too few shifts the ones after it into the wrong columns."""
    last = [row.cell(width - 1) for row in body[:SAMPLE_ROWS]]
    always_filled = sum(map(is_number, last)) >= 0.6 * len(last)
    for row in body:
        if row.width > width and any(row.cells[width:]):
            remedy = "Put quotes around any number or text that holds the separator"
        elif row.width < width and always_filled and any(map(is_number, row.cells)):
            remedy = "Complete or delete the line, or download the file again if it was cut short"
        else:
            continue
        raise InputError(
            f"Line {row.line} has {row.width} cells, but the table has {width} columns. {remedy}."
        )


def _body(rows: list[Row], key: int, test: Callable[[str], bool], header: Row | None) -> list[Row]:
    """The rows of data. Doubtful ones stay in, to be refused by line when they are parsed."""
    passed = [test(row.cell(key)) for row in rows]
    # Where each series has its own dates, the first need not be the longest.
    dated = {j for j, count in _count_by_column(rows, is_date).items() if count > 2}
    dated |= {j for j, cell in enumerate(header.cells if header else ()) if may_head_dates(cell)}
    for j in dated - {key}:
        for n, row in enumerate(rows):
            if not passed[n] and is_missing(row.cell(key)) and test(row.cell(j)):
                passed[n] = is_number(row.cell(j - 1)) or is_number(row.cell(j + 1))
    first, last = passed.index(True), len(rows) - 1 - passed[::-1].index(True)
    while first and (_is_misdated(rows[first - 1], key) or _is_undated(rows[first - 1], key)):
        first -= 1
    while last + 1 < len(rows) and rows[last + 1].line == rows[last].line + 1:
        if not _is_misdated(rows[last + 1], key):
            break
        last += 1

    def is_data(row: Row) -> bool:
        comment = row.cells[0].startswith("#") and not is_missing(row.cells[0])
        if comment or (header and row.cells == header.cells):
            return False
        return test is is_number or _is_misdated(row, key) or any(map(is_number, row.cells))

    span = zip(rows[first : last + 1], passed[first : last + 1], strict=True)
    return [row for row, sure in span if sure or is_data(row)]


def find_table(rows: list[Row], options: Options) -> list[Column]:
    """The table of a file that is not ordinary."""
    key, test = _key_column(rows)
    # A title may hold a date too, so the data start with the first of several such rows.
    passed = "".join("01"[test(row.cell(key))] for row in rows[:SAMPLE_ROWS])
    start = next(passed.index(run) for run in ("111", "11", "1") if run in passed)
    above = [row for row in rows[:start] if not (test(row.cell(key)) or _is_misdated(row, key))]
    above = [row for row in above if not all(map(is_missing, row.cells))]
    header = _header(above, rows[start:], key)
    if header:
        below = rows[rows.index(header) + 1 :]
    else:
        below = [row for row in rows[:start] if sum(map(bool, row.cells)) > 1] + rows[start:]
    body = _body(below, key, test, header)
    if skipped := len(rows) - len(body) - bool(header):
        options.notes.append(f"{skipped:,} line(s) of titles or notes skipped")

    widths = Counter(row.width for row in body)
    width = usual = widths.most_common(1)[0][0]
    headings = list(header.cells) if header else []
    if options.separator is None:
        width = max(*widths, len(headings))
    else:
        unnamed_first = key == 0 and test is is_date and usual == len(headings) + 1
        lacks_date = header and (len(headings) == 1 or words_of(headings[0]) & (KNOWN - DATE))
        if unnamed_first and body[0].cells[-1] and lacks_date:
            headings.insert(0, "")  # R writes no heading over the names of rows
        width = len(headings) or usual
        _check_widths(body, width)
    headings += [""] * (width - len(headings))
    for row in above:
        if header and row.line > header.line and fold(row.cell(key)) in DATE:
            headings[key] = row.cell(key)  # pandas names the index on a row of its own
    nearest = sorted(above, key=lambda row: abs(row.line - header.line) if header else 0)
    groups, upper = _groups(headings, nearest[1:3]), _upper_lines(headings, header, above, key)
    table = zip(as_table(body, headings, options), groups, upper, strict=True)
    return with_names(replace(column, group=group, above=top) for column, group, top in table)


def _date(cell: str) -> str:
    """The date that a heading stands for, if any."""
    if period := PERIOD.fullmatch(cell):
        return period[1]
    return cell if is_date(cell) else ""


def _date_span(header: Row, below: list[Row]) -> range | None:
    """The columns whose headings are dates, if dates do not also run down."""
    headings = header.cells
    dated = [j for j, cell in enumerate(headings) if _date(cell)]
    if len(dated) < 3 or 2 * len(dated) <= dated[-1] - dated[0] + 1:
        return None
    span = range(dated[0], dated[-1] + 1)
    cells = [c for row in below for c in row.cells[span.start : span.stop][:30] if c]
    if 2 * sum(is_number(c) or is_missing(c) for c in cells) <= len(cells):
        return None
    for j in range(span.start):
        labels = {row.cell(j) for row in below}
        timed = fold(header.cell(j)) in DATE and any(map(is_number, labels))
        if timed or sum(map(is_date, labels)) > min(len(below) / 2, 2):
            return None
    if all(is_number(headings[j]) for j in dated):  # or else prices near 2000
        steps = np.diff([float(_date(headings[j]).replace(",", "")) for j in dated])
        named = span.start and not any(is_number(c) or is_date(c) for c in headings[: span.start])
        if not (named and abs(np.sign(steps).sum()) == len(steps)):
            return None
    return span


def _names(labels: list[Column], count: int) -> list[str]:
    """The first column of labels that tells the series apart, or else all that vary."""
    columns = [column.cells for column in labels]
    unique = [cells for cells in columns if len(set(cells)) == len(cells) and all(cells)]
    chosen = unique[:1] or [cells for cells in columns if len(set(cells)) > 1]
    return [" ".join(cells[n] for cells in chosen).strip() for n in range(count)]


def transposed_table(rows: list[Row], options: Options) -> list[Column] | None:
    """None unless the dates run across. `where` picks among the rows as the file has them."""
    span = None
    for n, header in enumerate(rows[:30]):
        span = _date_span(header, rows[n + 1 : n + SAMPLE_ROWS])
        if span or sum(map(is_number, header.cells[:100])) > 2:
            break
    if span is None:
        return None
    body = [row for row in rows[n + 1 :] if any(row.cells[span.start : span.stop])]
    for row in body if options.separator else []:
        if row.width < span.stop or any(row.cells[header.width :]):
            raise InputError(
                f"Line {row.line} has {row.width} cells, but the dates run across "
                f"{header.width} columns. Correct the line."
            )
    options.notes.append("dates read along the header")
    table, _ = select_rows(as_table(body, header.cells, options), options)
    periods = [c for c in table[span.start : span.stop] if c.heading or any(c.cells)]
    dates = np.array([_date(c.heading) or c.heading for c in periods], object)
    series = [dates, *np.array([column.cells for column in periods], object).T]
    names = ["date", *_names(table[: span.start], len(table[0].lines))]
    columns = zip(series, [header.line, *table[0].lines], names, strict=True)
    return with_names(
        replace(periods[0], values=values, lines=np.full(len(values), line), heading=name)
        for values, line, name in columns
    )
