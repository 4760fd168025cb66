"""From an xlsx file to the cells of one sheet."""

import io
import math
import warnings
import zipfile
from itertools import islice
from typing import Any

from jaxsv.errors import InputError
from jaxsv.io.files.cells import SAMPLE, Grid, Row, split_text
from jaxsv.io.files.columns import find_label
from jaxsv.io.files.decoding import check_size
from jaxsv.io.files.numerals import Stored, is_number
from jaxsv.io.files.options import Options
from jaxsv.io.files.spellings import is_date


def _text(value: Any) -> str:
    if type(value) in (int, float) and math.isfinite(value):
        return Stored(value)
    return "" if value is None else str(value).strip()


def _grid(sheet: Any, options: Options, most: int | None = None) -> Grid:
    sheet.reset_dimensions()  # many programs state them wrongly
    rows = []
    for line, values in enumerate(islice(sheet.iter_rows(values_only=True), most), 1):
        cells = list(map(_text, values))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, tuple(cells)))
    if rows and all(len(cells) == 1 and not isinstance(cells[0], Stored) for _, cells in rows):
        lines = {line: cells[0] for line, cells in rows}  # a CSV file, opened into one column
        text = "\n".join(lines.get(line + 1, "") for line in range(rows[-1].line))
        return split_text(text, options.decimal)
    return Grid(rows, None)


def _promise(grid: Grid) -> int:
    """2 for a sheet of dates and numbers, 1 for one of numbers, and 0 for any other."""
    numeric = [cells for _, cells in grid.rows if any(map(is_number, cells))]
    return bool(numeric) + (sum(any(map(is_date, cells)) for cells in numeric) >= 2)


def _choose(sheets: list[Any], options: Options) -> Any:
    if options.sheet is not None:
        return sheets[find_label("sheet", options.sheet, [sheet.title for sheet in sheets])]
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    promise = [_promise(_grid(sheet, options, SAMPLE)) for sheet in sheets]
    best = [sheet for sheet, score in zip(sheets, promise, strict=True) if score == max(promise)]
    if len(best) > 1 and max(promise):
        titles = ", ".join(repr(sheet.title) for sheet in best)
        raise InputError(
            f"Several sheets hold a table: {titles}. Pass sheet={best[0].title!r}, say."
        )
    return best[0]


def read_workbook(content: bytes, options: Options) -> tuple[Grid, str]:
    """The cells and the title of the sheet that was asked for, or of the one with a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if not any(name.startswith("xl/") for name in archive.namelist()):
                raise InputError(
                    "The file is a zip archive but not a workbook. Unpack it, or save it as .xlsx."
                )
            check_size(sum(entry.file_size for entry in archive.infolist()), "Unpacked, the file")
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles that it does not know
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _choose(book.worksheets, options)
            return _grid(sheet, options), sheet.title
    except InputError:
        raise
    except Exception as error:  # damage surfaces as errors of zip, zlib, XML and openpyxl alike
        raise InputError(
            f"The workbook is damaged or cut short ({error}). Download or save it again."
        ) from None
