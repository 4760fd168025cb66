"""From an xlsx or xls file to the cells of one sheet."""

import io
import re
import zipfile
from decimal import Decimal
from functools import partial
from typing import Any
from xml.etree import ElementTree

from jaxsv.errors import InputError
from jaxsv.files.cells.column import SAMPLE_ROWS, find_label, several
from jaxsv.files.cells.values import UNCALCULATED, TypedNumber, as_cell, is_date, is_number
from jaxsv.files.formats.archives import BOOK, ZIP, read_members, refusing_damage
from jaxsv.files.formats.text import Row, split_text
from jaxsv.files.options import Options

XLS = b"\xd0\xcf\x11\xe0"
WORKBOOK = (XLS, *ZIP)
MOST_CELLS = 32 * 10**6
FILLED = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]{1,3})(\d{1,9})["'][^<>]*(?<!/)>""")
BARE_FORMULA = re.compile(
    rb"<(?P<x>(?:\w+:)?)c\b(?P<attributes>[^<>]*)(?<!/)>\s*<(?P=x)f\b[^<>]*(?:/>|>[^<]*</(?P=x)f>)"
    rb"\s*(?P<value><(?P=x)v\s*/>|<(?P=x)v>(?P<zero>0)?</(?P=x)v>)?\s*</(?P=x)c>"
)
STYLED_NUMBER = re.compile(
    rb"<(?P<x>(?:\w+:)?)c\b(?P<attributes>[^<>]*\bs=.(?P<style>\d+)[^<>]*)(?<!/)>\s*"
    rb"(?:<(?P=x)f\b[^<>]*(?:/>|>[^<]*</(?P=x)f>)\s*)?"
    rb"<(?P=x)v>(?P<value>-?\d+(?:\.\d+)?(?:[eE][-+]?\d{1,3})?)</(?P=x)v>\s*</(?P=x)c>"
)


def _as_text(cell: re.Match[bytes], text: str) -> bytes:
    x, attributes = cell["x"], re.sub(rb"\st=.\w+.", b"", cell["attributes"])
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (x, attributes, x, text.encode(), x, x)


def _percent_styles(styles: bytes) -> set[int]:
    """The numbers of the cell styles that show 0.4 as 40%. A % in quotes is mere text."""
    if not styles:
        return set()
    root = ElementTree.fromstring(styles)
    codes = {x.get("numFmtId"): x.get("formatCode", "") for x in root.iterfind("{*}numFmts/*")}
    codes = {"9": "0%", "10": "0.00%"} | codes
    formats = [codes.get(x.get("numFmtId"), "") for x in root.iterfind("{*}cellXfs/*")]
    return {n for n, code in enumerate(formats) if "%" in re.sub(r'"[^"]*"|[\\_].', "", code)}


def _mark_percent(styles: set[int], cell: re.Match[bytes]) -> bytes:
    if int(cell["style"]) not in styles or re.search(rb"\bt=.[^n]", cell["attributes"]):
        return cell[0]
    return _as_text(cell, f"{100 * Decimal(cell['value'].decode()):.15f}%")


def _mark_uncalculated(stale: bool, cell: re.Match[bytes]) -> bytes:
    """A formula that was never calculated has no value, or a zero in a workbook marked `stale`."""
    if not stale if cell["zero"] else cell["value"] and re.search(rb"\bt=.str\b", cell[0]):
        return cell[0]  # its value is zero, or the empty text
    return _as_text(cell, UNCALCULATED)


def _check_extent(sheet: bytes) -> None:
    """Calamine holds the whole rectangle, so one far cell could exhaust the memory."""
    letters, height = {b"A"}, 0
    for cell in FILLED.finditer(sheet):
        letters.add(cell[1])
        height = max(height, int(cell[2]))
    width = max(sum((c - 64) * 26**n for n, c in enumerate(name[::-1])) for name in letters)
    if height * width > MOST_CELLS:
        raise InputError(
            f"A sheet spans {height:,} rows and {width:,} columns, over the limit of "
            f"{MOST_CELLS:,} cells. Delete stray cells, or save the table as CSV."
        )


def _safe_copy(content: bytes, percent_signs: bool) -> tuple[bytes, bool]:
    """A copy of just the bytes that were counted, and whether day numbers start in 1904."""
    if content.startswith(XLS):
        mode = re.search(rb"\x22\0\x02\0([\0\1])\0", content)  # the DATEMODE record
        return content, bool(mode and mode[1] == b"\1")
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(copy, "w") as target:
        parts = read_members(source, source.namelist())
        # Some releases of calamine let an extension's settings overwrite the start of the days.
        book = parts[BOOK] = re.sub(rb"(?s)<((?:\w+:)?extLst)>.*</\1>", b"", parts[BOOK])
        mark = partial(_mark_uncalculated, bool(re.search(rb"fullCalcOnLoad=.(1|true)", book)))
        styles = _percent_styles(parts.get("xl/styles.xml", b"")) if percent_signs else set()
        for name, part in parts.items():
            if b"sheetData" in part:
                _check_extent(part)
                part = BARE_FORMULA.sub(mark, part)
                part = STYLED_NUMBER.sub(partial(_mark_percent, styles), part) if styles else part
            target.writestr(name, part)
    return copy.getvalue(), bool(re.search(rb"date1904=.(1|true)", book))


def _rows(book: Any, title: str, options: Options, most: int | None = None) -> list[Row]:
    sheet, rows = book.get_sheet_by_name(title), []
    for line, values in enumerate(sheet.to_python(skip_empty_area=False, nrows=most), 1):
        cells = list(map(as_cell, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, tuple(cells), len(cells)))
    if rows and all(row.width == 1 and not isinstance(row.cells[0], TypedNumber) for row in rows):
        lines = {row.line: row.cells[0] for row in rows}  # a CSV file, opened into one column
        text = "\n".join(lines.get(line + 1, "") for line in range(rows[-1].line))
        return split_text(text, options)
    options.separator = None
    return rows


def _table_score(rows: list[Row]) -> int:
    """2 for a sheet of dates and numbers, 1 for one of numbers, and 0 for any other."""
    numeric = [row.cells for row in rows if any(map(is_number, row.cells))]
    return bool(numeric) + (sum(any(map(is_date, cells)) for cells in numeric) >= 2)


def _choose_sheet(book: Any, options: Options) -> str:
    from python_calamine import SheetTypeEnum, SheetVisibleEnum

    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets]
    if options.sheet is not None:
        return titles[find_label("sheet", options.sheet, titles)]
    titles = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible] or titles
    if len(titles) == 1:
        return titles[0]
    scores = {title: _table_score(_rows(book, title, options, SAMPLE_ROWS)) for title in titles}
    best = [title for title in titles if scores[title] == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise several("sheets hold a table", best, "sheet")
    return best[0]


def read_workbook(content: bytes, options: Options, percent_signs: bool = False) -> list[Row]:
    """The sheet that was asked for, or the one with a table.

    With `percent_signs`, an xlsx cell that stores 0.4 and shows 40% is read as it is shown.
    """
    from python_calamine import CalamineWorkbook

    with refusing_damage("workbook"):
        content, options.from_1904 = _safe_copy(content, percent_signs)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        title = _choose_sheet(book, options)
        options.notes.append(f"sheet {title!r}")
        return _rows(book, title, options)
